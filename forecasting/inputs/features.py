"""Model inputs for (origin, lead) pairs. Training and prediction use this same code."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.exogenous import Columns, input_features
from forecasting.inputs.profiles import Profiles
from forecasting.inputs.scale import Scale

_ANCHORS = ("yesterday", "last_week", "last_like_day", "like_days", "week", "month")
_LEVELS = (
    *_ANCHORS,
    "two_days",
    "three_days",
    "two_weeks",
    "week_low",
    "week_high",
    "month_low",
    "month_high",
)
_RANGES = ("week_low", "week_high", "month_low", "month", "month_high")


@dataclass(frozen=True, eq=False)
class Features:
    """Columns that broadcast to (origins, leads). Values of the target are scores on `scale`.

    Attributes:
        levels: guesses at the target: recent values, earlier days, and others' forecasts.
        signals: everything else that a linear model can use.
        context: what only a non-linear model can use, such as the hour.
    """

    origins: Ints
    leads: Ints
    scale: Scale
    levels: Columns
    signals: Columns
    context: Columns

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.origins), self.leads.shape[-1]

    def targets(self, past: HistoryArrays) -> tuple[Floats, Floats]:
        """The scores that came to pass, and their weights: zero in gaps and beyond the origin."""
        times = self.origins[:, None] + self.leads
        reached = np.minimum(times, past.end - 1)
        return self.scale.forward(past.values[reached]), past.weight[reached] * (times < past.end)

    def in_single_precision(self) -> "Features":
        return self._changed(lambda column: column.astype(np.float32))

    def pairs(self, rows: Ints, columns: Ints) -> "Features":
        """One lead for each of some origins, by their places in `origins` and `leads`."""
        chosen = self._changed(lambda one: np.broadcast_to(one, self.shape)[rows, columns][:, None])
        return replace(chosen, origins=self.origins[rows], leads=self.leads[columns][:, None])

    def _changed(self, change: Callable[[Floats], Floats]) -> "Features":
        levels, signals, context = (
            {name: change(column) for name, column in group.items()}
            for group in (self.levels, self.signals, self.context)
        )
        return replace(self, levels=levels, signals=signals, context=context)


def features(past: HistoryArrays, origins: Ints, leads: Ints) -> Features:
    """Inputs for each of `leads` from each of `origins`, both in rising order."""
    return _features(past, origins, leads, *_basis(past, origins))


def _basis(past: HistoryArrays, origins: Ints) -> tuple[Scale, Profiles]:
    is_habit = past.history.kind == "load"
    return Scale.of_target(past, origins), Profiles(past, past.values, origins, local=is_habit)


def _features(
    past: HistoryArrays, origins: Ints, leads: Ints, scale: Scale, profiles: Profiles
) -> Features:
    column = origins[:, None]
    levels = _earlier_days(profiles, scale, column, leads)
    recent, signals, context = _last_day(past, profiles, scale, column)
    levels |= recent
    signals |= _recent_rank(past, profiles, scale, column, levels)
    _add_calendar(past, column, leads, signals, context)
    signals |= input_features(past, scale, origins, leads, levels["week"])
    return Features(origins, leads, scale, levels, signals, context)


@lru_cache(maxsize=1)
def latest_features(past: HistoryArrays) -> Features:
    """Inputs for every lead from the origin; an ensemble's members share the one result."""
    return _features(past, np.array([past.end]), np.arange(past.steps), *_latest_basis(past))


def latest_spread(past: HistoryArrays) -> tuple[Scale, Columns]:
    """Those of `latest_features` that set a forecast's width, at a fraction of the cost."""
    scale, profiles = _latest_basis(past)
    origin, leads = np.array([[past.end]]), np.arange(past.steps)
    ranges = scale.forward_each([profiles.at(name, origin, leads) for name in _RANGES])
    day = scale.forward(past.values[origin - np.arange(1, max(past.per_day, 3) + 1)])
    return scale, dict(zip(_RANGES, ranges, strict=True)) | _volatility(past, day)


@lru_cache(maxsize=1)
def _latest_basis(past: HistoryArrays) -> tuple[Scale, Profiles]:
    return _basis(past, np.array([past.end]))


def stacked(columns: Columns, shape: tuple[int, int]) -> np.ndarray:
    """The columns as one array of (features, origins, leads)."""
    table = np.empty((len(columns), *shape), np.float32)
    for layer, column in zip(table, columns.values(), strict=True):
        layer[...] = column
    return table


