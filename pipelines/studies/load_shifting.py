"""Load shifting: what homes can move on a signal, under ever more constraints, and its worth."""

from dataclasses import dataclass, field, replace
from typing import Literal
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import Field, field_validator

from dispatch.shifting.assessing import Shifting, prices_on, shift_loads
from dispatch.shifting.constraints import SCENARIOS, ShiftConstraints
from dispatch.shifting.cycles import Detection, Kind
from dispatch.shifting.homes import MeteredHome, check_step
from dispatch.shifting.sample import sample_homes
from dispatch.shifting.signals import STEP, ShiftSignal, first_signal
from dispatch.shifting.tables import read_cycles, read_pattern
from dispatch.tariffs import Period, Tariff, TimeOfUse, Wholesale
from feeders.clock import MARKET_TZ, format_duration, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.options import parse_timezone
from feeders.track import plain, show_count, show_names
from forecasting.catalog import make_forecaster
from forecasting.history import History, history_of
from forecasting.place import Place
from pipelines.reports.builder import Report
from pipelines.reports.forecasts import add_notes
from pipelines.reports.load_shifting import add_detection, add_homes, add_outcome, add_shape
from pipelines.sources import Source
from pipelines.study import FilePath, Instant, Scenario, Section, Span, Stage, Study
from pipelines.submeters import Submetered, detect_homes, listed_homes, sites_of

_ON_SPOT = Wholesale(
    loss_factor=1.05,
    network_per_kwh=0.05,
    network_periods=(Period(start="15:00", end="21:00", price_per_kwh=0.22),),
    other_per_kwh=0.03,
    daily_charge=1.1,
)
_BY_TIME = TimeOfUse(
    buy_per_kwh=0.3,
    buy_periods=(
        Period(start="22:00", end="07:00", price_per_kwh=0.22),
        Period(start="10:00", end="15:00", price_per_kwh=0.18),
        Period(start="15:00", end="21:00", price_per_kwh=0.55),
    ),
    sell_per_kwh=0.05,
    daily_charge=1.1,
)


class SignalSource(Section):
    """A table in `file`; or else the data's series `signal`; or else the tariff's prices."""

    file: FilePath | None = None
    model: str = Field("default", description="Forecasts the spot price of a wholesale tariff.")
    notice: Span = Field(pd.Timedelta(hours=12), description="How long before a day it is sent.")

    @field_validator("model")
    @classmethod
    def _is_known(cls, model: str) -> str:
        make_forecaster(model)
        return model

    @field_validator("notice")
    @classmethod
    def _is_within_two_days(cls, notice: Span) -> Span:
        if notice > pd.Timedelta(hours=48) or notice % STEP:
            raise ValueError("the notice must be a multiple of 30min, and 48h at most")
        return notice


class OwnSettings(Section):
    """What differs in one home."""

    appliances: dict[str, Kind] = Field(default_factory=dict)
    constraints: ShiftConstraints = ShiftConstraints()


class LoadShiftingScenario(Scenario):
    """With no `tariff`, an illustrative one: wholesale if the data has prices, else time-of-use."""

    kind: Literal["load-shifting"] = "load-shifting"
    data: Source = Source(synthetic_days=90)
    cycles: FilePath | None = Field(None, description="A table of cycles, in place of detection.")
    home_per_file: bool = Field(False, description="Each of `data.files` is a home, or prices.")
    synthetic_homes: int = Field(14, ge=1, le=200)
    step: Span | None = None
    timezone: str | None = None
    holidays: str | None = None
    start: Instant | None = None
    end: Instant | None = None
    appliances: dict[str, Kind] = Field(default_factory=dict)
    detection: Detection = Detection()
    signal: SignalSource = SignalSource()
    constraints: ShiftConstraints = ShiftConstraints()
    homes: dict[str, OwnSettings] = Field(default_factory=dict)
    tariff: Tariff | None = None

    @field_validator("homes", mode="before")
    @classmethod
    def _named_by_text(cls, homes: object) -> object:
        return {str(key): own for key, own in homes.items()} if isinstance(homes, dict) else homes

    def kinds_of(self, home: str) -> dict[str, Kind]:
        return self.appliances | self.homes.get(home, OwnSettings()).appliances

    def constraints_of(self, home: str) -> ShiftConstraints:
        own = self.homes.get(home, OwnSettings()).constraints
        return self.constraints.model_copy(
            update={name: getattr(own, name) for name in own.model_fields_set}
        )


