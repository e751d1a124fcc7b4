"""EMHASS against the default policy, on the same homes, battery and tariffs, in our replay.

`python -m benchmarks emhass [DAYS]` runs four Ausgrid homes, each for DAYS from the second Monday
of a season of 2012-13. Every battery starts and ends full. EMHASS plans 24 hours ahead at every
half hour, on its own forecasts and then on ours. `emhass tune` compares ways of setting it up on
earlier days, and `emhass check` gives it the true future.

Its `typical` load comes from a stock household by default; here it gets the home's own last year.
It takes PV and prices from web services, for which its `naive` method, yesterday, stands in.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from benchmarks._homes import ausgrid
from benchmarks._support import market_files
from benchmarks.households import BATTERY, TARIFFS
from dispatch.model.site import Site, SiteState
from dispatch.policies.catalog import make_policy
from dispatch.policies.forecasts import SiteForecasts, corrected
from dispatch.policies.net_load import NET_SIGNS, draw_paths
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, Policy
from dispatch.simulation.replaying import replay
from feeders.arrays import Floats
from feeders.clock import parse_time
from feeders.errors import InputError
from feeders.reading import read
from forecasting.history import history_of
from pipelines.terminal import progress, show_table


class Setup(NamedTuple):
    """What a user of EMHASS has to choose.

    Attributes:
        orders: how its plan reaches the inverter; see `_setpoint`.
        final_soc: the charge at the end of each plan.
        reward: the share of the buying price that any charge above that is worth. At zero the
            final charge is met exactly.
        load: its method of forecasting the load.
    """

    orders: Literal["fixed", "modes", "modes without hold"] = "modes"
    final_soc: float = 0.1
    reward: float = 0.5
    load: Literal["typical", "naive"] = "typical"


CANDIDATES = {
    "modes": Setup(),
    "fixed power": Setup(orders="fixed"),
    "no hold": Setup(orders="modes without hold"),
    "end at 60%": Setup(final_soc=0.6, reward=0.0),
    "naive load": Setup(load="naive"),
}
CHOSEN = dict.fromkeys(TARIFFS, CANDIDATES["modes"]) | {"wholesale": CANDIDATES["end at 60%"]}
"""The best for each tariff in `emhass tune`."""
SCORED = {1 / 8: "2012-07-09", 3 / 8: "2012-10-08", 5 / 8: "2013-01-14", 7 / 8: "2013-04-08"}
"""The homes at these quantiles of consumption before July 2012, and the first day of each."""
EARLIER = {1 / 2: "2012-03-12"}
_DAYS = 3
_DAY, _HISTORY, _YEAR = (pd.Timedelta(days=days) for days in (1, 60, 365))
_STEPS = 48
_IDLE_KW = 0.01
_OUR_FORECASTS = SiteForecasts({}, horizon_hours=24, refresh_hours=1, picks_models=True)


class Case(NamedTuple):
    """A home and its days. `year_kw` is its load in the year before them."""

    conditions: Conditions
    start: pd.Timestamp
    days: int
    year_kw: Floats


@dataclass
class Worker:
    """The process that runs EMHASS, its processor time in our calls, and how its solves ended."""

    process: subprocess.Popen[str]
    seconds: float = 0.0
    statuses: Counter[str] = field(default_factory=Counter)

    def ask(self, call: str, **arguments: Any) -> dict[str, Any]:
        requests, answers = self.process.stdin, self.process.stdout
        assert requests and answers
        request = json.dumps({"call": call, **arguments}, default=np.ndarray.tolist)
        print(request, file=requests, flush=True)
        if not (line := answers.readline()):
            raise InputError("EMHASS stopped; its own message is above")
        answer: dict[str, Any] = json.loads(line)
        self.seconds += answer["seconds"]
        if "status" in answer:
            self.statuses[answer["status"]] += 1
        return answer


@contextmanager
def _worker() -> Iterator[Worker]:
    python = Path(os.environ.get("GRIDCAST_EMHASS_ENV", ".venv/emhass"), "bin", "python")
    if not python.exists():
        raise InputError(f"{python}: not found; run `make emhass`, or set GRIDCAST_EMHASS_ENV")
    command = [str(python), "-I", str(Path(__file__).with_name("_emhass_worker.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as one:
        yield Worker(one)


@dataclass
class Emhass:
    """Follows the first step of EMHASS's `perform_naive_mpc_optim`. One object serves one case."""

    worker: Worker
    case: Case
    setup: Setup
    forecasts: Literal["its own", "ours", "the true future"]
    memory: Memory = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"EMHASS on {self.forecasts}"

    @property
    def sees_future(self) -> bool:
        return self.forecasts == "the true future"

    def decide(self, now: Moment) -> Setpoint:
        if "first" not in self.memory:
            self.memory["first"] = now.position
            self.worker.ask(
                "configure", settings=_settings(now, self.setup), timezone=now.place.timezone
            )
        ahead = slice(now.position, now.position + _STEPS)
        load_kw, pv_kw, spot = self._expected(now)
        series = {
            "load": load_kw * 1000,
            "pv": pv_kw * 1000,
            "unit_load_cost": now.rates.buy(spot, ahead),
            "unit_prod_price": now.rates.sell(spot, ahead),
        }
        # It mixes the latest readings into its own forecasts, but not into those passed to it.
        mixed = ("load", "pv") if self.forecasts == "its own" else ()
        latest = {name: now.past(f"{name}_kw")[-1] * 1000 for name in mixed}
        soc = min(max(now.state.battery_kwh / BATTERY.capacity_kwh, BATTERY.reserve_soc), 1.0)
        options: dict[str, Any] = {"soc_init": soc, "soc_final": self.setup.final_soc}
        if now.demand:
            options["current_period_peak"] = now.peaks_kw[0] * 1000
            options["capacity_charge_window"] = 1.0 * (now.demand[0].half_hour[ahead] >= 0)
        later = self.memory["first"] + self.case.days * _STEPS - now.position - 1
        if self.sees_future and later < _STEPS:  # perfect foresight plans for the ending too
            options.update(soc_target=1.0, soc_target_timestep=later)
        plan = self.worker.ask(
            "plan", time=now.time.isoformat(), series=series, latest=latest, options=options
        )
        if "P_batt" not in plan:
            return Setpoint.self_consumption("EMHASS found no plan")
        setpoint = _setpoint(now, self.setup, -plan["P_batt"] / 1000, plan["P_grid"] / 1000)
        is_paying_to_export = series["unit_prod_price"][0] < 0
        return setpoint._replace(meter_floor_kw=0.0) if is_paying_to_export else setpoint

    def _expected(self, now: Moment) -> tuple[Floats, Floats, Floats]:
        """The next day's load, PV and spot price."""
        if self.forecasts == "ours":
            return _our_forecasts(now, self.memory)
        if self.sees_future:
            values, ahead = self.case.conditions.values, slice(now.position, now.position + _STEPS)
            return values["load_kw"][ahead], values["pv_kw"][ahead], values["price"][ahead]
        spot = np.zeros(_STEPS)
        if now.rates.follows_spot:
            spot = np.append(now.price, self._naive(now, "price")[1:])
        is_naive = self.setup.load == "naive"
        load_kw = self._naive(now, "load_kw") if is_naive else self._typical(now)
        return load_kw, self._naive(now, "pv_kw"), spot

    def _naive(self, now: Moment, name: str) -> Floats:
        past = now.past(name)[-3 * _STEPS :]
        return np.array(self.worker.ask("naive", time=now.time.isoformat(), past=past)["values"])

    def _typical(self, now: Moment) -> Floats:
        if "typical" not in self.memory:
            self.memory["typical"] = self.worker.ask(
                "typical",
                time=now.time.isoformat(),
                past=self.case.year_kw,
                days=self.case.days + 1,
            )["values"]
        return np.array(self.memory["typical"][now.position - self.memory["first"] :][:_STEPS])


