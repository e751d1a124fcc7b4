"""`gridcast run`."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from feeders.errors import InputError
from pipelines.commands.options.reading import with_read_options
from pipelines.garbage import collect_seldom

if TYPE_CHECKING:
    from feeders.options import ReadOptions

app = typer.Typer()

_TRAINING_DOWNLOAD = timedelta(days=90)
_DATA_SUFFIXES = (".csv", ".xlsx", ".parquet", ".zip", ".gz")
_OPTION_OF = {"start": "--from", "end": "--to", "rippr": "--settings"}


class ManyFiles(TyperCommand):
    """Lets `--data` take several files, as a shell's `*.csv` gives them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        for argument in args:
            follows_file = spread[-2:-1] == ["--data"] or "".join(spread[-1:]).startswith("--data=")
            is_another = follows_file and not argument.startswith("-")
            spread += ["--data", argument] if is_another else [argument]
        return super().parse_args(ctx, spread)


@app.command(cls=ManyFiles)
@with_read_options
def run(
    options: "ReadOptions",
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="A YAML file, or a bundled scenario's name.")
    ] = "market",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")] = Path("out"),
    data: Annotated[
        list[Path] | None, typer.Option(metavar="FILES...", help="Run on these files.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Start of the test period.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="End of the test period.")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="PATH", help="RIPPR settings from `gridcast tune`.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting by its dotted key."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=512, help="Local processes. Default: one a core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run a scenario as a Prefect flow: ingest, forecast, dispatch and report.

    The data is --data, or else a download of --region from AEMO, or else the scenario's own.
    With no arguments it is a synthetic market.
    """
    from pipelines.prefect_server import embedded_server
    from pipelines.workers import check_choice, cores, dask_workers

    collect_seldom()
    given = {"start": start, "end": end, "rippr": settings and str(settings.resolve())}
    changes = {key: value for key, value in given.items() if value}

    def check() -> None:
        from pipelines.output import check_folder
        from pipelines.scenario.loading import load_scenario, parse_assignments, study_of

        check_choice(workers, dask)
        _check_usage(scenario, list(changes))
        changes.update(
            _data_changes(data, options, start, end) | parse_assignments(assignments or [])
        )
        loaded = load_scenario(scenario, changes)
        check_folder(out)
        if check_study := study_of(loaded.kind).check:
            check_study(loaded)
        if dask:
            dask_workers(dask)

    with embedded_server(meanwhile=check):
        from pipelines.flows import run_scenario
        from pipelines.terminal import show_headlines

        report = run_scenario(scenario, str(out), changes, workers or cores(), dask)
    show_headlines(Path(report))


def _check_usage(scenario: str, keys: list[str]) -> None:
    """Refuse data in the scenario's place, and options that its kind has no key for."""
    from pipelines.scenario.loading import bundled_names, model_of

    path = Path(scenario)
    if scenario not in bundled_names() and (path.is_dir() or path.suffix.lower() in _DATA_SUFFIXES):
        raise InputError(f"{scenario} is not a scenario; to run on data, write --data {scenario}")
    for key in keys:
        if key not in (model := model_of(scenario)).model_fields:
            hint = (
                "; set its days instead" if key != "rippr" and "days" in model.model_fields else ""
            )
            raise InputError(f"{scenario} takes no {_OPTION_OF[key]}{hint}")


def _data_changes(
    files: list[Path] | None, options: "ReadOptions", start: str | None, end: str | None
) -> dict[str, Any]:
    from feeders.clock import parse_time

    reading = options.model_dump(exclude_defaults=True)
    changes = {f"data.options.{name}": value for name, value in reading.items()}
    if files == [Path("synthetic")] and not files[0].exists():
        return {"data.files": [], "data.region": None}
    if files:
        paths = [str(path.absolute()) for path in files]
        return changes | {"data.files": paths, "data.region": None}
    if options.region:
        first = start and (parse_time(start) - _TRAINING_DOWNLOAD).isoformat()
        period = {"data.start": first, "data.end": end}
        return changes | {"data.files": [], "data.region": options.region, **period}
    return changes
