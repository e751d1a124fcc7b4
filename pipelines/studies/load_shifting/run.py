"""The stages of the `load-shifting` study."""

import pandas as pd

from dispatch.applications.load_shifting.assessing import Shifting, shift_loads
from dispatch.applications.load_shifting.constraints import SCENARIOS
from dispatch.applications.load_shifting.signals import ShiftSignal
from feeders.clock import MARKET_TZ
from feeders.messages import Flag, flag_of, show_count
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes, add_synthetic
from pipelines.scenario.study import Stage, Study
from pipelines.studies.load_shifting.inputs import ShiftingInputs, ingest
from pipelines.studies.load_shifting.report import add_detection, add_homes, add_outcome, add_shape
from pipelines.studies.load_shifting.settings import LoadShiftingScenario


def make_signal(scenario: LoadShiftingScenario, inputs: ShiftingInputs) -> ShiftSignal:
    if inputs.signal is not None:
        return inputs.signal
    assert inputs.prices is not None
    model, notice = scenario.signal.model, scenario.signal.notice
    return ShiftSignal.from_forecasts(inputs.tariff, inputs.prices, *inputs.period, model, notice)


def shift(
    scenario: LoadShiftingScenario, inputs: ShiftingInputs, signal: ShiftSignal
) -> tuple[Shifting, float | None]:
    """The scenarios, and what S4 would have saved on perfect forecasts."""

    def under(signal: ShiftSignal, *names: str) -> Shifting:
        return shift_loads(
            inputs.homes,
            signal,
            inputs.tariff,
            inputs.prices and inputs.prices.target,
            {home.name: scenario.constraints_of(home.name) for home in inputs.homes},
            inputs.place.timezone,
            {name: SCENARIOS[name] for name in names},
        )

    result = under(signal, *SCENARIOS)
    if inputs.prices is None or inputs.signal is not None:
        return result, None
    hindsight = under(signal.with_hindsight(inputs.tariff, inputs.prices), "S4")
    return result, hindsight.by().loc["S4", "saving"]


def report(
    scenario: LoadShiftingScenario,
    inputs: ShiftingInputs,
    signal: ShiftSignal,
    result: Shifting,
    hindsight_saving: float | None,
) -> Report:
    (start, end), zone = inputs.period, inputs.place.timezone
    first, last = (time.tz_convert(zone or MARKET_TZ) for time in (start, end - pd.Timedelta(1)))
    page = Report(
        scenario.title or "Load shifting",
        f"{show_count(len(inputs.homes), 'home')} from {first:%Y-%m-%d} to {last:%Y-%m-%d}, on "
        f"{'your' if scenario.tariff else 'an illustrative'} {inputs.tariff.kind} tariff. "
        f"The signal is from {inputs.signal_from}.",
        summary={"start": start, "end": end, "tariff": inputs.tariff.model_dump()},
    )
    add_synthetic(page, inputs.is_synthetic)
    if len(scenario.data.files) > 1 and Flag.DISPUTED in map(flag_of, inputs.notes):
        page.warning(
            "The files disagree about some intervals; see the notes. If each file is another "
            "home, set home_per_file."
        )
    if not signal.on(result.total_kw.index)[0].any():
        page.warning("The signal asks for nothing in this period, so no cycle moves.")
    add_outcome(page, result, hindsight_saving)
    add_shape(page, result, signal, zone)
    add_homes(page, result)
    add_detection(page, inputs.homes, inputs.submetered)
    add_notes(page, inputs.notes)
    return page


def run(scenario: LoadShiftingScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    signal = stage(make_signal, scenario, inputs)
    return stage(report, scenario, inputs, signal, *stage(shift, scenario, inputs, signal))


STUDY = Study(LoadShiftingScenario, run, check=ingest)