def _earlier_days(profiles: Profiles, scale: Scale, origins: Ints, leads: Ints) -> Columns:
    days = {name: profiles.at(name, origins, leads) for name in _LEVELS}
    for name in ("yesterday", "like_days", "week", "month"):
        days[f"{name}_smooth"] = profiles.smoothed(name, origins, leads)
    return dict(zip(days, scale.forward_each(list(days.values())), strict=True))


def _last_day(
    past: HistoryArrays, profiles: Profiles, scale: Scale, origins: Ints
) -> tuple[Columns, Columns, Columns]:
    """The latest values, and how they stand against what earlier days did at that time."""
    back = np.arange(1, max(past.per_day, 3) + 1)
    day = scale.forward(past.values[origins - back])
    anomaly = day - scale.forward(profiles.at("week", origins, -back))
    levels = {"last": day[:, :1], "second_last": day[:, 1:2], "third_last": day[:, 2:3]}
    signals, context = {}, _volatility(past, day)
    anchors = scale.forward_each([profiles.at(name, origins, -back[:2]) for name in _ANCHORS])
    for name, usual in zip(_ANCHORS, anchors, strict=True):
        signals[f"above_{name}"] = day[:, :1] - usual[:, :1]
        signals[f"rose_over_{name}"] = day[:, :1] - day[:, 1:2] - (usual[:, :1] - usual[:, 1:])
    for minutes in (30, 120, 360, 720, 1440):
        count = past.count(minutes)
        signals[f"anomaly_{minutes}"] = anomaly[:, :count].mean(axis=1, keepdims=True)
    for minutes in (60, 1440):
        count = past.count(minutes)
        levels[f"median_{minutes}"] = np.median(day[:, :count], axis=1, keepdims=True)
    levels["day_low"] = day.min(axis=1, keepdims=True)
    levels["day_high"] = day.max(axis=1, keepdims=True)
    # Where zero lies on this scale: prices gather there, and loads stop there.
    context["zero"] = scale.forward(np.zeros(1))
    return levels, signals, context


def _volatility(past: HistoryArrays, day: Floats) -> Columns:
    """The mean move from one interval to the next; `day` runs back from each origin."""
    moves = np.abs(np.diff(day))
    return {
        f"volatility_{minutes}": moves[:, : past.count(minutes)].mean(axis=1, keepdims=True)
        for minutes in (60, 1440)
    }


def _recent_rank(
    past: HistoryArrays, profiles: Profiles, scale: Scale, origins: Ints, levels: Columns
) -> Columns:
    """Where the last hours stood in the month's range for their time of day, carried to the target.

    Midday and evening prices move by very different amounts, but a windy day is low in both ranges.
    """
    back = np.arange(1, past.per_day + 1, past.count(15))
    month = [profiles.at(name, origins, -back) for name in ("month_low", "month", "month_high")]
    low, usual, high, seen = scale.forward_each([*month, past.values[origins - back]])
    ranks = np.tanh((seen - usual) / (high - low + 0.1))
    width = levels["month_high"] - levels["month_low"]
    return {
        f"standing_{hours}": width
        * np.average(ranks, 1, np.exp(-back / past.count(60 * hours)))[:, None]
        for hours in (1, 4, 24)
    }


def _add_calendar(
    past: HistoryArrays, origins: Ints, leads: Ints, signals: Columns, context: Columns
) -> None:
    calendar, times = past.calendar, origins + leads
    day_type = calendar.day_type
    weekday = np.where(calendar.holiday[times] > 0, 6, calendar.weekday[times])
    latest_seen = times - (leads // past.per_day + 1) * past.per_day
    signals |= {
        "saturday": 1.0 * (day_type[times] == 1),
        "sunday": 1.0 * (day_type[times] == 2),
        "friday": 1.0 * (weekday == 4),
        "holiday": calendar.holiday[times],
        "was_saturday": 1.0 * (day_type[latest_seen] == 1),
        "was_sunday": 1.0 * (day_type[latest_seen] == 2),
        "day_off_now": (day_type[origins - 1] > 0).astype(float),
    }
    season = 2 * np.pi / 365.25 * calendar.day_of_year[origins]
    context |= {
        "lead": leads.astype(float),
        "hour": calendar.hour[times],
        "origin_hour": calendar.hour[origins],
        "minute": calendar.hour[times] % 1,
        "weekday": weekday,
        "summer_time": calendar.utc_offset_hours[times],
        "season": np.cos(season),
    }
