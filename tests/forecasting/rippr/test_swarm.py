import subprocess
import sys

import numpy as np
import pytest

from forecasting.rippr.swarm import minimise


def fly(seed, cost=lambda at: (at[0] - 6.3) ** 2 + (at[1] - 2.5) ** 2):
    bounds = [(2, 12), (0, 4)]
    return minimise(cost, bounds, [True, False], particles=10, iterations=30, seed=seed)


def test_it_finds_a_mixed_integer_minimum():
    assert fly(0).best == pytest.approx([6, 2.5], abs=0.05)


def test_particles_stay_whole_and_within_bounds():
    search = fly(1, cost=lambda at: -at.sum())
    assert (search.positions[..., 0] % 1 == 0).all()
    assert ((search.positions >= [2, 0]) & (search.positions <= [12, 4])).all()
    assert search.best == pytest.approx([12, 4])


def test_the_seed_alone_decides_the_path():
    assert np.array_equal(fly(3).positions, fly(3).positions)
    assert not np.array_equal(fly(3).positions, fly(4).positions)


UNTOUCHED = """
import logging, os
import numpy as np
np.random.seed(5)
expected = np.random.random(2)
np.random.seed(5)
first = np.random.random()
root, environment = logging.getLogger(), dict(os.environ)
from forecasting.rippr.swarm import minimise
minimise(sum, [(0, 1)], [False], particles=3, iterations=2, seed=0)
assert [first, np.random.random()] == list(expected)
assert root.handlers == [] and root.level == logging.WARNING
assert os.environ.get("LOG_CFG") == environment.get("LOG_CFG")
"""


def test_it_leaves_logging_files_and_the_global_generator_alone(tmp_path):
    done = subprocess.run([sys.executable, "-c", UNTOUCHED], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert list(tmp_path.iterdir()) == []
