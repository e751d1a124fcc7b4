"""Features from every series but the target: observed, known ahead, issued, and the weather.

Each is a departure from what is usual for that input, and is NaN where the input is missing.
Models take NaN for no departure, so an input that is late, short or absent only costs accuracy.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import Filled, HistoryArrays
from forecasting.inputs.issued import Hourly, as_issued, extended, of_target
from forecasting.inputs.profiles import Profiles
from forecasting.inputs.scale import Scale
from forecasting.selection import CLOUD, GHI, TEMPERATURE, WEATHER, WIND
from forecasting.vintages import Vintages

Columns = dict[str, Floats]

UNSCALED = ("ahead", "forecast")
"""How the names of features begin that are in their input's own unit."""

_PLAIN_WEATHER = (TEMPERATURE, GHI, WIND, CLOUD)  # the rest act through the weather's effect alone
_CORRECTED = (
    "three_days",
    "last_like_day",
    "like_days",
    "week",
    "month",
    "month_low",
    "month_high",
)


class Ahead(NamedTuple):
    """An input that reaches past the origin.

    Attributes:
        at: its values for a column of origins and a row of leads, as each origin knew them.
        series: its value for each interval, as known when that interval began.
        is_major: it gets the full set of features.
    """

    at: Callable[[Ints, Ints], Floats]
    series: Filled
    is_major: bool


class _Read(NamedTuple):
    """What is read once for a history, since all of an ensemble's members ask for it.

    Attributes:
        latest: the values that the history's own origin knows, from two hours before it.
    """

    series: Filled
    latest: Floats


_READ: WeakKeyDictionary[HistoryArrays, dict[str, _Read]] = WeakKeyDictionary()


def inputs_ahead(past: HistoryArrays) -> list[Ahead]:
    """The known-ahead columns, the weather's effects, and the forecasts of other series."""
    found = [Ahead(partial(_read, one.values), one, True) for one in past.known_ahead.values()]
    skipped = {*of_target(past.history), *WEATHER} - {*_PLAIN_WEATHER}
    forecasts, kept = past.history.forecasts, _READ.setdefault(past, {})
    begun_ns = min((one.first_issue_ns for one in forecasts.values()), default=0)
    readers = {
        f"effect on {name}": (Hourly(past, partial(effect.at, past), begun_ns), True)
        for name, effect in past.effects.items()
    } | {
        name: (Hourly(past, partial(extended, past, name), one.first_issue_ns), False)
        for name, one in forecasts.items()
        if name not in skipped
    }
    for name, (reader, is_major) in readers.items():
        if name not in kept:
            latest = reader.at(np.array([[past.end]]), np.arange(-past.count(120), past.steps))
            kept[name] = _Read(past.filled(reader.series()), latest)
        at = partial(_looked_up, reader, kept[name].latest)
        found.append(Ahead(at, kept[name].series, is_major))
    return found


def _looked_up(reader: Hourly, latest: Floats, origins: Ints, leads: Ints) -> Floats:
    if len(origins) == 1 and origins.item() == reader.past.end:
        return latest[:, leads + reader.past.count(120)]
    return reader.at(origins, leads)


def effect_on_target(past: HistoryArrays) -> Ahead | None:
    return inputs_ahead(past)[len(past.known_ahead)] if "target" in past.effects else None


def input_features(
    past: HistoryArrays, scale: Scale, origins: Ints, leads: Ints, usual: Floats
) -> Columns:
    """`usual` is the target's profile of the last week, in scores."""
    groups = {}
    for number, observed in enumerate(past.observed.values()):
        groups[f"observed{number}"] = _observed(past, observed, origins, leads)
    for number, ahead in enumerate(inputs_ahead(past)):
        changes = (_major if ahead.is_major else _minor)(past, ahead, origins, leads)
        # Over the target's spread, a megawatt counts the same in a calm week as in a wild one.
        unit = np.where(ahead.series.is_fresh[origins[:, None] - 1], scale.spread, np.nan)
        prefix = "ahead" if number < len(past.known_ahead) else "forecast"
        groups[f"{prefix}{number}"] = {name: one / unit for name, one in changes.items()}
    if effect := effect_on_target(past):
        groups["corrected"] = _corrected(past, effect, scale, origins, leads, usual)
    for name, series in of_target(past.history).items():
        groups[name] = _of_target(past, series, scale, origins, leads, usual)
    return {
        f"{prefix}_{name}": column
        for prefix, columns in groups.items()
        for name, column in columns.items()
    }


