"""What a load-shifting study works on: homes, a tariff, prices and a signal."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import pandas as pd

from dispatch.applications.load_shifting.assessing import prices_on
from dispatch.applications.load_shifting.homes import MeteredHome, check_step
from dispatch.applications.load_shifting.sample import sample_homes
from dispatch.applications.load_shifting.signals import STEP, ShiftSignal, first_signal
from dispatch.model.tariffs import Period, Tariff, TimeOfUse, Wholesale
from feeders.clock import MARKET_TZ, format_duration, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.formats.load_shifting import read_cycles, read_pattern
from feeders.messages import show_count, show_names
from feeders.options import parse_timezone
from feeders.submeters import read_apart, sites_of
from forecasting.history import History, history_of
from forecasting.place import Place
from pipelines.studies.load_shifting.homes import Submetered, detect_homes, listed_homes
from pipelines.studies.load_shifting.settings import LoadShiftingScenario

ON_SPOT = Wholesale(
    loss_factor=1.05,
    network_per_kwh=0.05,
    network_periods=(Period(start="15:00", end="21:00", price_per_kwh=0.22),),
    other_per_kwh=0.03,
    daily_charge=1.1,
)
BY_TIME = TimeOfUse(
    buy_per_kwh=0.3,
    buy_periods=(
        Period(start="22:00", end="07:00", price_per_kwh=0.22),
        Period(start="10:00", end="15:00", price_per_kwh=0.18),
        Period(start="15:00", end="21:00", price_per_kwh=0.55),
    ),
    sell_per_kwh=0.05,
    daily_charge=1.1,
)


@dataclass
class ShiftingInputs:
    """`signal` is absent while it is still to be forecast."""

    place: Place
    tariff: Tariff
    notes: list[str]
    is_synthetic: dict[str, bool]
    prices: History | None = None
    homes: list[MeteredHome] = field(default_factory=list)
    submetered: list[Submetered] = field(default_factory=list)
    signal: ShiftSignal | None = None
    signal_from: str = ""

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        return min(home.index[0] for home in self.homes), max(home.end for home in self.homes)


def ingest(scenario: LoadShiftingScenario) -> ShiftingInputs:
    """Read the homes, the prices and any given signal; refuse whatever a later stage would."""
    if scenario.step:
        check_step(pd.Timedelta(scenario.step))
    dataset, notes = _read(scenario), list[str]()
    tariff = scenario.tariff or (ON_SPOT if "price" in dataset else BY_TIME)
    if scenario.tariff is None:
        notes.append(f"the {tariff.kind} tariff is illustrative; give your own as tariff")
    inputs = ShiftingInputs(_place(scenario, dataset), tariff, notes, {})
    clock = inputs.place.timezone or "market time, UTC+10"
    notes.append(f"times of day are in {clock}; set timezone if the homes keep another clock")
    if isinstance(tariff, Wholesale):
        if "price" not in dataset:
            raise InputError("a wholesale tariff needs spot prices; add their files to the data")
        step = max(STEP, dataset.step("price"))
        inputs.prices = history_of(dataset, "price", step, place=inputs.place)
    inputs.is_synthetic["the spot price"] = dataset.synthetic and inputs.prices is not None
    _find_homes(scenario, dataset, inputs)
    is_given = scenario.signal.file is not None or "signal" in dataset
    _keep_period(scenario, inputs, is_forecast=inputs.prices is not None and not is_given)
    _find_signal(scenario, dataset, inputs)
    inputs.notes = list(dict.fromkeys([*dataset.notes, *notes]))
    return inputs


def _read(scenario: LoadShiftingScenario) -> Dataset:
    source = scenario.data
    if scenario.cycles and not (source.files or source.region):
        return Dataset(())
    if not (scenario.home_per_file and source.files):
        return source.load()
    homes = read_apart(source.files, source.options)
    prices = source.model_copy(update={"files": ()}).load() if source.region else Dataset(())
    return Dataset(homes.tracks + prices.tracks, homes.notes + prices.notes)


def _place(scenario: LoadShiftingScenario, dataset: Dataset) -> Place:
    region = Place.of_region(dataset.region)
    zone = parse_timezone(scenario.timezone or scenario.data.options.timezone or "market")
    if not isinstance(zone, ZoneInfo) and zone != MARKET_TZ:
        raise InputError("name the homes' clock, as in --set timezone=Australia/Adelaide")
    timezone = zone.key if isinstance(zone, ZoneInfo) else None
    if not scenario.timezone:  # the files' zone may be UTC, so a region's is the better guide
        timezone = region.timezone or timezone
    return Place(timezone, scenario.holidays or region.holidays)


def _find_homes(scenario: LoadShiftingScenario, dataset: Dataset, inputs: ShiftingInputs) -> None:
    step, notes = scenario.step and pd.Timedelta(scenario.step), inputs.notes
    sites = {} if dataset.synthetic else sites_of(dataset, scenario.data.options)
    appliances = set(dataset.names)
    if scenario.cycles:
        table = read_cycles(scenario.cycles, scenario.data.options, notes)
        inputs.homes = listed_homes(table, sites, scenario.kinds_of, step, notes)
        inputs.is_synthetic["the cycles"] = bool(table["synthetic"].any())
        appliances = set(table["appliance"])
    elif sites:
        inputs.submetered = detect_homes(sites, scenario.kinds_of, scenario.detection, step, notes)
        inputs.homes = [each.home for each in inputs.submetered]
    else:
        times = dataset.series(dataset.names[0]).index
        days = (times[-1].ceil("D") - times[0].floor("D")).days
        count, seed, zone = scenario.synthetic_homes, scenario.data.seed, inputs.place.timezone
        inputs.homes = sample_homes(count, days, seed, times[0].floor("D"), zone)
        inputs.is_synthetic["the homes and their habits"] = True
    names = [home.name for home in inputs.homes]
    if unknown := [name for name in scenario.homes if name not in names]:
        raise InputError(f"homes: there is no {show_names(unknown)}; there is {show_names(names)}")
    named = dict.fromkeys(each for name in names for each in scenario.kinds_of(name))
    if unknown := [name for name in named if name not in appliances and name not in dataset]:
        held = show_names(sorted(appliances))
        raise InputError(f"appliances: there is no {show_names(unknown)}; there is {held}")


def _keep_period(scenario: LoadShiftingScenario, inputs: ShiftingInputs, is_forecast: bool) -> None:
    """Cut the homes to the period that was asked for, and that has prices and forecasts."""
    start, end = inputs.period
    held = f"the homes' data runs from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
    if prices := inputs.prices:
        model, notice = scenario.signal.model, scenario.signal.notice
        first = first_signal(prices, model, notice) if is_forecast else prices.start
        held += f"; prices {'can be forecast' if is_forecast else 'run'} from {first:%Y-%m-%d}"
        held += f", and end on {prices.origin:%Y-%m-%d}"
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
    if prices:
        for home in homes:
            prices_on(home, prices.target)  # refuses a gap


def _find_signal(scenario: LoadShiftingScenario, dataset: Dataset, inputs: ShiftingInputs) -> None:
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
