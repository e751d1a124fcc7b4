"""`gridcast dispatch`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feeders.errors import InputError
from pipelines.commands.options.reading import reads_files

if TYPE_CHECKING:
    from dispatch.model.site import Site
    from dispatch.simulation.results import Result
    from feeders.dataset import Dataset

app = typer.Typer()

_POLICIES = (
    "default, stochastic, learned-value, sampled-paths, receding-horizon, self-consumption, "
    "no-battery or perfect-foresight."
)
_FORECASTING = ("default", "stochastic", "sampled-paths", "receding-horizon")
_MODEL = (
    "Price forecaster for the policy to plan on. Without one, default and stochastic take the "
    "default model, and the others recent days."
)


class CurrentPrice(StrEnum):
    known = "known"
    unknown = "unknown"


@app.command()
@reads_files
def dispatch(
    dataset: "Dataset",
    power_kw: Annotated[float, typer.Option(metavar="P", help="Limit at the AC terminals.")],
    capacity_kwh: Annotated[float, typer.Option(metavar="E", help="Usable energy.")],
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="First interval; earlier data is history."),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Stop before this.")
    ] = None,
    efficiency: Annotated[float, typer.Option(metavar="H", help="One way, up to 1.")] = 0.95,
    initial_soc: Annotated[float, typer.Option(metavar="S", help="From 0 to 1.")] = 0.5,
    wear_cost_per_kwh: Annotated[
        float, typer.Option(metavar="DOLLARS", help="Cost of each kWh delivered.")
    ] = 0.0,
    policy: Annotated[str, typer.Option(metavar="NAME", help=_POLICIES)] = "default",
    current_price: Annotated[
        CurrentPrice, typer.Option(help="Whether the policy sees the price that it acts at.")
    ] = CurrentPrice.known,
    model: Annotated[str | None, typer.Option(metavar="NAME", help=_MODEL)] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="PATH", help="RIPPR settings from `gridcast tune`.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Resample the prices to this step.")
    ] = None,
    horizon: Annotated[str, typer.Option(metavar="DURATION", help="How far plans look.")] = "24h",
    refresh: Annotated[
        str, typer.Option(metavar="DURATION", help="Time between the forecasts of --model.")
    ] = "1h",
    out: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="File to write. Default: standard output.")
    ] = None,
) -> None:
    """Trade a battery on spot prices: time,price,battery_kw,energy_kwh."""
    from dispatch.policies.catalog import make_policy
    from dispatch.simulation.conditions import Conditions
    from dispatch.simulation.replaying import replay
    from forecasting.history import history_of
    from pipelines.output import check_csv, write_csv
    from pipelines.terminal import progress

    check_csv(out)
    site = _site(
        power_kw=power_kw,
        capacity_kwh=capacity_kwh,
        efficiency=efficiency,
        initial_soc=initial_soc,
        wear_cost_per_kwh=wear_cost_per_kwh,
    )
    make_policy(policy)
    prices = history_of(dataset, "price", step)
    conditions, models = Conditions(prices), {}
    first = conditions.index[conditions.span(start, end).start]
    if settings and not model:
        raise InputError("--settings are for a forecaster; name one with --model")
    if model:
        from forecasting.catalog import make_forecaster
        from pipelines.scenario.rippr_settings import load_settings, settings_warnings
        from pipelines.scenario.sites import require_history

        if policy not in _FORECASTING:
            raise InputError(
                f"{policy} uses no forecaster; --model suits {', '.join(_FORECASTING)}"
            )
        require_history(model, prices, first, horizon)
        models = {"price": make_forecaster(model, load_settings(settings))}
        dataset.notes += settings_warnings(settings, [model], first)
    chosen, known = make_policy(policy, models, horizon, refresh), current_price == "known"
    result = replay(site, conditions, chosen, start, end, known, progress=progress)
    bound = replay(site, conditions, make_policy("perfect-foresight"), start, end)
    table = result.schedule[["price", "battery_kw", "energy_kwh"]].reset_index()
    write_csv(table.assign(synthetic=True) if dataset.synthetic else table, out)
    _show_revenue(result, bound, stderr=out is None or str(out) == "-")
    dataset.notes += result.notes


def _site(**battery: float) -> "Site":
    from pydantic import ValidationError

    from dispatch.model.devices import Battery
    from dispatch.model.site import Site

    try:
        return Site(battery=Battery.model_validate(battery))
    except ValidationError as error:
        problem = error.errors()[0]
        option, cause = str(problem["loc"][0]).replace("_", "-"), problem["msg"]
        raise InputError(
            f"--{option} {problem['input']:g}: {cause.replace('Input', 'it', 1)}"
        ) from None


def _show_revenue(result: "Result", bound: "Result", stderr: bool) -> None:
    import pandas as pd

    from pipelines.terminal import show_table

    shown = {one.policy: one for one in (result, bound)}.values()
    rows = [(one.policy, one.revenue, one.share_of(bound), one.information) for one in shown]
    table = pd.DataFrame(rows, columns=["policy", "revenue, $", "share", "information"])
    show_table(table, formats={"revenue, $": "z,.2f", "share": ".1%"}, stderr=stderr)
