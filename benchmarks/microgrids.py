"""Real-time balancing on case9, case14, case57 and CINELDI: speed, spikes and tight lines.

`python -m benchmarks microgrids [DAY]`; docs/results.md has the method.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import mul
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._grids import PAPER_HOMES, dc_error_mw, one_minute, reference_grid
from benchmarks._homes import ausgrid
from benchmarks._support import best_seconds
from coordination.homes import DAY, Homes
from coordination.microgrids.balancing import Method, balance
from coordination.microgrids.day_ahead import Equipment, ParkedEVs, plan_day
from coordination.microgrids.district import MicrogridNetwork, homes_at_buses, shaped
from coordination.microgrids.offline import Hindsight
from coordination.microgrids.outcome import BalancingResult
from coordination.microgrids.slot import Lines, Slot
from coordination.microgrids.trading import Preferences
from dispatch.model.tariffs import Period, TimeOfUse
from dispatch.solver.problem import SolveError
from feeders.arrays import Floats
from feeders.clock import parse_time
from pipelines.terminal import notice, show_table

SLOT = pd.Timedelta(minutes=15)
TARIFF = TimeOfUse(
    buy_per_kwh=0.22,
    sell_per_kwh=0.05,
    buy_periods=(Period(start="15:00", end="21:00", price_per_kwh=0.45),),
)
PV_SHARE = 0.6
HEADROOMS = (0.5, 0.25, 0.1)
"""How far every rating lies above the tightest that the offline optimum can meet."""
_CAUSAL: dict[Method, str] = {"spread": "", "paper": "paper_", "naive": "naive_"}
_LINE_TRIALS = (9, "synthetic"), (12, "measured"), (16, "measured"), (20, "synthetic")


@dataclass(frozen=True, eq=False)
class Trial:
    slot: Slot
    lines: Lines
    load_kw: Floats
    pv_kw: Floats

    def run(self, method: Method, preferences: Preferences | None = None) -> BalancingResult:
        return balance(self.slot, self.lines, self.load_kw, self.pv_kw, method, preferences)

    def limited(self, limit_kw: Floats) -> "Trial":
        return replace(self, lines=replace(self.lines, limit_kw=limit_kw))

    def peaks_kw(self, method: Method) -> Floats:
        return np.asarray(abs(self.lines.flow(self.run(method).drawn_kw)).max(axis=0))

    def least_factor(self, limit_kw: dict[int, float]) -> float:
        """The least multiple of these branches' limits that the offline optimum can meet."""
        model = Hindsight(self.slot, self.lines, self.load_kw, self.pv_kw)
        factor, flow = model.problem.variables(1), self.lines.flow
        every_flow_kw = model.add_flows() if len(limit_kw) == len(flow.ptdf) else None
        for branch, limit in limit_kw.items():
            shares = map(mul, model.drawn_kw, flow.ptdf[branch])
            flow_kw = every_flow_kw[branch] if every_flow_kw else sum(shares, flow.idle_kw[branch])
            model.problem.at_most(flow_kw / limit, factor)
            model.problem.at_least(flow_kw / limit, -factor)
        model.problem.minimise(factor)
        return float(model.problem.solve(time_limit_s=600, gap=1e-5)[factor][0])

    def bottleneck_kw(self) -> Floats:
        """The three busiest lines, halfway between our own peak and the least that hindsight
        needs: so they bind, and the offline optimum is feasible."""
        peak_kw, limit_kw = self.peaks_kw("spread"), self.lines.limit_kw.copy()
        busiest = np.argsort(-peak_kw)[:3]
        factor = self.least_factor({branch: peak_kw[branch] for branch in busiest})
        limit_kw[busiest] = peak_kw[busiest] * (1 + factor) / 2
        return limit_kw