def _our_forecasts(now: Moment, memory: Memory) -> tuple[Floats, Floats, Floats]:
    """The means of the net load's paths and of the price, as the default policy forecasts them."""
    held = {name: _OUR_FORECASTS.latest(now, name, memory) for name in NET_SIGNS}
    net_kw = draw_paths(now, held, np.zeros(_STEPS)).ahead(now).mean(axis=0)
    spot = np.zeros(_STEPS)
    if now.rates.follows_spot:
        spot = corrected(now, _OUR_FORECASTS.mean(now, "price", _STEPS, memory), 0)
    return net_kw.clip(0), (-net_kw).clip(0), spot


def _settings(now: Moment, setup: Setup) -> dict[str, Any]:
    """Where EMHASS must leave its defaults to describe our site."""
    store = now.physics.battery
    per_kw = sum(one.price_per_kw_day * one.days[now.position] for one in now.demand)
    return {
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "number_of_deferrable_loads": 0,
        "num_threads": 1,
        "maximum_power_from_grid": 20_000,
        "maximum_power_to_grid": 20_000,
        "battery_nominal_energy_capacity": store.capacity_kwh * 1000,
        "battery_charge_power_max": store.charge_kw * 1000,
        # It takes the losses off this limit, whereas ours is at the terminals.
        "battery_discharge_power_max": store.discharge_kw * 1000 / store.discharge_efficiency,
        "battery_charge_efficiency": store.charge_efficiency,
        "battery_discharge_efficiency": store.discharge_efficiency,
        "battery_minimum_state_of_charge": BATTERY.reserve_soc,
        "battery_maximum_state_of_charge": 1.0,
        "battery_soc_final_reward_factor": setup.reward,
        "weight_battery_discharge": store.wear_cost_per_kwh,
        "capacity_cost_per_kw": float(per_kw),
    }


