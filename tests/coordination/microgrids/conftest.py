import numpy as np
import pytest

from coordination.grid.reading import read_grid
from coordination.microgrids.slot import Lines
from pipelines.scenario.loading import DATA


@pytest.fixture(scope="session")
def town():
    return read_grid(DATA / "grids" / "town.m")


@pytest.fixture(scope="session")
def lines(town):
    return Lines.of(town, np.arange(2, 10), rating_share=100)
