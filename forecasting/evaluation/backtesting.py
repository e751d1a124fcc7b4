"""The walk-forward backtest: at each origin a model is handed the past, and nothing else."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.clock import Duration, Time, count_steps, format_duration, parse_duration, parse_time
from feeders.errors import InputError
from forecasting.evaluation.metrics import crps
from forecasting.forecast import Forecast
from forecasting.history import History, HistoryLike, as_histories
from forecasting.inputs.gaps import fill_gaps
from forecasting.protocol import Forecaster
from forecasting.rolling import REFIT_EVERY, Rolling

SPIKE_PER_MWH = 300.0
"""The strike of the NEM's cap contracts, and so the market's own line for a spike."""
MOST_ROWS = 50_000_000
_ROUNDING_PER_MWH = 0.001  # a forecast of exactly the strike must not pass it by a rounding error

Progress = Callable[[Sequence[pd.Timestamp]], Iterable[pd.Timestamp]]


def backtest(
    model: Forecaster | str,
    history: HistoryLike | Sequence[HistoryLike],
    *,
    horizon: Duration,
    every: Duration,
    start: Time,
    end: Time,
    refit_every: Duration = REFIT_EVERY,
    spike_per_mwh: float = SPIKE_PER_MWH,
    progress: Progress = iter,
) -> pd.DataFrame:
    """Forecast from each origin in [start, end), with earlier data as training history.

    `model` is a forecaster or a model's name, and `history` a History or a pandas object.
    Returns one row for each origin and lead: origin, time, forecast, mean, q10, q90, actual (NaN
    where the data has none), yesterday (the same time on the last day seen) and crps; for a price
    also p_spike and p_negative. Several histories share one model, and add the column `series`.
    `progress` wraps the origins, as `rich.progress.track` does.
    """
    histories = as_histories(history)
    origins = origins_between(histories, start, end, every, horizon)
    rolling = Rolling.of(model, horizon, parse_duration(refit_every))
    tables = [_Table(one, spike_per_mwh) for one in histories]
    for origin in progress(origins):
        for table, forecast in zip(tables, rolling.forecasts_at(origin, histories), strict=True):
            table.add(forecast)
    if isinstance(history, HistoryLike):
        return tables[0].frame()
    frames = [table.frame().assign(series=table.history.name) for table in tables]
    return histories[0].label.attach(pd.concat(frames, ignore_index=True))


def origins_between(
    histories: Sequence[History], start: Time, end: Time, every: Duration, horizon: Duration
) -> list[pd.Timestamp]:
    """The origins of a backtest, once it is clear that the data covers them."""
    if not histories:
        raise InputError("a backtest needs a history")
    first, stop, step = parse_time(start), parse_time(end), histories[0].step
    spacing = count_steps(every, step, "the time between origins") * step
    if stop <= first:
        raise InputError(
            f"the end ({stop.isoformat()}) must come after the start ({first.isoformat()})"
        )
    count = -((first - stop) // spacing)
    for history in histories:
        history.until(first)
        history.until(first + (count - 1) * spacing)
    if len(histories) * count * count_steps(horizon, step, "the horizon") > MOST_ROWS:
        raise InputError(
            f"a backtest may have {MOST_ROWS:,} rows at most; an origin every "
            f"{format_duration(spacing)} gives more, so space the origins or shorten the period"
        )
    return list(pd.date_range(first, periods=count, freq=spacing))


def price_risks(forecast: Forecast, history: History, spike_per_mwh: float) -> dict[str, Floats]:
    """The chances of a spike and of a negative price; nothing for other kinds of series."""
    if history.kind != "price":
        return {}
    return {
        "p_spike": forecast.probability_above(spike_per_mwh + _ROUNDING_PER_MWH),
        "p_negative": forecast.probability_below(0.0),
    }


class _Table:
    """Forecasts of one history, each beside what came to pass."""

    def __init__(self, history: History, spike_per_mwh: float) -> None:
        self.history = history
        self._spike_per_mwh = spike_per_mwh
        self._per_day = pd.Timedelta(days=1) // history.step
        self._target = history.target.to_numpy()
        self._filled = np.nan_to_num(fill_gaps(self._target, self._per_day))
        self._parts: list[dict[str, np.ndarray]] = []

    def add(self, forecast: Forecast) -> None:
        steps = len(forecast.median)
        begin = (forecast.origin - self.history.start) // self.history.step
        actual, seen = np.full(steps, np.nan), self._target[begin : begin + steps]
        actual[: len(seen)] = seen
        last_day = self._filled[max(begin - self._per_day, 0) : begin]
        last_day = np.append(np.full(self._per_day - len(last_day), np.nan), last_day)
        self._parts.append(
            {
                "origin": np.full(steps, forecast.origin.value),
                "time": forecast.origin.value + np.arange(steps) * forecast.step.value,
                # Copies, or the median would keep all the other quantiles in memory.
                **{name: column.copy() for name, column in forecast.columns().items()},
                "actual": actual,
                "yesterday": np.resize(last_day, steps),
                "crps": crps(forecast.quantiles, actual),
                **price_risks(forecast, self.history, self._spike_per_mwh),
            }
        )

    def frame(self) -> pd.DataFrame:
        parts = self._parts
        table = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
        for name in ("origin", "time"):
            table[name] = pd.to_datetime(table[name], utc=True).dt.tz_convert(self.history.start.tz)
        return self.history.label.attach(table)