class Case:
    """A grid with its microgrids, planned for one day."""

    def __init__(self, name: str, pool: Homes, midnight: pd.Timestamp) -> None:
        self.name, self.grid, self.midnight = name, reference_grid(name), midnight
        self._seed = 24 * midnight.toordinal()
        sizes = homes_at_buses(self.grid, PAPER_HOMES[name])
        self.district = MicrogridNetwork.of(self.grid, sizes, pool, PV_SHARE)
        self.lines = Lines.of(self.grid.rated(1e9), self.district.buses, rating_share=1e6)
        self._forecast = cache(partial(self.district.day_ahead, midnight, SLOT, TARIFF))
        self.plan, self._minutes = self.planned(Equipment()), one_minute()

    def planned(self, equipment: Equipment, pv_quantile: float = 0.5) -> list[Slot]:
        return plan_day(equipment, self.district.homes, self._forecast(pv_quantile=pv_quantile))

    def trial(
        self,
        hour: int,
        slices: int,
        swings: str = "measured",
        pv_of_forecast: float | None = None,
        plan: list[Slot] | None = None,
    ) -> Trial:
        """The slot at `hour`, with the metered energies or else the forecast's."""
        slot, step = (plan or self.plan)[4 * hour], SLOT / slices
        means = self.district.actual(self.midnight + 4 * hour * SLOT, SLOT, step)
        if pv_of_forecast is not None:
            ones = np.ones((slices, 1))
            means = ones * slot.load_kw, ones * slot.pv_kw * pv_of_forecast
        factors = (
            self._measured(hour, slices)
            if swings == "measured"
            else self.district.swings(slices, step, seed=self._seed + hour)
        )
        load_kw, pv_kw = (shaped(*each, slices) for each in zip(means, factors, strict=True))
        return Trial(slot, self.lines, load_kw, pv_kw)

    def _measured(self, hour: int, slices: int) -> tuple[Floats, Floats]:
        """Each home takes a measured quarter hour from near that time; each microgrid, 5 roofs."""
        rng, (loads, roofs) = np.random.default_rng(self._seed + hour), self._minutes
        minutes, at = 60 * hour + np.arange(16)[:, None], np.arange(slices) * 15 / slices

        def mixed(table: Floats, count: int, spread: int) -> Floats:
            rows = minutes + rng.integers(-spread, spread + 1, count)
            shape = table[rows, rng.integers(table.shape[1], size=count)].mean(axis=1)
            return np.asarray(np.interp(at, np.arange(16), shape + 1e-3))

        homes = self.district.homes
        load = np.column_stack([mixed(loads, count, 60) for count in homes])
        return load, np.column_stack([mixed(roofs, 5, 0) for _ in homes])


