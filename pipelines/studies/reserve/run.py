"""The stages of the `reserve` study."""

import re
from dataclasses import dataclass

import pandas as pd

from dispatch.applications.reserve.comparison import (
    rule_totals,
    sweep,
    train_bidder,
)
from dispatch.applications.reserve.environment import ReserveEnv, biddable_kw
from dispatch.applications.reserve.market import HOUR, ReserveMarket, market_on, usable_days
from dispatch.applications.reserve.rules import rules
from dispatch.applications.reserve.synthetic import synthetic_deviation_hz, synthetic_reserve_price
from feeders.clock import format_duration, parse_time
from feeders.errors import InputError
from feeders.frequency import MOST_DAYS, read_frequency
from feeders.messages import Flag, flag_of, show_count, show_names
from feeders.options import ReadOptions, parse_timezone
from feeders.synthetic import START
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes, add_synthetic
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import Stage, Study
from pipelines.studies.reserve.report import Contest, add_bids, add_outcome, add_sweep
from pipelines.studies.reserve.settings import ReserveScenario

_DAY = pd.Timedelta(days=1)
_HISTORY_DAYS = 28
_LEAST_UNSEEN_DAYS = 7


@dataclass(frozen=True)
class ReserveInputs:
    """`starts` are those of the training days, and then of the unseen ones."""

    price_per_mw: pd.Series
    deviation_hz: pd.Series
    starts: pd.DatetimeIndex
    training_days: int
    is_synthetic: dict[str, bool]
    notes: list[str]


def ingest(scenario: ReserveScenario) -> ReserveInputs:
    """Read the prices and the frequency, and refuse whatever a later stage would."""
    biddable_kw(scenario.battery)
    parse_timezone(scenario.timezone)
    notes, frequency = list[str](), scenario.frequency
    price_per_mw = _read_prices(scenario, notes)
    deviation_hz = None
    if frequency.files:
        options = _zoned(frequency.options, scenario.timezone)
        deviation_hz = read_frequency(frequency.files, frequency.nominal_hz, options, notes)
    is_synthetic = {"the prices": price_per_mw is None, "the frequency": deviation_hz is None}
    if price_per_mw is None:
        price_per_mw = _synthetic_prices(scenario.data, deviation_hz)
    if deviation_hz is None:
        deviation_hz = _synthetic_frequency(scenario, price_per_mw)
    usable = usable_days(price_per_mw, deviation_hz, scenario.model, scenario.timezone, notes)
    training, unseen = _split(scenario, usable, notes)
    starts = training.append(unseen)
    return ReserveInputs(price_per_mw, deviation_hz, starts, len(training), is_synthetic, notes)


def _zoned(options: ReadOptions, timezone: str) -> ReadOptions:
    zone = options.timezone or (None if timezone == "market" else timezone)
    return options.model_copy(update={"timezone": zone})


def _read_prices(scenario: ReserveScenario, notes: list[str]) -> pd.Series | None:
    source = scenario.data
    if source.region:
        raise InputError("a region's download holds energy prices; give reserve prices with --data")
    if not source.files:
        return None
    dataset = source.model_copy(
        update={"options": _zoned(source.options, scenario.timezone)}
    ).load()
    where = show_names(map(str, source.files), 2)
    if dataset.synthetic or "demand" in dataset:
        raise InputError(f"{where}: this is an energy market's data, and not reserve prices")
    name = "price" if len(dataset.names) != 1 else dataset.names[0]
    if re.search(r"(?i)(/|per.)kw(?!h)", name) or dataset.unit(name) not in ("", "MW", "$/MWh"):
        raise InputError(f"{where}: {name} must be a price for a MW held for an hour")
    if not HOUR / 60 <= dataset.step(name) <= HOUR:
        raise InputError(
            f"{where}: prices need a step from 1min to 1h, not "
            f"{format_duration(dataset.step(name))}; the frequency goes in frequency.files"
        )
    prices = dataset.series(name, HOUR)
    # A price for a MW held for an hour is in $/MWh already.
    notes += [note for note in dataset.notes if flag_of(note) is not Flag.ASSUMED_PRICE_UNIT]
    return prices