def over_week(past: HistoryArrays, ahead: Ahead, origins: Ints, leads: Ints) -> Floats:
    """An input less its mean at that time of day in the last week that each origin has seen."""
    latest = origins + leads - (np.maximum(leads, 0) // past.per_day + 1) * past.per_day
    week = sum(ahead.series.values[latest - days * past.per_day] for days in range(7)) / 7
    return np.asarray(ahead.at(origins, leads) - week)


def _read(series: Floats, origins: Ints, leads: Ints | int) -> Floats:
    return np.asarray(series[origins + leads])


def _observed(past: HistoryArrays, observed: Filled, origins: Ints, leads: Ints) -> Columns:
    series, column = observed.values, origins[:, None]
    scale = Scale.of(past, series, origins, knee=3.0)
    profiles = Profiles(past, series, origins, local=True, month=False)
    back = np.arange(1, past.per_day + 1, past.count(30))
    day = scale.forward(series[column - back])
    anomaly = day - scale.forward(profiles.at("like_days", column, -back))
    expected = scale.forward(profiles.at("like_days", column, leads))
    columns = {
        "now": day[:, :1],
        "rise": day[:, :1] - scale.forward(series[column - 2]),
        "anomaly": anomaly[:, :1],
        "day_anomaly": anomaly.mean(axis=1, keepdims=True),
        "expected": expected,
        "over_yesterday": expected - scale.forward(profiles.at("yesterday", column, leads)),
        "over_week": expected - scale.forward(profiles.at("week", column, leads)),
    }
    is_fresh = observed.is_fresh[column - 1]
    return {name: np.where(is_fresh, one, np.nan) for name, one in columns.items()}


def _major(past: HistoryArrays, ahead: Ahead, origins: Ints, leads: Ints) -> Columns:
    series, column, near = ahead.series.values, origins[:, None], past.count(120)
    profiles = Profiles(past, series, origins, local=past.history.kind == "load")
    # One look-up serves all four runs of leads, which for the weather is much quicker.
    hours = np.arange(0, past.steps, past.count(60))
    runs = leads, leads - near, np.minimum(leads + near, past.steps - 1), hours
    wanted, where = np.unique(np.concatenate(runs), return_inverse=True)
    values = ahead.at(column, wanted)[:, where]
    now, before, after, coming = np.split(values, len(leads) * np.arange(1, 4), axis=1)
    behind = series[column - np.arange(1, past.per_day + 1, past.count(60))]
    centre = Scale.of(past, series, origins, 1.0).centre
    changes = {
        "value": now - centre,
        "since_origin": now - behind[:, :1],
        "rise": now - before,
        "next": after - now,
        "mean": coming.mean(axis=1, keepdims=True) - centre,
        "last_mean": behind.mean(axis=1, keepdims=True) - centre,
        "origin_over_week": behind[:, :1] - profiles.at("week", column, -1),
    }
    for name in ("yesterday", "two_days", "last_week", "like_days", "week", "month"):
        changes[f"over_{name}"] = now - profiles.at(name, column, leads)
    return changes


def _minor(past: HistoryArrays, ahead: Ahead, origins: Ints, leads: Ints) -> Columns:
    column = origins[:, None]
    behind = -np.arange(1, past.per_day + 1, past.count(180))
    lately = over_week(past, ahead._replace(at=partial(_read, ahead.series.values)), column, behind)
    return {
        "over_week": over_week(past, ahead, column, leads),
        "origin_over_week": lately[:, :1],
        "day_over_week": lately.mean(axis=1, keepdims=True),
    }


def _corrected(
    past: HistoryArrays, effect: Ahead, scale: Scale, origins: Ints, leads: Ints, usual: Floats
) -> Columns:
    """Earlier days with their own weather taken out and the coming weather put in."""
    column, rest = origins[:, None], past.values - effect.series.values
    profiles = Profiles(past, rest, origins, local=past.history.kind == "load")
    coming = effect.at(column, leads)
    days = scale.forward_each([profiles.at(name, column, leads) + coming for name in _CORRECTED])
    columns = {name: day - usual for name, day in zip(_CORRECTED, days, strict=True)}
    back = np.arange(1, past.per_day + 1, past.count(30))
    anomaly = (rest[column - back] - profiles.at("like_days", column, -back)) / scale.spread
    for hours in (0, 3, 24):
        count = max(len(back) * hours // 24, 1)
        columns[f"anomaly_{hours}"] = anomaly[:, :count].mean(axis=1, keepdims=True)
    is_fresh = effect.series.is_fresh[column - 1]
    return {name: np.where(is_fresh, one, np.nan) for name, one in columns.items()}


def _of_target(
    past: HistoryArrays, series: Vintages, scale: Scale, origins: Ints, leads: Ints, usual: Floats
) -> Columns:
    def score(origins: Ints, leads: Ints | int) -> Floats:
        envelope = past.envelope[origins + leads]
        said = as_issued(past, series, origins, leads)
        return scale.forward(said / np.where(envelope > 0, envelope, np.nan))

    column = origins[:, None]
    earlier = column - (leads // past.per_day + 1) * past.per_day
    return {
        "over_week": score(column, leads) - usual,
        "miss_yesterday": scale.forward(past.values[earlier + leads]) - score(earlier, leads),
        "miss_now": scale.forward(past.values[column - 1]) - score(column - 1, 0),
    }
