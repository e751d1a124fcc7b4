"""The stages of the `heat-store` study."""

from dataclasses import dataclass

from dispatch.applications.heat_sizing.costs import Costs
from dispatch.applications.heat_sizing.district import District
from dispatch.applications.heat_sizing.sizing import Sizing, size_heat_store
from feeders.errors import InputError
from feeders.messages import show_count, show_names
from feeders.weather import Years, read_weather, sand_point
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes, add_synthetic
from pipelines.scenario.study import Stage, Study
from pipelines.studies.heat_store.report import add_cautions, add_costs, add_operation, add_sizes
from pipelines.studies.heat_store.settings import HeatStoreScenario


@dataclass(frozen=True)
class HeatStoreInputs:
    years: Years
    notes: list[str]


def ingest(scenario: HeatStoreScenario) -> HeatStoreInputs:
    """Read the weather, and refuse heaters that are too small for it."""
    data, notes = scenario.data, list[str]()
    start, end = scenario.period
    if data.region:
        raise InputError("heat-store takes weather files: give --data, and no --region")
    if not data.files and (start or end):
        raise InputError("the default weather has no dates to cut by --from or --to; give --data")
    years = (
        read_weather(data.files, data.options, notes, start, end) if data.files else sand_point()
    )
    for name, weather in years.items():
        try:
            scenario.district.steps(weather)
        except InputError as error:
            raise InputError(f"weather {name}: {error}") from None
        if "sun_w_per_m2" not in weather:
            notes.append("the weather has no sunshine, so the houses gain no heat from it")
    return HeatStoreInputs(years, list(dict.fromkeys(notes)))


def size(scenario: HeatStoreScenario, inputs: HeatStoreInputs, demand_response: bool) -> Sizing:
    return size_heat_store(scenario.district, inputs.years, demand_response, scenario.method)


def report(
    scenario: HeatStoreScenario, inputs: HeatStoreInputs, usual: Sizing, flexible: Sizing
) -> Report:
    district, years = scenario.district, inputs.years
    page = Report(
        scenario.title or "A heat store for a district on wind alone",
        f"{show_count(sum(house.count for house in district.houses), 'house')}, "
        f"{district.wind.rated_kw:,.0f} kW of wind and a deep well. Weather: "
        f"{show_names(years, 4)}.",
    )
    cases = {"without demand response": usual, "with demand response": flexible}
    advice = "They are our defaults, and not the paper's; replace them before relying on a figure."
    add_synthetic(page, _is_synthetic(scenario, years), advice)
    add_cautions(page, cases, years, district, scenario.method)
    add_costs(page, cases, district, scenario.costs)
    add_sizes(page, cases, district, scenario.costs)
    add_operation(page, cases)
    add_notes(page, inputs.notes)
    return page


def _is_synthetic(scenario: HeatStoreScenario, years: Years) -> dict[str, bool]:
    """Which inputs are still the defaults that we made up, as the paper does not publish them."""
    district, default = scenario.district, District()

    def lacks(column: str) -> bool:
        return any(column not in weather for weather in years.values())

    gains = default.houses[0].internal_gains_w_per_m2
    curve = district.wind.model_copy(update={"rated_kw": default.wind.rated_kw})
    return {
        "the weather": False,
        "the well's curves": district.well == default.well,
        "the turbines' power curve": lacks("wind_kw") and curve == default.wind,
        "the houses' heat gains": lacks("gains_w_per_m2")
        and any(house.internal_gains_w_per_m2 == gains for house in district.houses),
        "the store's price": scenario.costs.store_per_kwh == Costs().store_per_kwh,
        "the wind farm's price": scenario.costs.wind_per_kw == Costs().wind_per_kw,
        "the well's price": scenario.costs.well == Costs().well,
    }


def run(scenario: HeatStoreScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    usual, flexible = (stage(size, scenario, inputs, responding) for responding in (False, True))
    return stage(report, scenario, inputs, usual, flexible)


STUDY = Study(HeatStoreScenario, run, check=ingest)
