import numpy as np
import pandas as pd
import pytest

from dispatch.applications.reserve.market import ReserveMarket
from dispatch.applications.reserve.synthetic import synthetic_deviation_hz, synthetic_reserve_price
from feeders.clock import parse_time

START = parse_time("2025-03-01")


@pytest.fixture(scope="session")
def series():
    """Eight days of prices, and of frequency."""
    return synthetic_reserve_price(START, 8, seed=7), synthetic_deviation_hz(START, 8, seed=7)


@pytest.fixture(scope="session")
def market(series):
    """Its forecasts are the prices themselves."""
    prices, deviation_hz = (each.to_numpy().reshape(8, -1) for each in series)
    return ReserveMarket(series[0].index[::24], prices, prices, deviation_hz)


@pytest.fixture(scope="session")
def steady():
    def make(deviation_hz, price=20.0, days=1):
        prices = np.broadcast_to(price, (days, 24)).astype(float)
        starts = pd.date_range(START, periods=days)
        return ReserveMarket(starts, prices, prices, np.full((days, 86_400), deviation_hz))

    return make
