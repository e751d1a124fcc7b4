"""The stages of the `appliances` study."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from coordination.load_factor.homes import Household
from coordination.load_factor.programme import DULL_LEVEL, ApplianceWeights
from coordination.load_factor.scheduling import (
    HOUR,
    Schedule,
    check_community,
    local_days,
    schedule_appliances,
)
from coordination.load_factor.table import read_habits
from dispatch.model.tariffs import Wholesale, instants
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.messages import show_count, show_names
from feeders.synthetic import START
from forecasting.day_ahead import LONGEST_DAY, first_start
from forecasting.history import History, history_of
from forecasting.place import Place
from forecasting.rolling import Rolling
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes, add_synthetic
from pipelines.scenario.loading import DATA
from pipelines.scenario.neighbourhood import period_text
from pipelines.scenario.periods import local_date, values_at
from pipelines.scenario.study import Stage, Study
from pipelines.studies.appliances.report import CASES, add_days, add_habits, add_outcome
from pipelines.studies.appliances.settings import _MOST_DAYS, AppliancesScenario
from pipelines.terminal import progress

BUNDLED_TABLE = DATA / "appliances" / "household.csv"
_DAY = pd.Timedelta(days=1)
# Data is read by the half hour, since Adelaide's hours begin on it.
_STEP = "30min"
_INPUTS = {"price": "the spot price", "pv_kw": "the PV"}


@dataclass(frozen=True)
class AppliancesInputs:
    """`histories` holds the columns of `actual` that have to be forecast."""

    homes: list[Household]
    actual: pd.DataFrame
    histories: dict[str, History]
    is_synthetic: dict[str, bool]
    notes: list[str]


def ingest(scenario: AppliancesScenario) -> AppliancesInputs:
    """Read the habits and the data, and refuse whatever a later stage would."""
    notes: list[str] = []
    homes, pv = _homes(scenario, notes), scenario.pv
    names = {"price": "price"} if isinstance(scenario.tariff, Wholesale) else {}
    dataset = scenario.data.load() if names or pv.series else Dataset([])
    if pv.series and pv.peak_kw and pv.series not in dataset:
        notes.append(f"the data has no {pv.series}, so the PV follows pv.shape, known in advance")
    elif pv.series:
        if (unit := dataset.unit(pv.series)) not in ("kW", ""):
            raise InputError(f"pv.series: {pv.series} is in {unit}, and must be in kW")
        names["pv_kw"] = pv.series
    if not names and (scenario.data.files or scenario.data.region):
        raise InputError("nothing uses the data; set a wholesale tariff, or pv.series")
    place = Place.of_region(dataset.region, scenario.timezone)
    histories = {
        key: history_of(dataset, name, _STEP, place=place, kind="pv" if key == "pv_kw" else None)
        for key, name in names.items()
    }
    times = _times(scenario, histories, place.timezone or MARKET_TZ)
    check_community(homes, scenario.tariff, local_days(times))
    actual = pd.DataFrame({"pv_kw": np.array(pv.shape)[times.hour] * pv.peak_kw}, times)
    for key, history in histories.items():
        halves = [values_at(history, at).to_numpy() for at in (times, times + HOUR / 2)]
        actual[key] = np.mean(halves, axis=0) * (pv.scale if key == "pv_kw" else 1.0)
        if times[0] < (first := first_start(history, scenario.model, LONGEST_DAY)):
            raise InputError(
                f"too little history: {scenario.model} can forecast {names[key]} only for days "
                f"from {first.isoformat()}"
            )
    bundled = scenario.appliances is None and not all(home.habits for home in scenario.homes)
    is_synthetic = {"the usage probabilities and windows": bundled}
    is_synthetic |= {text: dataset.synthetic and key in names for key, text in _INPUTS.items()}
    return AppliancesInputs(homes, actual, histories, is_synthetic, [*notes, *dataset.notes])


def _homes(scenario: AppliancesScenario, notes: list[str]) -> list[Household]:
    path = scenario.appliances or BUNDLED_TABLE
    rows = read_habits(path, scenario.table_options if scenario.appliances else None, notes)
    if unknown := {owner for owner, _ in rows} - {"", *(home.name for home in scenario.homes)}:
        raise InputError(f"{path}: the scenario has no home {show_names(sorted(unknown))}")
    homes = []
    for home in scenario.homes:
        habits = [habit for owner, habit in rows if owner in ("", home.name)]
        if scenario.appliances or not home.habits:
            home = home.model_copy(update={"habits": (*home.habits, *habits)})
        homes.append(home)
    return homes


def _times(
    scenario: AppliancesScenario, histories: dict[str, History], zone: str | tzinfo
) -> pd.DatetimeIndex:
    """The hours of the days to run. `start` and `end` name dates, which are taken as local."""
    start, end = (time and local_date(time, zone) for time in scenario.period)
    if not (start or end) and histories:
        ended = min(history.origin for history in histories.values())
        end = ended.tz_convert(zone).tz_localize(None).normalize()
    start = start or (end - scenario.days * _DAY if end else pd.Timestamp(START))
    end = end or start + scenario.days * _DAY
    if not _DAY <= end - start <= _MOST_DAYS * _DAY:
        raise InputError(f"from start to end must be 1 to {_MOST_DAYS} days")
    edges = pd.to_datetime(
        instants(pd.DatetimeIndex([start, end]), "00:00", zone), unit="s", utc=True
    )
    hours = pd.date_range(*edges, freq=HOUR, inclusive="left", name="time", unit="ns")
    return hours.tz_convert(zone)


def forecast(scenario: AppliancesScenario, inputs: AppliancesInputs) -> pd.DataFrame | None:
    """`actual` as it was expected at each midnight; nothing if all of it was known."""
    if not inputs.histories:
        return None
    expected, days = inputs.actual.copy(), local_days(inputs.actual.index)
    for key, history in inputs.histories.items():
        rolling = Rolling.of(scenario.model, LONGEST_DAY)
        forecasts = [rolling.forecast(history.until(day[0], LONGEST_DAY)) for day in days]
        scale = scenario.pv.scale if key == "pv_kw" else 1.0
        expected[key] = _hourly([one.mean for one in forecasts], days) * scale
        if key == "pv_kw":
            dull_kw = _hourly([one.quantile(DULL_LEVEL) for one in forecasts], days)
            expected["dull_pv_kw"] = dull_kw * scale
    return expected


def _hourly(halves: list[Floats], days: list[pd.DatetimeIndex]) -> Floats:
    """The hours of the days, from a forecast by the half hour for each."""
    kept = [values[: 2 * len(day)] for values, day in zip(halves, days, strict=True)]
    return np.asarray(np.concatenate(kept).reshape(-1, 2).mean(axis=1))


def schedule(
    scenario: AppliancesScenario, inputs: AppliancesInputs, expected: pd.DataFrame | None
) -> dict[str, Schedule]:
    """Each case, planned on `expected`, or else on what came to pass."""
    plain = scenario.weights.without_flattening()
    # By habit the batteries serve the bill alone, which is the hardest baseline to beat.
    each = CASES, (False, True, True), (ApplianceWeights(), plain, scenario.weights)
    cases = list(zip(*each, strict=True))
    return {
        name: schedule_appliances(
            inputs.homes,
            scenario.tariff,
            inputs.actual,
            expected,
            weights=weights,
            move=move,
            seed=scenario.seed,
            search=scenario.search,
        )
        for name, move, weights in progress(cases)
    }


def report(
    scenario: AppliancesScenario,
    inputs: AppliancesInputs,
    planned: dict[str, Schedule],
    foreseen: dict[str, Schedule],
) -> Report:
    days = pd.DatetimeIndex([day[0] for day in local_days(inputs.actual.index)])
    basis = f", planned at each midnight on {scenario.model} forecasts" if foreseen else ""
    page = Report(
        scenario.title or "Appliances and the load factor",
        f"{show_count(len(inputs.homes), 'home')} on a {scenario.tariff.kind} tariff, "
        f"{period_text(days)}{basis}.",
        summary={"start": days[0], "days": len(days), "weights": scenario.weights.model_dump()},
    )
    add_synthetic(page, inputs.is_synthetic)
    add_outcome(page, planned, foreseen)
    add_days(page, planned)
    add_habits(page, inputs.homes, planned, scenario.seed)
    add_notes(page, inputs.notes)
    return page


def run(scenario: AppliancesScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    expected = stage(forecast, scenario, inputs)
    planned = stage(schedule, scenario, inputs, expected)
    foreseen = {} if expected is None else stage(schedule, scenario, inputs, None)
    return stage(report, scenario, inputs, planned, foreseen)


STUDY = Study(AppliancesScenario, run, check=ingest)
