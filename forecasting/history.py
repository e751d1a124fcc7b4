"""What a forecaster may know: one series up to an origin, and the inputs that go with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from feeders.clock import MARKET_TZ, Duration, Time, format_duration, parse_duration, parse_time
from feeders.dataset import Dataset
from feeders.display.cards import Card, Charted
from feeders.display.labels import SeriesLabel
from feeders.errors import InputError
from feeders.messages import show_names
from forecasting.place import Place
from forecasting.selection import (
    P5MIN,
    PREDISPATCH,
    WEATHER,
    issued_inputs,
    issued_of_target,
    observed_inputs,
)
from forecasting.vintages import Vintages, aware, checked_issues

Kind = Literal["price", "load", "pv", "other"]
_KINDS: dict[str, Kind] = {
    "price": "price",
    "demand": "load",
    "load": "load",
    "import": "load",
    "pv": "pv",
    "rooftop-pv": "pv",
    "export": "pv",
}


@dataclass(frozen=True, eq=False, repr=False)
class History(Charted):
    """Everything known at `origin`, the end of the last interval of `target`.

    Attributes:
        target: the series to forecast, on a regular time-zone-aware index of interval starts.
            Gaps are NaN.
        kind: what the series measures. PV is forecast against a clear sky and is zero at night.
        observed: other series that are known once their interval has ended, such as demand.
        known_ahead: inputs that are published in advance; they reach past the origin.
        issued: someone else's forecasts of the target, in columns `issued`, `time` (the start
            of the interval) and `value`.
        place: the calendar, and the position of the sun.
        forecasts: forecasts of any other series by name, each given as a table like `issued`.
            Weather has Open-Meteo's names and units, such as `temperature_2m`. `p5min` and
            `predispatch` are AEMO's two forecasts of the target, and take the place of `issued`.
    """

    target: pd.Series
    kind: Kind = "other"
    observed: pd.DataFrame | None = None
    known_ahead: pd.DataFrame | None = None
    issued: pd.DataFrame | None = None
    place: Place = field(default_factory=Place)
    forecasts: Mapping[str, Vintages] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise InputError(f"kind must be one of {', '.join(get_args(Kind))}, not {self.kind!r}")
        target = _regular(self.target)
        start, step = target.index[0], _step_of(target.index)
        object.__setattr__(self, "target", target)
        if self.observed is not None:
            object.__setattr__(self, "observed", _aligned(self.observed, target.index, "observed"))
        if self.known_ahead is not None:
            end = max(aware(self.known_ahead.index, "known_ahead").max(), target.index[-1])
            index = pd.date_range(start, end.tz_convert(start.tz), freq=step, unit="ns")
            object.__setattr__(
                self, "known_ahead", _aligned(self.known_ahead, index, "known_ahead")
            )
        if self.issued is not None:
            object.__setattr__(self, "issued", checked_issues(self.issued))
        forecasts = {
            str(name): one
            if isinstance(one, Vintages)
            else Vintages.of(one, is_smooth=name in WEATHER)
            for name, one in self.forecasts.items()
        }
        object.__setattr__(self, "forecasts", forecasts)

    @property
    def name(self) -> str:
        return str(self.target.name or "the series")

    @property
    def label(self) -> SeriesLabel:
        return SeriesLabel.of(self.target)

    @cached_property
    def step(self) -> pd.Timedelta:
        return _step_of(self.target.index)

    @cached_property
    def start(self) -> pd.Timestamp:
        return self.target.index[0]

    @cached_property
    def origin(self) -> pd.Timestamp:
        return self.start + len(self.target) * self.step

    @property
    def input_names(self) -> list[str]:
        """Every series beside the target that a model can use."""
        frames = [one for one in (self.observed, self.known_ahead) if one is not None]
        names = [*(name for frame in frames for name in frame.columns), *self.forecasts]
        has_issued = self.issued is not None and not {P5MIN, PREDISPATCH} & {*self.forecasts}
        return names + [f"{self.name} forecast"] * has_issued

    @cached_property
    def issued_vintages(self) -> Vintages:
        """`issued`, ready for look-ups."""
        return Vintages() if self.issued is None else Vintages.of(self.issued, self.step)

    def without_inputs(self) -> History:
        """The target alone, and for a price its own region's demand: to see what the rest add."""
        has_demand = (
            self.kind == "price" and self.observed is not None and "demand" in self.observed
        )
        demand = self.observed[["demand"]] if self.observed is not None and has_demand else None
        return History(self.target, self.kind, demand, place=self.place)

    def with_parts(self, **parts: Any) -> History:
        """`dataclasses.replace` without the checks, for parts that were cut from checked ones."""
        changed = object.__new__(History)
        kept = {"step": self.step, "start": self.start, "issued_vintages": self.issued_vintages}
        changed.__dict__.update(
            {one.name: getattr(self, one.name) for one in fields(self)} | kept | parts
        )
        return changed

    def until(self, origin: Time, ahead: Duration | None = None) -> History:
        """What was known at an earlier origin, with known-ahead inputs for `ahead` past it."""
        cut = parse_time(origin)
        count, rest = divmod(cut - self.start, self.step)
        if rest:
            raise InputError(
                f"{cut.isoformat()} is not the start of a {format_duration(self.step)} "
                f"interval of {self.name}"
            )
        if not 0 < count <= len(self.target):
            fix = "end the period there or earlier" if count > 0 else "it needs history before it"
            raise InputError(
                f"no forecast can start at {cut.isoformat()}: {self.name} runs from "
                f"{self.start.isoformat()} to {self.origin.isoformat()}; {fix}"
            )
        reach = count + (parse_duration(ahead) // self.step if ahead else 0)
        return self.with_parts(
            target=self.target.iloc[:count],
            observed=None if self.observed is None else self.observed.iloc[:count],
            known_ahead=None if self.known_ahead is None else self.known_ahead.iloc[:reach],
            issued=None if self.issued is None else _issued_by(self.issued, cut),
            issued_vintages=self.issued_vintages.until(cut.value),
            forecasts={name: one.until(cut.value) for name, one in self.forecasts.items()},
        )

    def short_inputs(self, horizon: Duration) -> list[str]:
        """The known-ahead columns and the weather forecasts that stop before the horizon does."""
        last = self.origin + parse_duration(horizon) - self.step
        known = pd.DataFrame() if self.known_ahead is None else self.known_ahead
        moments = np.array([self.origin.value]), np.array([last.value]), self.step.value
        weather = [name for name in self.forecasts if name in WEATHER]
        return [
            *(name for name in known.columns if pd.isna(known[name].get(last))),
            *(name for name in weather if np.isnan(self.forecasts[name].at(*moments)).any()),
        ]

    def require_known_ahead(self, horizon: Duration) -> None:
        """Raise if the known-ahead inputs stop short. Models do not: they make do without."""
        last = self.origin + parse_duration(horizon) - self.step
        for name, column in () if self.known_ahead is None else self.known_ahead.items():
            if (reached := column.last_valid_index()) is None or reached < last:
                raise InputError(
                    f"{name} is known ahead, so it needs values up to {last.isoformat()}; add rows "
                    f"for the horizon, leaving {self.name} blank in them"
                )

    def _card(self) -> Card:
        facts = {"from": self.start, "to": self.origin, "step": self.step}
        facts["inputs"] = show_names(self.input_names) or None
        return Card(f"History of {self.label.text}", facts, self.label.synthetic)

    def _panels(self) -> dict[str, pd.DataFrame]:
        return {self.label.text: self.target.to_frame(self.name)}


HistoryLike: TypeAlias = History | pd.Series | pd.DataFrame


def as_history(data: HistoryLike) -> History:
    """A History from a Series, or from a DataFrame whose first column is the target.

    The other columns are observed inputs, the target's name gives its kind (`price`, `load_kw`),
    and times without an offset are market time.
    """
    if isinstance(data, History):
        return data
    if not isinstance(getattr(data, "index", None), pd.DatetimeIndex) or data.empty:
        raise InputError("a model needs a History, or a Series or DataFrame indexed by time")
    data = data if data.index.tz else data.tz_localize(MARKET_TZ)
    if isinstance(data, pd.Series):
        return History(data, _KINDS.get(str(data.name).lower().split("_")[0], "other"))
    inputs = data.iloc[:, 1:].select_dtypes(["number", "bool"])
    return replace(as_history(data.iloc[:, 0]), observed=None if inputs.empty else inputs)


def as_histories(data: HistoryLike | Sequence[HistoryLike]) -> list[History]:
    return [as_history(one) for one in ([data] if isinstance(data, HistoryLike) else data)]


def history_of(
    dataset: Dataset,
    target: str,
    step: Duration | None = None,
    *,
    known_ahead: Sequence[str] = (),
    place: Place | None = None,
    kind: Kind | None = None,
    inputs: bool = True,
) -> History:
    """The history of one series of a dataset, with all else in it that helps to forecast it.

    That is the weather, AEMO's forecasts, the other regions and the files' own columns, and a note
    on the dataset names those taken. `inputs=False` leaves out all but a price's demand. The
    calendar is that of the dataset's region, and the origin is the end of the target's last value.
    """
    if isinstance(dataset, pd.Series | pd.DataFrame):
        raise InputError("history_of takes what feeders.read gives; for a series, use History")
    series = dataset.series(target, step)
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    step = dataset.step(target) if step is None else parse_duration(step)
    target = str(series.name)  # its own name, whichever column name was used to ask for it
    ahead = [str(dataset.series(name, step).name) for name in known_ahead]
    if target in ahead:
        raise InputError(f"{target} is the target, so it cannot also be known ahead")
    observed = observed_inputs(dataset, target, step, [target, *ahead])
    history = History(
        series,
        kind or _KINDS.get(target, "other"),
        observed=pd.DataFrame({n: one.reindex(series.index) for n, one in observed.items()})
        if observed
        else None,
        issued=issued_of_target(dataset, target, step),
        place=place or Place.of_region(dataset.region),
        forecasts=issued_inputs(dataset, target),
    )
    history = history if inputs else history.without_inputs()
    if known_ahead:
        history = replace(history, known_ahead=dataset.frame(list(known_ahead), step))
    note = f"inputs for {target}: {', '.join(history.input_names)}"
    if history.input_names and note not in dataset.notes:
        dataset.notes.append(note)
    return history


def _step_of(index: pd.DatetimeIndex) -> pd.Timedelta:
    if len(index) > 1:
        return index[1] - index[0]
    return pd.Timedelta(index.freq.nanos)


def _regular(series: pd.Series) -> pd.Series:
    """The series as floats on a gapless index: a missing row becomes NaN, so lags stay aligned."""
    name = series.name or "the series"
    index = aware(series.index, str(name))
    if len(index) < 2:
        raise InputError(f"{name} has {len(index)} intervals; a history needs at least two")
    moves = np.diff(index.asi8)
    step = int(moves.min())
    if step <= 0 or (moves % step).any():
        raise InputError(f"{name} must be in time order on one regular step, with no time twice")
    if timedelta(days=1) % pd.Timedelta(step):
        raise InputError(f"{name} has a step of {pd.Timedelta(step)}, which does not divide a day")
    if np.isinf(values := series.to_numpy(float, na_value=np.nan)).any():
        raise InputError(f"{name} is infinite at {index[np.isinf(values)][0].isoformat()}")
    whole = pd.date_range(index[0], index[-1], freq=pd.Timedelta(step), unit="ns")
    return SeriesLabel.of(series).attach(pd.Series(values, index, name=series.name).reindex(whole))


def _aligned(frame: pd.DataFrame, index: pd.DatetimeIndex, what: str) -> pd.DataFrame:
    frame = frame.set_axis(aware(frame.index, what).tz_convert(index.tz)).reindex(index)
    return pd.DataFrame(frame.to_numpy(float, na_value=np.nan), index, frame.columns.map(str))


def _issued_by(issued: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    return issued.iloc[: issued["issued"].searchsorted(origin, side="right")]
