"""`gridcast batch`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from feeders.errors import InputError

if TYPE_CHECKING:
    from pipelines.batches.planning import BatchJob
    from pipelines.batches.running import Record

app = typer.Typer()

SOME_FAILED = 1
_ROWS_SHOWN = 20


@app.command()
def batch(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a bundled scenario's name.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")] = Path("out"),
    sites: Annotated[
        str | None, typer.Option(metavar="all|A,B", help="A job for each site in the data.")
    ] = None,
    regions: Annotated[
        str | None, typer.Option(metavar="NSW1,VIC1", help="A job for each region.")
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="A job for each value of a setting; repeatable."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting in every job."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=512, help="Local processes. Default: one a core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Run finished jobs again.")] = False,
) -> None:
    """Run a scenario over sites, regions and sweeps, into one table and one report.

    A failed job does not stop the others, but makes the exit status 1. A rerun skips the jobs
    whose settings and data are unchanged.
    """
    from pipelines.batches.planning import plan_batch
    from pipelines.batches.report import short, shown_columns
    from pipelines.batches.running import run_batch
    from pipelines.output import check_folder
    from pipelines.prefect_server import embedded_server
    from pipelines.scenario.loading import parse_assignments
    from pipelines.terminal import notice, show_table
    from pipelines.workers import check_choice, cores, dask_workers

    check_choice(workers, dask)
    check_folder(out)
    plan = plan_batch(scenario, parse_assignments(assignments or []) | _axes(sites, regions, sweep))

    def as_tasks(jobs: "Sequence[BatchJob]", folder: Path, with_report: bool) -> "list[Record]":
        count = dask_workers(dask) if dask else min(workers or cores(), len(jobs))
        notice(f"Running {len(jobs):,} of {len(plan.jobs):,} jobs; workers: {count}.")
        with embedded_server():
            from pipelines.batches.flows import on_dask, on_processes

            if dask:
                return on_dask(dask, jobs, folder, with_report)
            return on_processes(workers or cores(), jobs, folder, with_report)

    table = run_batch(plan, out, as_tasks, force)
    labels, figures = shown_columns(plan, table)
    names = table[labels].map(str, na_action="ignore")
    shown = names.join(table[["status", *figures[:3]]])
    show_table(shown.head(_ROWS_SHOWN).rename(columns=short))
    failed = [(job, error) for job, error in zip(plan.jobs, table["error"], strict=True) if error]
    for job, error in failed[:_ROWS_SHOWN]:
        notice(f"Failed: {job.name}: {error}")
    print(f"{len(table) - len(failed):,} of {len(table):,} jobs finished.")
    print(f"Table: {out.resolve() / 'results.csv'}\nReport: {out.resolve() / 'report.html'}")
    if failed:
        raise typer.Exit(SOME_FAILED)


def _axes(sites: str | None, regions: str | None, sweep: list[str] | None) -> dict[str, Any]:
    from pipelines.scenario.loading import parse_assignments

    changes: dict[str, Any] = {}
    if sites:
        changes["batch.sites"] = sites if sites == "all" else [s.strip() for s in sites.split(",")]
    if regions:
        changes["batch.regions"] = regions.split(",")
    for assignment in sweep or []:
        key, _, values = assignment.partition("=")
        if not (key and values):
            raise InputError(f"--sweep {assignment}: write it as KEY=A,B, such as step=5min,30min")
        changes.setdefault("batch.sweep", {}).update(parse_assignments([f"{key}=[{values}]"]))
    return changes
