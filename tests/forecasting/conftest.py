import pytest

from feeders import synthetic_sample
from forecasting import history_of


@pytest.fixture(scope="session")
def sample():
    return synthetic_sample(days=40, step="30min")


@pytest.fixture(scope="session")
def prices(sample):
    """Twenty days of hourly synthetic prices, with demand as an observed input."""
    history = history_of(sample, "price", "1h")
    return history.until(history.start + 20 * 24 * history.step)
