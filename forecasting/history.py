"""What a forecaster may know: one series up to an origin, and the inputs that go with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from feeders.clock import MARKET_TZ, Duration, Time, format_duration, parse_duration, parse_time
from feeders.dataset import Dataset
from feeders.display.cards import Card, Charted
from feeders.display.labels import SeriesLabel
from feeders.errors import InputError
from feeders.messages import show_names
from forecasting.place import Place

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
    """

    target: pd.Series
    kind: Kind = "other"
    observed: pd.DataFrame | None = None
    known_ahead: pd.DataFrame | None = None
    issued: pd.DataFrame | None = None
    place: Place = field(default_factory=Place)

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise InputError(f"kind must be one of {', '.join(get_args(Kind))}, not {self.kind!r}")
        target = _regular(self.target)
        start, step = target.index[0], _step_of(target.index)
        object.__setattr__(self, "target", target)
        if self.observed is not None:
            object.__setattr__(self, "observed", _aligned(self.observed, target.index, "observed"))
        if self.known_ahead is not None:
            end = max(_aware(self.known_ahead.index, "known_ahead").max(), target.index[-1])
            index = pd.date_range(start, end.tz_convert(start.tz), freq=step, unit="ns")
            object.__setattr__(
                self, "known_ahead", _aligned(self.known_ahead, index, "known_ahead")
            )
        if self.issued is not None:
            object.__setattr__(self, "issued", _by_issue_time(self.issued))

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
        known = object.__new__(History)  # slices of checked data need no second check
        known.__dict__.update(
            target=self.target.iloc[:count],
            kind=self.kind,
            observed=None if self.observed is None else self.observed.iloc[:count],
            known_ahead=None if self.known_ahead is None else self.known_ahead.iloc[:reach],
            issued=None if self.issued is None else _issued_by(self.issued, cut),
            place=self.place,
            step=self.step,
            start=self.start,
        )
        return known

    def require_known_ahead(self, horizon: Duration) -> None:
        """Refuse a forecast for which the known-ahead inputs stop short."""
        last = self.origin + parse_duration(horizon) - self.step
        for name, column in () if self.known_ahead is None else self.known_ahead.items():
            if (reached := column.last_valid_index()) is None or reached < last:
                raise InputError(
                    f"{name} is known ahead, so it needs values up to {last.isoformat()}; add rows "
                    f"for the horizon, leaving {self.name} blank in them"
                )

    def _card(self) -> Card:
        inputs = [
            name for one in (self.observed, self.known_ahead) if one is not None for name in one
        ]
        facts = {"from": self.start, "to": self.origin, "step": self.step}
        facts["inputs"] = show_names(inputs) or None
        return Card(f"History of {self.label.text}", facts, self.label.synthetic)

    def _panels(self) -> dict[str, pd.DataFrame]:
        return {self.label.text: self.target.to_frame(self.name)}


HistoryLike = History | pd.Series | pd.DataFrame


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
) -> History:
    """The history of one series of a dataset, with all else in it that helps to forecast it.

    Price comes with demand, any target with AEMO's own forecasts of it, and the calendar is that
    of the dataset's region. The origin is the end of the target's last value.
    """
    if isinstance(dataset, pd.Series | pd.DataFrame):
        raise InputError("history_of takes what feeders.read gives; for a series, use History")
    series = dataset.series(target, step)
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    step = dataset.step(target) if step is None else step
    target = str(series.name)  # its own name, whichever column name was used to ask for it
    if any(dataset.series(name, step).name == target for name in known_ahead):
        raise InputError(f"{target} is the target, so it cannot also be known ahead")
    inputs = ["demand"] if target == "price" and "demand" in dataset else []
    return History(
        series,
        kind or _KINDS.get(target, "other"),
        observed=dataset.frame(inputs, step, delayed=True) if inputs else None,
        known_ahead=dataset.frame(list(known_ahead), step) if known_ahead else None,
        issued=dataset.issued(target, step),
        place=place or Place.of_region(dataset.region),
    )


def _aware(index: pd.Index, what: str) -> pd.DatetimeIndex:
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None:
        raise InputError(
            f"{what} needs a time-zone-aware DatetimeIndex; for market time, "
            "use .tz_localize('+10:00')"
        )
    return index.as_unit("ns")


def _step_of(index: pd.DatetimeIndex) -> pd.Timedelta:
    if len(index) > 1:
        return index[1] - index[0]
    return pd.Timedelta(index.freq.nanos)


def _regular(series: pd.Series) -> pd.Series:
    """The series as floats on a gapless index: a missing row becomes NaN, so lags stay aligned."""
    name = series.name or "the series"
    index = _aware(series.index, str(name))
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
    frame = frame.set_axis(_aware(frame.index, what).tz_convert(index.tz)).reindex(index)
    return pd.DataFrame(frame.to_numpy(float, na_value=np.nan), index, frame.columns.map(str))


def _by_issue_time(issued: pd.DataFrame) -> pd.DataFrame:
    if missing := {"issued", "time", "value"} - set(issued.columns):
        raise InputError(f"issued forecasts lack the columns {', '.join(sorted(missing))}")
    table = pd.DataFrame(
        {
            "issued": _aware(pd.Index(issued["issued"]), "issued"),
            "time": _aware(pd.Index(issued["time"]), "time"),
            "value": issued["value"].to_numpy(float),
        }
    )
    return table.dropna().sort_values(["issued", "time"], ignore_index=True)


def _issued_by(issued: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    return issued.iloc[: issued["issued"].searchsorted(origin, side="right")]
