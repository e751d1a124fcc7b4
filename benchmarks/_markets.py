"""A grid battery's year of spot prices, with the inputs that the reference data has for it."""

from typing import NamedTuple

import pandas as pd

from benchmarks._support import market_files, reference
from dispatch.model.devices import Battery
from dispatch.model.site import Site
from feeders.errors import InputError
from feeders.options import ReadOptions
from feeders.reading import read
from forecasting.history import History, history_of

SITE = Site(battery=Battery(power_kw=50_000, capacity_kwh=80_000, efficiency=0.91))
REGIONS = ("NSW1", "VIC1")
_WEATHER = {"NSW1": ("weather", "sydney_forecasts.csv.gz")}


class MarketYear(NamedTuple):
    """The prices with their history, and the period to trade in."""

    prices: History
    start: pd.Timestamp
    end: pd.Timestamp


def market_year(region: str, year: int, months_before: int = 24) -> MarketYear:
    """A year, after as many of the earlier months as there are on its step.

    The inputs are the other region's prices and demand, and for NSW1 Sydney's weather forecasts.
    """
    if not (files := market_files(region, year, year)):
        raise InputError(f"the reference data has no prices for {region} in {year}")
    step = read(files[:1]).step("price")
    earlier = [y for y in (year - 2, year - 1) if _is_on_step(region, y, step)]
    first = min(earlier, default=year)
    files = market_files(region, first, year - 1)[-months_before:] + files
    files += [
        file for other in REGIONS if other != region for file in market_files(other, first, year)
    ]
    files += [reference(*_WEATHER[region])] if region in _WEATHER else []
    prices = history_of(read(files, ReadOptions(region=region)), "price", step)
    start, end = (pd.Timestamp(y, 1, 1, tz=prices.start.tz) for y in (year, year + 1))
    return MarketYear(prices, max(start, prices.start), min(end, prices.origin))


def _is_on_step(region: str, year: int, step: pd.Timedelta) -> bool:
    files = market_files(region, year, year)
    return bool(files) and read(files[:1]).step("price") <= step
