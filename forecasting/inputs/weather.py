"""What the forecast weather should do to a series, as one input in that series' own unit.

Models could be handed a dozen weather variables, but they have coefficients for every lead and
time of origin, and would have to learn the effect of each many times over.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from feeders.arrays import Flags, Floats, Ints
from forecasting.inputs.arrays import HistoryArrays, WeatherEffect
from forecasting.inputs.issued import extended
from forecasting.inputs.roof import Roof
from forecasting.selection import APPARENT_TEMPERATURE, DEW_POINT, DNI, GHI, TEMPERATURE, WIND

_MOST_SAMPLES = 12_000
_FEWEST_DAYS = 5
_COMPARED_DAYS = 7
_HARMONICS = 3
_PENALTY_DAYS = 2.5


@dataclass(frozen=True, eq=False)
class WeatherResponse:
    """A regression on heating and cooling degrees, sunlight and wind, by time of day.

    It is fitted on departures from the same time in the week before, so that the seasons and
    the growth of rooftop PV are not taken for weather.

    Attributes:
        coefficients: (harmonic of the time of day, weather term).
    """

    coefficients: Floats

    @classmethod
    def fit(cls, past: HistoryArrays, series: Floats, is_known: Flags) -> WeatherResponse | None:
        """None until there are a few days with both the series and the weather."""
        day = past.per_day
        # Whole columns of the table of days, so that each time has its earlier days beside it.
        begun_ns = min(one.first_issue_ns for one in past.history.forecasts.values())
        begun = (begun_ns - past.start.value) // past.history.step.value
        days = (past.end - max(past.first, begun)) // day
        if days <= _FEWEST_DAYS:
            return None
        times = past.end - days * day + np.arange(days * day).reshape(days, day)
        times = times[:, :: -(-day // 48)]
        terms = _terms(past, times.reshape(-1, 1), np.array([0])).reshape(-1, *times.shape)
        is_usable = (is_known[times] > 0) & ~np.isnan(terms).any(axis=0)
        day_types = past.calendar.day_type[times] == np.array([1, 2])[:, None, None]
        columns = np.concatenate([series[times][None], terms, day_types])
        departures, has_earlier = _departures(np.where(is_usable, columns, 0), is_usable)
        is_usable &= has_earlier
        if is_usable.sum() < _FEWEST_DAYS * times.shape[1]:
            return None
        rows = np.flatnonzero(is_usable)
        rows = rows[np.random.default_rng(0).permutation(len(rows))[:_MOST_SAMPLES]]
        target, *inputs = departures.reshape(len(columns), -1)[:, rows]
        waves = _waves(past.calendar.hour[times.ravel()[rows]])
        design = (waves[:, None] * np.array(inputs)).reshape(-1, len(rows))
        penalty = _PENALTY_DAYS * len(rows) / is_usable.sum() * times.shape[1]
        found = _robust_ridge(design, target, penalty).reshape(len(waves), -1)
        return cls(found[:, : len(terms)])

    def at(self, past: HistoryArrays, origins: Ints, leads: Ints) -> Floats:
        """The effect that each origin would expect; NaN where it knows nothing of the weather."""
        quarter_hours = (past.calendar.hour[origins + leads] * 4).astype(np.intp)
        by_time = self.coefficients.T @ _waves(np.arange(96) / 4)
        return np.asarray((by_time[:, quarter_hours] * _terms(past, origins, leads)).sum(axis=0))


@dataclass(frozen=True)
class UnknownEffect:
    """Stands in for one series' effect that could not be fitted, when others' could."""

    def at(self, past: HistoryArrays, origins: Ints, leads: Ints) -> Floats:
        return np.full(np.shape(origins + leads), np.nan)


Effects = dict[str, WeatherEffect]


def with_every_effect(by_series: dict[str, Effects]) -> dict[str, Effects]:
    """The same effects for every series, since they share one model; empty if none has any."""
    names = {name: UnknownEffect() for effects in by_series.values() for name in effects}
    return {series: {**names, **effects} for series, effects in by_series.items() if names}


def fit_effects(past: HistoryArrays) -> Effects:
    """The weather's effect on the target, or for a price on demand, where it can be told."""
    history = past.history
    if not (history.forecasts.get(TEMPERATURE) or history.forecasts.get(GHI)):
        return {}
    if history.kind == "pv":
        return {"target": roof} if (roof := Roof.fit(past)) else {}
    name, series, is_known = "target", past.values, past.is_known
    if history.kind == "price":  # too noisy to fit: the weather acts on it through demand
        if "demand" not in past.observed:
            return {}
        name, (series, is_known) = "demand", past.observed["demand"]
    return {name: response} if (response := WeatherResponse.fit(past, series, is_known)) else {}


