"""The forecasting problems of the benchmarks, from the reference data."""

from dataclasses import replace

import pandas as pd

from benchmarks._support import market_files, reference
from feeders.clock import parse_time
from feeders.options import ReadOptions
from feeders.reading import read
from forecasting.evaluation.backtesting import backtest
from forecasting.history import History, history_of
from forecasting.place import Place
from forecasting.protocol import Forecaster

HALF_HOUR = pd.Timedelta(minutes=30)
DAY = pd.Timedelta(days=1)
TEST_MONTHS = {"January": "2013-01", "April": "2013-04", "July": "2013-07"}


def market(
    region: str, target: str, first_year: int, last_year: int, step: str | None = None
) -> History:
    return history_of(read(market_files(region, first_year, last_year)), target, step)


def homes(target: str) -> list[History]:
    """The load or the PV of each Ausgrid home."""
    options = ReadOptions(series=target, unit="kWh", timezone="Australia/Sydney")
    dataset = read(reference("homes", "ausgrid", f"{target}_kwh.csv.gz"), options)
    place = Place.of_region("NSW1")
    histories = {
        site: history_of(dataset.for_site(site), target, place=place) for site in dataset.sites
    }
    return [replace(one, target=one.target.rename(site)) for site, one in histories.items()]


def last_week_start(month: str) -> pd.Timestamp:
    """The test week of the RIPPR paper and of Qiu et al. is days 22 to 28."""
    return parse_time(f"{month}-22")


def at_lead(
    model: Forecaster, history: History, start: pd.Timestamp, end: pd.Timestamp, lead: pd.Timedelta
) -> pd.DataFrame:
    """The forecast of every interval in [start, end), each made `lead` before its end."""
    back = lead - history.step
    table = backtest(
        model, history, horizon=lead, every=history.step, start=start - back, end=end - back
    )
    return table[table["time"] - table["origin"] == back]
