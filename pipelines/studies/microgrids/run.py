"""The stages of the `microgrids` study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.grid.flows import ACFlow, ACState, reactive_kvar
from coordination.homes import DAY
from coordination.microgrids.balancing import balance
from coordination.microgrids.day_ahead import plan_day
from coordination.microgrids.district import MicrogridNetwork, homes_at_buses, shaped
from coordination.microgrids.offline import check_offline_size
from coordination.microgrids.outcome import BalancingResult
from coordination.microgrids.slot import Lines, Slot
from coordination.microgrids.trading import Preferences
from feeders.clock import format_duration
from feeders.errors import InputError
from feeders.messages import show_count
from forecasting.catalog import make_forecaster
from forecasting.history import History, history_of
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes, add_synthetic
from pipelines.scenario.grids import synthetic_inputs, wholesale_data
from pipelines.scenario.neighbourhood import choose_days, load_homes
from pipelines.scenario.study import Stage, Study
from pipelines.studies.microgrids.report import add_exchange, add_lines, add_microgrids
from pipelines.studies.microgrids.settings import _MINUTE, MicrogridsScenario
from pipelines.terminal import progress

_SYNTHETIC_PROFILES = 40
_MOST_FLOWS = 20_000_000


@dataclass(frozen=True)
class MicrogridsInputs:
    lines: Lines
    district: MicrogridNetwork
    preferences: Preferences | None
    prices: History | None
    slots: pd.DatetimeIndex
    notes: list[str]


def ingest(scenario: MicrogridsScenario) -> MicrogridsInputs:
    """Read the grid and the homes, and refuse whatever a later stage would."""
    control, slot, step = scenario.control, pd.Timedelta(scenario.plan.slot), scenario.step
    if control.slice > _MINUTE or slot % control.slice or DAY % slot or slot > 60 * _MINUTE:
        raise InputError(
            "control.slice must be 1s to 60s and divide plan.slot, which must divide a day and be "
            "1h at most"
        )
    if max(slot, step) % min(slot, step):
        raise InputError("one of step and plan.slot must be a multiple of the other")
    grid = scenario.grid.load()
    priced = wholesale_data(scenario.data, scenario.tariff)
    pool, notes = load_homes(scenario.data, step, _SYNTHETIC_PROFILES, scenario.timezone, priced)
    homes = scenario.homes
    sizes = homes if isinstance(homes, dict) else homes_at_buses(grid, homes)
    district = MicrogridNetwork.of(grid, sizes, pool, scenario.pv_share, scenario.data.seed)
    if len(pool.names) < _SYNTHETIC_PROFILES < district.homes.sum():
        notes.append(
            f"{district.homes.sum():,} homes follow only {show_count(len(pool.names), 'profile')}, "
            "so their forecast errors add up where those of real homes would partly cancel"
        )
    history = make_forecaster(scenario.plan.model).needs(pd.Timedelta(max(slot, step)), DAY)
    slots = _slots(scenario, district, max(history, DAY))
    slices, branches = slot // control.slice, len(grid.branches)
    if len(slots) * slices * branches > _MOST_FLOWS:
        raise InputError(
            f"slices times branches may be {_MOST_FLOWS:,} at most; use longer slices or less time"
        )
    if "offline" in control.methods:
        check_offline_size(len(sizes) * (1 + len(scenario.equipment.evs)) + branches, slices)
    return MicrogridsInputs(
        Lines.of(grid, district.buses, control.rating_share),
        district,
        scenario.trading.preferences(grid, district),
        None if priced is None else history_of(priced, "price", max(slot, step)),
        slots,
        [*grid.notes, *notes],
    )


def plan(scenario: MicrogridsScenario, inputs: MicrogridsInputs) -> list[Slot]:
    settings, midnight = scenario.plan, inputs.slots[0].normalize()
    slot = pd.Timedelta(settings.slot)
    day = inputs.district.day_ahead(
        midnight, slot, scenario.tariff, settings.model, settings.pv_quantile, inputs.prices
    )
    slots = plan_day(scenario.equipment, inputs.district.homes, day)
    return [slots[(start - midnight) // slot] for start in inputs.slots]


def _slots(
    scenario: MicrogridsScenario, district: MicrogridNetwork, history: pd.Timedelta
) -> pd.DatetimeIndex:
    slot, length = pd.Timedelta(scenario.plan.slot), 120 * _MINUTE
    start, end = scenario.period
    if end and not start:
        start = max(end - length, (end - slot).normalize())
    day = choose_days(district.meters, start and start.normalize(), None, 1, history, [])[0]
    start = start or day + 660 * _MINUTE // slot * slot
    end = end or min(start + length // slot * slot, day + DAY)
    if not start < end <= day + DAY or (start - day) % slot or (end - day) % slot:
        raise InputError(
            f"start and end must be in order, within one day, and on the edges of the plan's "
            f"{format_duration(slot)} slots, unlike {start.isoformat()} and {end.isoformat()}"
        )
    return pd.date_range(start, end, freq=slot, inclusive="left")


def realise(
    scenario: MicrogridsScenario, inputs: MicrogridsInputs, slots: list[Slot]
) -> tuple[dict[str, BalancingResult], ACState | None]:
    control, district = scenario.control, inputs.district
    length, step = pd.Timedelta(scenario.plan.slot), pd.Timedelta(control.slice)
    count = length // step
    load_kw, pv_kw = district.actual(inputs.slots[0], len(slots) * length, step)
    if control.synthetic_swings:
        load_swings, pv_swings = district.swings(len(load_kw), step, scenario.data.seed)
        load_kw, pv_kw = shaped(load_kw, load_swings, count), shaped(pv_kw, pv_swings, count)
    parts = list(
        zip(slots, np.split(load_kw, len(slots)), np.split(pv_kw, len(slots)), strict=True)
    )
    outcomes: dict[str, BalancingResult] = {
        method: BalancingResult.joined(
            [
                balance(slot, inputs.lines, load, pv, method, inputs.preferences)
                for slot, load, pv in progress(parts, method)
            ]
        )
        for method in control.methods
    }
    if not control.verify_ac:
        return outcomes, None
    flow = ACFlow(inputs.lines.grid, district.buses)
    drawn_kw = outcomes[control.methods[0]].drawn_kw
    return outcomes, flow(drawn_kw, reactive_kvar(load_kw, control.power_factor))


def report(
    scenario: MicrogridsScenario,
    inputs: MicrogridsInputs,
    outcomes: dict[str, BalancingResult],
    ac: ACState | None,
) -> Report:
    control, district, start = scenario.control, inputs.district, inputs.slots[0]
    main, end = outcomes[control.methods[0]], inputs.slots[-1] + scenario.plan.slot
    page = Report(
        scenario.title or "Real-time balancing between microgrids",
        f"{len(district.homes)} microgrids with {district.homes.sum():,} homes, from "
        f"{start:%Y-%m-%d %H:%M} to {end:%H:%M} in slices of {format_duration(control.slice)}. "
        f"Planned at midnight on the {scenario.plan.pv_quantile:.0%} quantile of PV.",
        summary={"start": start, "end": end, "synthetic_swings": control.synthetic_swings},
    )
    swings = {"the swings within each slot": True} if control.synthetic_swings else {}
    add_synthetic(page, synthetic_inputs(scenario.grid, district.meters) | swings)
    add_exchange(page, pd.date_range(start, end, freq=control.slice, inclusive="left"), outcomes)
    add_lines(page, main, ac)
    add_microgrids(page, main, district.meters.names, district.homes)
    add_notes(page, inputs.notes)
    return page


def run(scenario: MicrogridsScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    slots = stage(plan, scenario, inputs)
    outcomes, ac = stage(realise, scenario, inputs, slots)
    return stage(report, scenario, inputs, outcomes, ac)


STUDY = Study(MicrogridsScenario, run, check=ingest)
