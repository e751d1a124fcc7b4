"""The walk-forward backtest: at each origin a model is handed the past, and nothing else."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from feeders.clock import Duration, Time, count_steps, format_duration, parse_duration, parse_time
from feeders.errors import InputError
from forecasting.forecast import Forecast
from forecasting.history import Floats, History
from forecasting.metrics import crps
from forecasting.protocol import REFIT_EVERY, Forecaster, Rolling

SPIKE_PER_MWH = 300.0
"""The strike of the NEM's cap contracts, and so the market's own line for a spike."""
MOST_ROWS = 50_000_000

Progress = Callable[[Sequence[pd.Timestamp]], Iterable[pd.Timestamp]]


def backtest(
    model: Forecaster,
    history: History,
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

    Returns one row for each origin and lead: origin, time, forecast, mean, q10, q90, actual (NaN
    where the data has none) and crps; for a price also p_spike and p_negative. `progress` wraps
    the origins, as `rich.progress.track` does.
    """
    origins = origins_between(history, start, end, every, horizon)
    rolling = Rolling(model, horizon, parse_duration(refit_every))
    forecasts = (rolling.forecast(history.until(origin, horizon)) for origin in progress(origins))
    return beside_actuals(forecasts, history, spike_per_mwh)


def origins_between(
    history: History, start: Time, end: Time, every: Duration, horizon: Duration
) -> list[pd.Timestamp]:
    """The origins of a backtest, once it is clear that the data covers them."""
    first, stop = parse_time(start), parse_time(end)
    spacing = count_steps(every, history.step, "the time between origins") * history.step
    if stop <= first:
        raise InputError(
            f"the end ({stop.isoformat()}) must come after the start ({first.isoformat()})"
        )
    count = -((first - stop) // spacing)
    for origin in (first, first + (count - 1) * spacing):
        history.until(origin)
    if count * count_steps(horizon, history.step, "the horizon") > MOST_ROWS:
        raise InputError(
            f"a backtest may have {MOST_ROWS:,} rows at most; an origin every "
            f"{format_duration(spacing)} gives more, so space the origins or shorten the period"
        )
    return list(pd.date_range(first, periods=count, freq=spacing))


def beside_actuals(
    forecasts: Iterable[Forecast], history: History, spike_per_mwh: float = SPIKE_PER_MWH
) -> pd.DataFrame:
    """Forecasts of `history.target` as one table, each beside what came to pass."""
    target = history.target.to_numpy()
    parts: list[dict[str, np.ndarray]] = []
    for forecast in forecasts:
        steps = len(forecast.median)
        actual = np.full(steps, np.nan)
        seen = target[(forecast.origin - history.start) // history.step :][:steps]
        actual[: len(seen)] = seen
        parts.append(
            {
                "origin": np.full(steps, forecast.origin.value),
                "time": forecast.origin.value + np.arange(steps) * forecast.step.value,
                # Copies, or each row of quantiles would keep all the others in memory.
                **{name: column.copy() for name, column in forecast.columns().items()},
                "actual": actual,
                "crps": crps(forecast.quantiles, actual),
                **price_risks(forecast, history, spike_per_mwh),
            }
        )
    table = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )
    for name in ("origin", "time"):
        table[name] = pd.to_datetime(table[name], utc=True).dt.tz_convert(history.start.tz)
    return table


def price_risks(forecast: Forecast, history: History, spike_per_mwh: float) -> dict[str, Floats]:
    """The chances of a spike and of a negative price; nothing for other kinds of series."""
    if history.kind != "price":
        return {}
    return {
        "p_spike": forecast.probability_above(spike_per_mwh),
        "p_negative": forecast.probability_below(0.0),
    }