def _synthetic_prices(source: DataSource, deviation_hz: pd.Series | None) -> pd.Series:
    if deviation_hz is None:
        return synthetic_reserve_price(parse_time(START), source.synthetic_days, source.seed)
    start = deviation_hz.index[0].normalize() - _HISTORY_DAYS * _DAY
    return synthetic_reserve_price(start, (deviation_hz.index[-1] - start).days + 1, source.seed)


def _synthetic_frequency(scenario: ReserveScenario, price_per_mw: pd.Series) -> pd.Series:
    """For the days of the prices, less the first few, from which the forecaster learns."""
    first, end = price_per_mw.index[0].normalize(), price_per_mw.index[-1] + HOUR
    start = first + min(_HISTORY_DAYS, (end - first).days // 3) * _DAY
    end = min(end, parse_time(scenario.end or end) + _DAY).ceil("D")
    days = min(max((end - start).days, 1), MOST_DAYS)
    return synthetic_deviation_hz(end - days * _DAY, days, scenario.data.seed)


def _split(
    scenario: ReserveScenario, days: pd.DatetimeIndex, notes: list[str]
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    span = f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
    days, wanted = days[days < scenario.end] if scenario.end else days, scenario.training_days
    if scenario.start:
        count = int(days.searchsorted(scenario.start))
    else:
        count = min(wanted, max(len(days) - _LEAST_UNSEEN_DAYS, len(days) * 4 // 5))
    if not 0 < count < len(days):
        raise InputError(
            "there must be days to train on and then unseen days, but prices, forecasts and "
            f"frequency are all there only from {span}; see --from and --to"
        )
    if count < wanted:
        notes.append(f"the agents have {show_count(count, 'day')} to train on, and not {wanted}")
    return days[:count][-wanted:], days[count:]


def forecast(scenario: ReserveScenario, inputs: ReserveInputs) -> ReserveMarket:
    series = inputs.price_per_mw, inputs.deviation_hz
    return market_on(inputs.starts, *series, scenario.model, scenario.timezone)


def compete(scenario: ReserveScenario, market: ReserveMarket, training_days: int) -> Contest:
    training, unseen = (
        ReserveEnv(days, scenario.battery, scenario.terms)
        for days in (market[:training_days], market[training_days:])
    )
    learning = scenario.epochs, scenario.seed
    bidders = {agent: train_bidder(training, agent, *learning) for agent in scenario.agents}
    by_rule, chosen = rule_totals(unseen), rule_totals(training).index[0]
    shown = {chosen, *by_rule.groupby("family").head(1).index}
    return Contest(
        unseen,
        {agent: unseen.settle(unseen.actions_of(bidder)) for agent, bidder in bidders.items()},
        {rule: unseen.settle(actions) for _, rule, actions in rules(unseen) if rule in shown},
        by_rule,
        chosen,
        sweep(bidders[scenario.agents[0]], training, unseen, by_rule, scenario.sweep, *learning),
    )


def report(scenario: ReserveScenario, inputs: ReserveInputs, contest: Contest) -> Report:
    starts, battery = contest.env.market.starts, scenario.battery
    page = Report(
        scenario.title or "Bidding a battery as frequency reserve",
        f"{battery.power_kw:,.6g} kW and {battery.capacity_kwh:,.6g} kWh on "
        f"{show_count(len(starts), 'unseen day')}, {starts[0]:%Y-%m-%d} to {starts[-1]:%Y-%m-%d}, "
        f"after training on {show_count(inputs.training_days, 'earlier day')}.",
        summary={
            "start": starts[0],
            "end": starts[-1] + _DAY,
            "training_days": inputs.training_days,
            "unseen_days": len(starts),
        },
    )
    add_synthetic(page, inputs.is_synthetic)
    add_outcome(page, contest)
    add_bids(page, contest)
    add_sweep(page, contest)
    add_notes(page, inputs.notes)
    return page


def run(scenario: ReserveScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    contest = stage(compete, scenario, stage(forecast, scenario, inputs), inputs.training_days)
    return stage(report, scenario, inputs, contest)


STUDY = Study(ReserveScenario, run, check=ingest)
