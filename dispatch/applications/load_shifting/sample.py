"""Made-up homes with made-up habits, for trying load shifting without data."""

from dataclasses import dataclass

import numpy as np

from dispatch.applications.load_shifting.cycles import Cycle
from dispatch.applications.load_shifting.homes import MeteredHome
from feeders.arrays import Ints
from feeders.clock import MARKET_TZ, Time
from feeders.formats.load_shifting import Kind
from feeders.synthetic import START, synthetic_homes

_STEP_MIN = 5
_PER_HOUR = 60 // _STEP_MIN
_OTHER_SHARE = 0.5  # of a synthetic home's load; its own has appliances in it already


@dataclass(frozen=True)
class _Habit:
    """`phases` are minutes at kW. A run begins near one of `hours`, or else after a wash."""

    kind: Kind
    owned: float
    per_week: float
    hours: tuple[float, ...]
    phases: tuple[tuple[int, float], ...]


_HABITS = {
    "washing machine": _Habit("washer", 1, 4.5, (8, 11, 18), ((5, 0.1), (20, 2), (65, 0.2))),
    "tumble dryer": _Habit("dryer", 0.5, 2.5, (), ((60, 2.1), (15, 0.25))),
    "dishwasher": _Habit(
        "dishwasher", 0.8, 5, (13.5, 19.5, 20), ((10, 0.1), (15, 2), (45, 0.1), (15, 2), (10, 0.05))
    ),
    "vacuum cleaner": _Habit("attended", 1, 1.5, (7, 18), ((25, 1.1),)),
    "iron": _Habit("attended", 0.7, 1, (7, 20), ((5, 1.8), (30, 0.7))),
    "air conditioner": _Habit("climate", 0.6, 3, (15, 17.5), ((30, 1.5), (90, 0.8))),
}


def sample_homes(
    count: int, days: int, seed: int = 0, start: Time = START, timezone: str | None = None
) -> list[MeteredHome]:
    """Synthetic homes on five-minute steps, whose habits follow the clock of `timezone`."""
    other_kw, _ = synthetic_homes(count, days, seed, f"{_STEP_MIN}min", start)
    local = other_kw.index.tz_convert(timezone or MARKET_TZ)
    midnights = np.flatnonzero((local.hour == 0) & (local.minute == 0))
    homes = []
    for number, name in enumerate(other_kw.columns):
        cycles = _cycles(np.random.default_rng((seed, number)), midnights, len(local))
        home = MeteredHome(name, _OTHER_SHARE * other_kw[name], cycles)
        homes.append(MeteredHome(name, home.meter_kw + home.cycles_kw(), cycles))
    return homes


def _cycles(luck: np.random.Generator, midnights: Ints, length: int) -> tuple[Cycle, ...]:
    cycles: list[Cycle] = []
    for appliance, habit in _HABITS.items():
        if luck.random() > habit.owned:
            continue
        minutes, power_kw = np.transpose(habit.phases)
        profile_kw = np.repeat(power_kw, minutes.astype(int) // _STEP_MIN)
        if habit.hours:
            hours = luck.choice(habit.hours, len(midnights)) + luck.normal(0, 0.9, len(midnights))
            starts = midnights + (hours * _PER_HOUR).astype(int)
            chance = habit.per_week / 7
        else:
            washed = np.array([cycle.stop for cycle in cycles if cycle.kind == "washer"], int)
            starts = washed + luck.integers(1, _PER_HOUR, len(washed))
            chance = habit.per_week / _HABITS["washing machine"].per_week
        starts = starts[luck.random(len(starts)) < chance * luck.uniform(0.6, 1.3)]
        cycles += [
            Cycle(appliance, habit.kind, int(start), profile_kw * luck.uniform(0.85, 1.1))
            for start in starts[starts + len(profile_kw) <= length]
        ]
    return tuple(cycles)
