"""The libraries' main steps as Prefect tasks, for a user's own flows.

Nothing is cached or persisted: Prefect would not notice a changed file, and it stores pickles.
"""

from prefect import task
from prefect.cache_policies import NO_CACHE

from dispatch.simulation.replaying import replay
from feeders.clock import Duration
from feeders.reading import read
from forecasting.catalog import make_forecaster
from forecasting.evaluation.backtesting import backtest
from forecasting.forecast import Forecast
from forecasting.history import HistoryLike
from pipelines.running import run

_uncached = task(cache_policy=NO_CACHE, persist_result=False)

read_task = _uncached(read)
backtest_task = _uncached(backtest)
replay_task = _uncached(replay)
run_task = _uncached(run)


@_uncached
def forecast_task(history: HistoryLike, horizon: Duration, model: str = "default") -> Forecast:
    """Fit the model called `model`, and forecast from the end of the history."""
    return make_forecaster(model).fit(history, horizon).predict(history)
