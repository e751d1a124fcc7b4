"""The size of a district's heat store: found on clustered steps, then checked hour by hour.

Sizing sees whole years of weather by its nature, and so does the check. A store of this size is
enough for an operator who knows the year ahead; one who works from forecasts needs more.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated

import pandas as pd
from pydantic import Field

from dispatch.applications.heat_sizing.district import District
from dispatch.applications.heat_sizing.programme import Question
from dispatch.applications.heat_sizing.search import Answer, answer, cheapest, search
from dispatch.model.parameters import Parameters, Positive
from dispatch.solver.problem import InfeasibleError, SolveError
from feeders.display.cards import Card, Shown
from feeders.errors import InputError

YEAR_HOURS = 8_760
_SLIGHT_GROWTH = 1.05


class Method(Parameters):
    """How the size is found."""

    steps: Annotated[int, Field(ge=1, le=YEAR_HOURS)] = 1_252
    """What 8,760 hours are clustered to."""
    gap: Annotated[float, Field(ge=1e-4, le=0.5)] = 0.01
    """How far above the least possible size the answer may be, as a share of it."""
    time_limit_s: Positive = 120.0
    """The time allowed for each solve."""
    remedy: bool = True
    """Grow a store that leaves heat unmet in the hourly replay."""


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Shown):
    """One store for all the years.

    Attributes:
        clustered_kwh: the largest of the years' sizes on clustered steps.
        size_kwh: that, grown by the remedy if its replay left heat unmet.
        years: a row for each year; `clustered_unmet_kwh` is the replay of `clustered_kwh`, and
            `unmet_kwh` that of `size_kwh`.
        schedules: each year's hours with a store of `size_kwh`.
    """

    clustered_kwh: float
    size_kwh: float
    years: pd.DataFrame
    schedules: dict[str, pd.DataFrame]

    def _card(self) -> Card:
        return Card("Sizing", {"size (kWh)": self.size_kwh, "years": len(self.years)})

    def _table(self) -> pd.DataFrame:
        return self.years


def size_heat_store(
    district: District,
    years: Mapping[str, pd.DataFrame],
    demand_response: bool = False,
    method: Method | None = None,
) -> Sizing:
    """The smallest store with which wind alone heats the district in every one of the years.

    Each year is hourly weather: `outdoor_c`, `wind_m_per_s` or `wind_kw`, and optionally
    `sun_w_per_m2` and `gains_w_per_m2`.
    """
    method = method or Method()
    if not years:
        raise InputError("sizing needs a year of weather")
    hourly, rows = {}, {}
    for name, weather in years.items():
        hourly[name] = Question(district, district.steps(weather), demand_response)
        steps = district.steps(weather, max(round(method.steps * len(weather) / YEAR_HOURS), 1))
        rows[name] = _size_year(name, replace(hourly[name], steps=steps), method)
    size_kwh = clustered_kwh = max(row["clustered_kwh"] for row in rows.values())
    final = replays = {name: _replay(name, hourly[name], size_kwh, method) for name in years}
    if method.remedy:
        final = {
            name: _grown(hourly[name], replay, method) if replay.unmet_kwh else replay
            for name, replay in replays.items()
        }
        size_kwh = max(size_kwh, *(each.size_kwh for each in final.values()))
        for name, known in final.items():
            # A schedule suits any larger store, unless the starting charge grows with the size.
            carries_over = district.store.initial_soc is None and not known.unmet_kwh
            if known.size_kwh != size_kwh and not carries_over:
                final[name] = _replay(name, hourly[name], size_kwh, method)
    for name, row in rows.items():
        row |= {"clustered_unmet_kwh": replays[name].unmet_kwh} | _totals(final[name])
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")
    return Sizing(clustered_kwh, size_kwh, table, {name: final[name].schedule for name in years})


def _size_year(name: str, question: Question, method: Method) -> dict[str, float]:
    started = time.perf_counter()
    try:
        found = search(question, method.gap, method.time_limit_s)
    except SolveError as error:
        raise InputError(f"{name}: {_obstacle(question, error, method)}") from None
    seconds = time.perf_counter() - started
    # A limit on curtailment can call for a larger store, whose leak then uses up the wind.
    floor_kwh = found.bound_kwh
    if _totals(found)["curtailed_share"] > question.district.most_curtailed - 1e-3:
        with suppress(SolveError):
            _, unlimited = cheapest(_unlimited(question), method.time_limit_s)
            floor_kwh = unlimited.cost
    return {
        "steps": len(question.steps.hours),
        "clustered_kwh": found.size_kwh,
        "gap": found.gap,
        "seconds": seconds,
        "for_curtailment_kwh": max(found.bound_kwh - floor_kwh, 0.0),
    }


def _unlimited(question: Question) -> Question:
    return replace(question, district=question.district.model_copy(update={"most_curtailed": 1.0}))


def _obstacle(question: Question, error: SolveError, method: Method) -> str:
    if not isinstance(error, InfeasibleError):
        return (
            f"the solver found no schedule ({error}); "
            "raise method.time_limit_s, or lower method.steps"
        )
    steps = question.steps
    sums = f"{steps.wind_kwh / 1e3:,.0f} MWh of wind for {steps.heat_kwh / 1e3:,.0f} MWh of heat"
    with suppress(SolveError):
        cheapest(_unlimited(question), method.time_limit_s)
        if question.district.most_curtailed < 1:
            return (
                f"with {sums}, no store keeps curtailment to "
                f"{question.district.most_curtailed:.0%}; raise district.most_curtailed"
            )
    return (
        f"no store is large enough, with {sums}; raise district.wind.rated_kw, "
        "or see the store's losses and limits on power"
    )


def _replay(name: str, hourly: Question, size_kwh: float, method: Method) -> Answer:
    """Every hour with a store of this size, run so as to leave least heat unmet."""
    try:
        return search(replace(hourly, size_kwh=size_kwh), method.gap, method.time_limit_s)
    except SolveError as error:
        cause = (
            "the wind cannot bring it back to its starting charge; see district.store.initial_soc"
            if isinstance(error, InfeasibleError)
            else f"the solver stopped ({error}); raise method.time_limit_s"
        )
        raise InputError(f"{name}: replaying a store of {size_kwh:,.0f} kWh, {cause}") from None


def _grown(hourly: Question, replay: Answer, method: Method) -> Answer:
    """A store that meets every hour; the replay itself if none is found.

    The replay's binaries already suit the worst spell, so one linear programme mends a slight
    shortfall. A larger one gets the whole search.
    """
    found = []
    with suppress(SolveError):
        found.append(answer(*cheapest(hourly, method.time_limit_s, replay.binaries), 0.0))
    if not found or found[0].size_kwh > _SLIGHT_GROWTH * replay.size_kwh:
        with suppress(SolveError):
            found.append(search(hourly, method.gap, method.time_limit_s))
    return min(found, key=lambda each: each.size_kwh, default=replay)


def _totals(found: Answer) -> dict[str, float]:
    schedule = found.schedule
    kwh = schedule.mul(schedule["hours"], axis=0).sum()
    return {
        "unmet_kwh": found.unmet_kwh,
        "heat_kwh": kwh["demand_kw"],
        "wind_kwh": kwh["wind_kw"],
        "curtailed_share": kwh["curtailed_kw"] / max(kwh["wind_kw"], 1.0),
        "from_rock_kwh": schedule["from_rock_kw"].clip(lower=0) @ schedule["hours"],
    }