def _setpoint(now: Moment, setup: Setup, battery_kw: float, grid_kw: float) -> Setpoint:
    """The planned power, or else the inverter's mode that the plan implies.

    The modes are self-consumption, but for a charge from the grid, a discharge to it, or a hold
    while the plan imports. They keep the meter under the planned peak in a demand window.
    """
    if setup.orders == "fixed":
        return Setpoint.fixed(battery_kw)
    lowest_kw, highest_kw, cap_kw = -math.inf, math.inf, math.inf
    if grid_kw > _IDLE_KW and (battery_kw > _IDLE_KW or setup.orders == "modes"):
        lowest_kw = battery_kw
    elif grid_kw < -_IDLE_KW and battery_kw < -_IDLE_KW:
        highest_kw = battery_kw
    if now.demand and now.demand[0].half_hour[now.position] >= 0:
        cap_kw = max(grid_kw, now.peaks_kw[0])
    return Setpoint(battery_kw, lowest_kw, highest_kw, meter_cap_kw=cap_kw)


def run(what: str = str(_DAYS)) -> dict[str, float]:
    if what not in ("tune", "check") and not (what.isdigit() and 0 < int(what) <= 14):
        raise InputError("usage: emhass [DAYS | tune | check], with at most 14 days")
    with _worker() as worker:
        cases = _cases(SCORED, int(what)) if what.isdigit() else _cases(EARLIER, _DAYS)
        for tariff in TARIFFS:  # compiles our kernels, as EMHASS's imports are not timed either
            for policy in _references().values():
                _cost(cases[0]._replace(days=1), tariff, policy)
        rows = [
            row
            for case, tariff in progress([(case, name) for case in cases for name in TARIFFS])
            for row in _rows(worker, case, tariff, _entrants(what, worker, case, tariff))
        ]
    table = pd.DataFrame(rows)
    savings = table.pivot_table("saving", "policy", "tariff", sort=False)
    savings["seconds"] = table.groupby("policy")["seconds"].sum()
    title = f"Mean saving in {cases[0].days} days ($), and processor seconds in all"
    show_table(savings.reset_index(), title, dict.fromkeys(savings, "z.2f"))
    solves = worker.statuses.total()
    return {
        **{f"{column} {policy}": value for (policy, column), value in savings.stack().items()},
        "solves": solves,
        "solves not optimal": solves - worker.statuses["Optimal"],
    }


def _cases(starts: dict[float, str], days: int) -> list[Case]:
    homes, cases = ausgrid(), []
    prices = history_of(read(market_files("NSW1", 2012, 2013)), "price")
    by_use = homes.load_kw[: parse_time("2012-07-01")].mean().sort_values().index
    for quantile, date in starts.items():
        home, start = by_use[int(quantile * len(by_use))], parse_time(date)
        load_kw, pv_kw = homes.load_kw[home], homes.pv_kw[home]
        span = slice(start - _HISTORY, start + (days + 1) * _DAY)
        conditions = Conditions(prices, load_kw[span], pv_kw[span], place=homes.place)
        cases.append(Case(conditions, start, days, load_kw[start - _YEAR : start].to_numpy()[:-1]))
    return cases


def _references() -> dict[str, Policy]:
    names = "default", "self-consumption", "perfect-foresight"
    return {name: make_policy(name) for name in names}


def _entrants(what: str, worker: Worker, case: Case, tariff: str) -> dict[str, Policy]:
    if what == "tune":
        return {name: Emhass(worker, case, one, "its own") for name, one in CANDIDATES.items()}
    setup = CHOSEN[tariff]
    if what == "check":
        peers = [Emhass(worker, case, setup._replace(orders="fixed"), "the true future")]
    else:
        peers = [Emhass(worker, case, setup, "its own"), Emhass(worker, case, setup, "ours")]
    return {**{peer.name: peer for peer in peers}, **_references()}


def _rows(
    worker: Worker, case: Case, tariff: str, entrants: dict[str, Policy]
) -> Iterator[dict[str, Any]]:
    without = _cost(case, tariff, make_policy("no-battery"), final_kwh=0.0)
    for name, policy in entrants.items():
        started = time.process_time() + worker.seconds
        saving = without - _cost(case, tariff, policy)
        seconds = time.process_time() + worker.seconds - started
        yield {"tariff": tariff, "policy": name, "saving": saving, "seconds": seconds}


def _cost(
    case: Case, tariff: str, policy: Policy, final_kwh: float = BATTERY.capacity_kwh
) -> float:
    site, full = Site(battery=BATTERY, tariff=TARIFFS[tariff]), SiteState(BATTERY.capacity_kwh)
    end = case.start + case.days * _DAY
    result = replay(site, case.conditions, policy, case.start, end, state=full, final_kwh=final_kwh)
    if result.final_state.battery_kwh < final_kwh - 1e-3:
        raise RuntimeError(f"{policy.name} did not end full, so its saving is not comparable")
    return result.cost