@dataclass
class Inputs:
    """`signal` is absent while it is still to be forecast."""

    place: Place
    tariff: Tariff
    notes: list[str]
    synthetic: bool
    prices: History | None = None
    homes: list[MeteredHome] = field(default_factory=list)
    submetered: list[Submetered] = field(default_factory=list)
    signal: ShiftSignal | None = None
    signal_from: str = ""

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        return min(home.index[0] for home in self.homes), max(home.end for home in self.homes)


def ingest(scenario: LoadShiftingScenario) -> Inputs:
    """Read the homes, the prices and any given signal; refuse whatever a later stage would."""
    if scenario.step:
        check_step(pd.Timedelta(scenario.step))
    dataset, sites, notes = _read(scenario)
    tariff = scenario.tariff or (_ON_SPOT if "price" in dataset else _BY_TIME)
    if scenario.tariff is None:
        notes.append(f"the {tariff.kind} tariff is illustrative; give your own as tariff")
    inputs = Inputs(_place(scenario, dataset), tariff, notes, dataset.synthetic)
    if isinstance(tariff, Wholesale):
        if "price" not in dataset:
            raise InputError("a wholesale tariff needs spot prices; add their files to the data")
        step = max(STEP, dataset.step("price"))
        inputs.prices = history_of(dataset, "price", step, place=inputs.place)
    _find_homes(scenario, dataset, sites, inputs)
    is_given = scenario.signal.file is not None or "signal" in dataset
    _keep_period(scenario, inputs, is_forecast=inputs.prices is not None and not is_given)
    _find_signal(scenario, dataset, inputs)
    inputs.notes = list(dict.fromkeys([*dataset.notes, *notes]))
    return inputs


def _read(scenario: LoadShiftingScenario) -> tuple[Dataset, dict[str, Dataset], list[str]]:
    """All the data, that of each home in it, and a list for notes."""
    source = scenario.data
    if not (source.files or source.region):
        return Dataset(()) if scenario.cycles else source.load(), {}, []
    if scenario.home_per_file:
        parts = {
            path: Source(files=(path,), options=source.options).load() for path in source.files
        }
        tracks = [
            replace(track, site=track.site or path.name.partition(".")[0])
            if sites_of(part)
            else track
            for path, part in parts.items()
            for track in part.tracks
        ]
        dataset = Dataset(tracks, [note for part in parts.values() for note in part.notes])
    else:
        dataset = source.load()
    return dataset, {} if dataset.synthetic else sites_of(dataset), []


def _place(scenario: LoadShiftingScenario, dataset: Dataset) -> Place:
    region = Place.of_region(dataset.region)
    zone = parse_timezone(scenario.timezone or scenario.data.options.timezone or "market")
    if not isinstance(zone, ZoneInfo) and zone != MARKET_TZ:
        raise InputError("name the homes' clock, as in --set timezone=Australia/Adelaide")
    timezone = zone.key if isinstance(zone, ZoneInfo) else None
    if not scenario.timezone:  # files in UTC say nothing of the clock on the wall
        timezone = region.timezone or timezone
    return Place(timezone, scenario.holidays or region.holidays)