def shortfall(case: Case) -> Iterator[dict[str, Any]]:
    """PV 10% under its forecast."""
    for slices, swings in (
        (900, "measured"),
        (900, "synthetic"),
        (60, "measured"),
        (60, "synthetic"),
    ):
        trial = case.trial(12, slices, swings, pv_of_forecast=0.9)
        methods: list[Method] = [*_CAUSAL]
        methods += ["offline"] if slices == 60 else []
        peaks = {each: trial.run(each).figures()["peak_deviation_kw"] for each in methods}
        row = {"grid": case.name, "slice_s": 900 // slices, "swings": swings}
        yield row | peaks | {"ratio": peaks["spread"] / peaks["paper"]}


def bottlenecks(case: Case) -> Iterator[dict[str, Any]]:
    for hour, swings in _LINE_TRIALS:
        loose = case.trial(hour, 60, swings)
        yield {"grid": case.name, "hour": hour, **_compared(loose, loose.bottleneck_kw())}


def every_line_tight(case: Case) -> Iterator[dict[str, Any]]:
    """All ratings in proportion to naive control's peaks, close to what only hindsight can meet."""
    for hour, swings in _LINE_TRIALS:
        loose = case.trial(hour, 60, swings)
        peak_kw = np.maximum(loose.peaks_kw("naive"), 1.0)
        try:
            tightest_kw = peak_kw * loose.least_factor(dict(enumerate(peak_kw)))
        except SolveError as error:
            notice(f"{case.name} at {hour}:00 is left out: no tightest ratings found ({error})")
            continue
        for headroom in HEADROOMS:
            yield {"headroom": headroom, **_compared(loose, tightest_kw * (1 + headroom))}


def _compared(loose: Trial, limit_kw: Floats) -> dict[str, Any]:
    """Each causal method within these limits. The offline optimum is known to keep them."""
    row: dict[str, Any] = {"binds": bool((loose.peaks_kw("spread") > limit_kw + 1e-3).any())}
    for method, prefix in _CAUSAL.items():
        outcome = loose.limited(limit_kw).run(method)
        row[f"{prefix}violations"] = _violations(outcome)
        row[f"{prefix}overload_kw"] = outcome.overload_kw.max()
    return row


def _violations(outcome: BalancingResult) -> int:
    figures = outcome.figures()
    kinds = "overloaded_slices", "device_violations", "stores_off_plan"
    return int(sum(figures[kind] for kind in kinds))


def speed(case: Case) -> dict[str, Any]:
    """900 slices with every home's EV plugged in; then with binding lines and preferences too."""
    plan = case.planned(Equipment(evs=(ParkedEVs(share=1.0),)))
    loose, coarse = case.trial(12, 900, plan=plan), case.trial(12, 60, plan=plan)
    tight = loose.limited(coarse.bottleneck_kw())
    distance_km = case.grid.distances_km(case.district.buses)
    near = Preferences(distance_km / distance_km.max(), np.zeros(len(distance_km)))
    return {
        "grid": case.name,
        "microgrids": len(case.district.homes),
        "homes": int(case.district.homes.sum()),
        "loose_s": best_seconds(lambda: loose.run("spread"), 2),
        "tight_s": best_seconds(lambda: tight.run("spread"), 2),
        "with_preferences_s": best_seconds(lambda: tight.run("spread", near), 1),
        "violations": _violations(tight.run("spread")),
        "dc_error_mw": dc_error_mw(case.grid),
    }


def low_quantile(case: Case) -> Iterator[dict[str, Any]]:
    """The metered day from 08:00 to 17:00, a slot an hour, against plans on three quantiles."""
    for level in 0.5, 0.25, 0.1:
        plan = case.planned(Equipment(), level)
        day = BalancingResult.joined(
            [case.trial(hour, 60, plan=plan).run("spread") for hour in range(8, 17)]
        )
        shown = "peak_deviation_kw", "rms_deviation_kw", "curtailed_kwh"
        yield {"pv_quantile": level, **{name: day.figures()[name] for name in shown}}


def run(day: str = "2013-01-22") -> dict[str, Any]:
    midnight = parse_time(day).normalize()
    pool = ausgrid(midnight - 35 * DAY, midnight + DAY)
    cases = [Case(name, pool, midnight) for name in PAPER_HOMES]
    speeds = pd.DataFrame(map(speed, cases))
    show_table(speeds, "900 one-second slices", {"dc_error_mw": ".0e"})
    peaks, lines, stress = (
        pd.DataFrame(row for case in cases for row in rows(case))
        for rows in (shortfall, bottlenecks, every_line_tight)
    )
    show_table(peaks, "Largest deviation in kW, with PV 10% under forecast")
    show_table(lines, "Three binding lines")
    by_headroom = stress.groupby("headroom", sort=False, as_index=False).agg(
        trials=("binds", "size"),
        binding=("binds", "sum"),
        failed=("violations", np.count_nonzero),
        violations=("violations", "sum"),
        overload_kw=("overload_kw", "max"),
        paper_failed=("paper_violations", np.count_nonzero),
        paper_overload_kw=("paper_overload_kw", "max"),
        naive_failed=("naive_violations", np.count_nonzero),
        naive_overload_kw=("naive_overload_kw", "max"),
    )
    show_table(by_headroom, "Every line close to the least that hindsight needs")
    show_table(pd.DataFrame(low_quantile(cases[-1])), "CINELDI: planning on a low PV quantile")
    return {
        "seconds": speeds["tight_s"].iloc[-1],
        "peak_ratio": peaks["ratio"].max(),
        "violations": sum(table["violations"].sum() for table in (lines, speeds, stress)),
        "failed_tight_trials": by_headroom["failed"].sum(),
        "peak_deviation_kw": peaks.query("slice_s == 15").to_dict("records"),
        "binding_trials": lines["binds"].sum(),
        "dc_error_mw": speeds["dc_error_mw"].max(),
        "every_line_tight": by_headroom.to_dict("records"),
    }
