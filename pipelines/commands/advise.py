"""`gridcast advise`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipelines.commands.options.reading import FILES_HELP, with_read_options

if TYPE_CHECKING:
    from feeders.options import ReadOptions

app = typer.Typer()


@app.command()
@with_read_options
def advise(
    options: "ReadOptions",
    files: Annotated[
        list[Path], typer.Argument(metavar="FILES", help=FILES_HELP, show_default=False)
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")] = Path("out"),
    plans: Annotated[
        list[Path] | None,
        typer.Option(
            "--plan",
            metavar="FILE",
            help="A plan to compare: Consumer Data Right JSON, or a tariff in YAML. Repeatable.",
        ),
    ] = None,
    battery_kwh: Annotated[
        list[float] | None,
        typer.Option(
            metavar="N", min=0, help="A usable size. Repeatable. Default: 5, 10, 13.5 and 20."
        ),
    ] = None,
    price_per_kwh: Annotated[
        float | None,
        typer.Option(
            "--battery-price-per-kwh",
            metavar="DOLLARS",
            min=0,
            help="A battery's price for each kWh, after any rebate. Default: 600.",
        ),
    ] = None,
    installation: Annotated[
        float | None,
        typer.Option(
            metavar="DOLLARS", min=0, help="Added to each battery's price. Default: 2000."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Default: a year before the end.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Default: the end of the data.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the `advice` scenario."),
    ] = None,
) -> None:
    """Say which plan and which battery suit a home, and when the battery pays back.

    FILES are the meter's readings. Add spot prices to compare a wholesale plan too.

    Without --plan, example plans are compared.
    """
    from pipelines.output import check_folder
    from pipelines.scenario.loading import load_scenario, parse_assignments
    from pipelines.scenario.study import run_study
    from pipelines.studies.advice.run import STUDY
    from pipelines.terminal import show_headlines

    is_sample = files == [Path("synthetic")] and not files[0].exists()
    given: dict[str, Any] = {
        "data.files": [] if is_sample else files,
        "data.options": options,
        "plans": [_plan(path) for path in plans or []],
        "batteries.sizes_kwh": battery_kwh or None,
        "batteries.price_per_kwh": price_per_kwh,
        "batteries.installation": installation,
        "start": start,
        "end": end,
    }
    changes = {key: value for key, value in given.items() if value is not None}
    scenario = load_scenario("advice", changes | parse_assignments(assignments or []))
    check_folder(out)
    show_headlines(run_study(STUDY, scenario, out))


def _plan(path: Path) -> Any:
    """A YAML file holds a tariff's keys, and perhaps a `name`."""
    from dispatch.model.tariffs.cdr.plans import read_plan
    from pipelines.scenario.loading import read_yaml, validated
    from pipelines.studies.advice.settings import PlanChoice

    if path.suffix.lower() not in (".yaml", ".yml"):
        read_plan(path)  # so that a fault is told by the file's name alone
        return {"tariff": {"kind": "plan", "file": path}}
    keys = read_yaml(path)
    name = keys.pop("name", "" if keys.get("kind") == "plan" else path.stem)
    return validated(PlanChoice, {"name": name, "tariff": keys.get("tariff", keys)}, path)
