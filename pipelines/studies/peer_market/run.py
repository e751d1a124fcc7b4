"""The stages of the `peer-market` study."""

from dataclasses import dataclass
from itertools import cycle

import pandas as pd

from coordination.grid.model import Grid
from coordination.homes import DAY, Homes
from coordination.peer_market.members import check_members
from coordination.peer_market.session import MarketResult, run_market
from feeders.arrays import Floats
from feeders.clock import format_duration
from feeders.errors import InputError
from forecasting.history import history_of
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes, add_synthetic
from pipelines.scenario.grids import synthetic_inputs, wholesale_data
from pipelines.scenario.neighbourhood import choose_days, load_homes
from pipelines.scenario.periods import values_at
from pipelines.scenario.study import Stage, Study
from pipelines.studies.peer_market.report import add_outcome, add_security, add_trading
from pipelines.studies.peer_market.settings import MemberSettings, PeerMarketScenario
from pipelines.terminal import progress

_MOST_FLOWS = 10_000_000


@dataclass(frozen=True)
class PeerMarketInputs:
    grid: Grid
    members: tuple[MemberSettings, ...]
    load_kw: pd.DataFrame
    pv_kw: pd.DataFrame
    price_per_mwh: Floats | None
    homes: Homes
    notes: list[str]


def ingest(scenario: PeerMarketScenario) -> PeerMarketInputs:
    """Read the grid and the homes, and refuse whatever a later stage would."""
    grid = scenario.grid.load()
    loaded = grid.buses.index[grid.buses["load_kw"] > 0]
    members = scenario.members or tuple(
        MemberSettings(name=f"bus {bus}" if bus.isdigit() else bus, bus=bus) for bus in loaded
    )
    check_members(members)
    grid.positions(member.bus for member in members)
    priced, step = wholesale_data(scenario.data, scenario.tariff), scenario.step
    homes, notes = load_homes(scenario.data, step, len(members), scenario.timezone, priced)
    taken = {member.home for member in members}
    in_turn = cycle([name for name in homes.names if name not in taken] or homes.names)
    sites = [member.home or next(in_turn) for member in members]
    if len(set(sites)) < len(sites):
        notes = [*notes, f"{len(sites)} members share the readings of {len(set(sites))} homes"]
    homes = homes.select(sites, [member.name for member in members])
    times = _times(scenario, homes)
    if len(times) * len(grid.branches) > _MOST_FLOWS:
        raise InputError(
            f"intervals times branches may be {_MOST_FLOWS:,} at most; use a longer step"
        )
    load_kw, pv_kw = (pd.DataFrame(each.T, times, homes.names) for each in homes.measured(times))
    prices = None if priced is None else history_of(priced, "price", step)
    spot = values_at(prices, times).to_numpy() if prices else None
    pv_kw *= [member.pv_scale for member in members]
    return PeerMarketInputs(grid, members, load_kw, pv_kw, spot, homes, [*grid.notes, *notes])


def _times(scenario: PeerMarketScenario, homes: Homes) -> pd.DatetimeIndex:
    start, end = scenario.period
    if not start:
        start = end - DAY if end else choose_days(homes, None, None, 1, pd.Timedelta(0), [])[0]
    end, step = end or start + DAY, homes.step
    if not 2 * step <= end - start <= 366 * DAY or (start - start.normalize()) % step:
        raise InputError(
            f"the market must start on the edge of a {format_duration(step)} step, and last from "
            "two steps to a year"
        )
    return pd.date_range(start, end, freq=step, inclusive="left", name="time", unit="ns")


def trade(scenario: PeerMarketScenario, inputs: PeerMarketInputs) -> MarketResult:
    return run_market(
        inputs.grid,
        inputs.members,
        inputs.load_kw,
        inputs.pv_kw,
        scenario.tariff,
        price_per_mwh=inputs.price_per_mwh,
        timezone=inputs.homes.place.timezone,
        security=scenario.operator,
        stopping=scenario.stopping,
        compare=scenario.compare_with_central,
        progress=progress,
    )


def report(scenario: PeerMarketScenario, inputs: PeerMarketInputs, result: MarketResult) -> Report:
    start, end = inputs.load_kw.index[0], inputs.load_kw.index[-1] + scenario.step
    page = Report(
        scenario.title or "A peer-to-peer market",
        f"{len(inputs.members)} members on {len(inputs.grid.buses)} buses, cleared every "
        f"{format_duration(scenario.step)} from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}.",
        summary={"start": start, "end": end},
    )
    add_synthetic(page, synthetic_inputs(scenario.grid, inputs.homes))
    add_outcome(page, result, scenario.operator)
    add_security(page, result, inputs.grid, scenario.operator)
    add_trading(page, result)
    add_notes(page, inputs.notes)
    return page


def run(scenario: PeerMarketScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    return stage(report, scenario, inputs, stage(trade, scenario, inputs))


STUDY = Study(PeerMarketScenario, run, check=ingest)