def _find_homes(
    scenario: LoadShiftingScenario, dataset: Dataset, sites: dict[str, Dataset], inputs: Inputs
) -> None:
    step, notes = scenario.step and pd.Timedelta(scenario.step), inputs.notes
    appliances = set(dataset.names)
    if scenario.cycles:
        table = read_cycles(scenario.cycles, scenario.data.options, notes)
        inputs.homes = listed_homes(table, sites, scenario.kinds_of, step, notes)
        inputs.synthetic |= bool(table["synthetic"].any())
        appliances = set(table["appliance"])
    elif sites:
        inputs.submetered = detect_homes(sites, scenario.kinds_of, scenario.detection, step, notes)
        inputs.homes = [each.home for each in inputs.submetered]
    else:
        times = dataset.series(dataset.names[0]).index
        days = (times[-1].ceil("D") - times[0].floor("D")).days
        count, seed, zone = scenario.synthetic_homes, scenario.data.seed, inputs.place.timezone
        inputs.homes = sample_homes(count, days, seed, times[0].floor("D"), zone)
        inputs.synthetic = True
        notes.append("the homes and their habits are synthetic")
    names = [home.name for home in inputs.homes]
    if unknown := [name for name in scenario.homes if name not in names]:
        raise InputError(f"homes: there is no {show_names(unknown)}; there is {show_names(names)}")
    named = dict.fromkeys(each for name in names for each in scenario.kinds_of(name))
    if unknown := [name for name in named if name not in appliances and name not in dataset]:
        held = show_names(sorted(appliances))
        raise InputError(f"appliances: there is no {show_names(unknown)}; there is {held}")


def _keep_period(scenario: LoadShiftingScenario, inputs: Inputs, is_forecast: bool) -> None:
    """Cut the homes to the period that was asked for, and that has prices and forecasts."""
    start, end = inputs.period
    held = f"the homes' data runs from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
    if prices := inputs.prices:
        model, notice = scenario.signal.model, scenario.signal.notice
        first = first_signal(prices, model, notice) if is_forecast else prices.start
        held += f", and prices {'can be forecast' if is_forecast else 'run'} from {first:%Y-%m-%d}"
        held += f" to {prices.origin:%Y-%m-%d}"
        if scenario.start and scenario.start < first:
            raise InputError(f"start at {first.isoformat()} or later: {held}")
        start, end = max(start, first), min(end, prices.origin)
    start = max(start, parse_time(scenario.start or start))
    end = min(end, parse_time(scenario.end or end))
    homes = [part for home in inputs.homes if (part := home.between(start, end))]
    if not any(home.cycles for home in homes):
        raise InputError(f"no appliance has a whole cycle in the period; {held}")
    if absent := len(inputs.homes) - len(homes):
        inputs.notes.append(f"{show_count(absent, 'home')} left out, with no data in the period")
    inputs.homes = homes
    for home in homes if prices else ():
        prices_on(home, inputs.prices.target)


def _find_signal(scenario: LoadShiftingScenario, dataset: Dataset, inputs: Inputs) -> None:
    source, place = scenario.signal, inputs.place
    ahead = f"{format_duration(source.notice)} before each day"
    if source.file:
        pattern = read_pattern(source.file, scenario.data.options, inputs.notes)
        inputs.signal = ShiftSignal.from_pattern(pattern, *inputs.period, place)
        inputs.signal_from = f"the table in {source.file.name}"
    elif "signal" in dataset:
        inputs.signal = ShiftSignal(dataset.series("signal"), source.notice, place.timezone)
        inputs.signal_from = f"the data, sent {ahead}"
    elif inputs.prices is None:
        inputs.signal = ShiftSignal.from_tariff(inputs.tariff, *inputs.period, place.timezone)
        inputs.signal_from = "the tariff's prices"
    else:
        inputs.signal_from = f"the {source.model} model's price forecasts, made {ahead}"


def make_signal(scenario: LoadShiftingScenario, inputs: Inputs) -> ShiftSignal:
    if inputs.signal is not None:
        return inputs.signal
    assert inputs.prices is not None
    model, notice = scenario.signal.model, scenario.signal.notice
    return ShiftSignal.from_forecasts(inputs.tariff, inputs.prices, *inputs.period, model, notice)


def shift(
    scenario: LoadShiftingScenario, inputs: Inputs, signal: ShiftSignal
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
    inputs: Inputs,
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
        inputs.synthetic,
        {"start": start, "end": end, "tariff": inputs.tariff.model_dump()},
    )
    if len(scenario.data.files) > 1 and any("more than once" in plain(n) for n in inputs.notes):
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
