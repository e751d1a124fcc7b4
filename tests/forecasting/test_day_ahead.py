from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from feeders import InputError, synthetic_sample
from forecasting import history_of
from forecasting.day_ahead import day_ahead, first_start

DAY = pd.Timedelta(days=1)


@pytest.fixture(scope="module")
def prices():
    return history_of(synthetic_sample(20), "price", step="1h")


def test_each_row_is_the_span_after_its_start(prices):
    starts = prices.start + DAY * pd.Index([12, 10, 11])
    rows = day_ahead(prices, starts, "seasonal-naive", notice="6h")
    assert rows.shape == (3, 24)
    assert np.array_equal(
        rows[[1, 2, 0]], day_ahead(prices, starts.sort_values(), "seasonal-naive", notice="6h")
    )
    typical = prices.target.groupby(prices.target.index.hour).median()
    assert np.corrcoef(rows.mean(axis=0), typical)[0, 1] > 0.6


def test_prices_after_the_notice_change_nothing(prices):
    starts = pd.DatetimeIndex([prices.start + 15 * DAY])

    def rewritten_from(hours):
        late = prices.target.index >= starts[0] - pd.Timedelta(hours=hours)
        history = replace(prices, target=prices.target.mask(late, 9_000.0))
        return day_ahead(history, starts, "profile", notice="6h")

    honest = day_ahead(prices, starts, "profile", notice="6h")
    assert np.array_equal(rewritten_from(6), honest)
    assert not np.array_equal(rewritten_from(7), honest)


def test_the_first_start_allows_for_gaps(prices):
    gappy = replace(prices, target=prices.target.mask(np.arange(480) % 7 == 3))
    first = first_start(gappy, "profile", notice="2h")
    assert np.isfinite(day_ahead(gappy, pd.DatetimeIndex([first]), "profile", notice="2h")).all()
    with pytest.raises(InputError, match="too little history"):
        day_ahead(gappy, pd.DatetimeIndex([first - gappy.step]), "profile", notice="2h")