def _terms(past: HistoryArrays, origins: Ints, leads: Ints) -> Floats:
    """The regression's inputs, each of about unit size. A variable that is absent adds nothing."""

    def forecast(name: str, *hours_back: float) -> Floats:
        """The mean of a variable at several times before each lead, from one look-up."""
        backs = np.array([round(hours * past.per_day / 24) for hours in hours_back or (0,)])
        wanted, where = np.unique(leads - backs[:, None], return_inverse=True)
        table = extended(past, name, origins, wanted)
        return np.asarray(table[:, where.reshape(len(backs), -1)].mean(axis=1))

    air, sun = forecast(TEMPERATURE), forecast(GHI)
    is_unknown = np.isnan(air if past.history.forecasts.get(TEMPERATURE) else sun)
    # Buildings answer to the last hours and days as well as to the present.
    recent, lasting = forecast(TEMPERATURE, 2, 5), forecast(TEMPERATURE, 10, 18, 26, 34)
    felt, dew_point = forecast(APPARENT_TEMPERATURE), forecast(DEW_POINT)
    wind, sun = forecast(WIND, 0, 3) / 6, sun / 200
    cold, heat = _excess(18, air), _excess(air, 18)
    # Dry air, and direct sun over the hours around, say how far the forecast sunlight will hold.
    dryness, clearness = (air - dew_point) / 5, forecast(DNI, -3, -1.5, 1.5, 3) / 600
    season = 2 * np.pi / 365.25 * (past.calendar.day_of_year[origins + leads] + 10)
    summer, is_day_off = np.cos(season), past.calendar.day_type[origins + leads] > 0
    terms = [
        *(cold, _excess(16, recent), _excess(17, lasting), _excess(13, felt)),
        *(heat, _excess(air, 25), _excess(recent, 21), _excess(lasting, 20), _excess(felt, 23)),
        *(cold * other for other in (is_day_off, summer, sun / 2, wind / 2)),
        *(heat * other for other in (is_day_off, summer, sun / 2)),
        *(sun * other for other in (1, summer, np.sin(season), dryness / 2, clearness)),
        *(forecast(GHI, -1.5, 1.5, 3) / 200, forecast(DNI) / 300),
        *(_excess(dew_point, 14), dryness, wind),
    ]
    return np.where(is_unknown, np.nan, np.nan_to_num(terms))


def _excess(warmer: Floats | float, cooler: Floats | float) -> Floats:
    """Heating or cooling degrees, in units of four."""
    return np.asarray(np.maximum(warmer - cooler, 0) / 4)


def _waves(hours: Floats) -> Floats:
    """A constant and the day's harmonics; the higher are smaller, and so are shrunk more."""
    orders = np.arange(1, _HARMONICS + 1)[:, None]
    angles = 2 * np.pi / 24 * orders * hours
    return np.vstack([np.ones(len(hours)), np.sin(angles) / orders, np.cos(angles) / orders])


def _departures(columns: Floats, is_usable: Flags) -> tuple[Floats, Flags]:
    """(column, day, time) less its mean on the usable days just before, and whether it had any."""

    def recent_sum(table: Floats) -> Floats:
        total = table.cumsum(axis=-2) - table
        total[..., _COMPARED_DAYS:, :] -= total[..., :-_COMPARED_DAYS, :].copy()
        return np.asarray(total)

    count = recent_sum(is_usable.astype(np.float64))
    return columns - recent_sum(columns) / np.maximum(count, 1), count > 0


def _robust_ridge(design: Floats, target: Floats, penalty: float) -> Floats:
    """Ridge regression, then again with the large errors weighted down; a row is a feature."""
    weight = np.ones(len(target))
    for _ in range(2):
        weighted = design * weight
        gram = weighted @ design.T + penalty * np.eye(len(design))
        found = np.linalg.solve(gram, weighted @ target)
        misses = np.abs(target - found @ design) + 1e-12
        weight = np.minimum(misses.mean() / misses, 1)
    return np.asarray(found)
