"""Mixed-integer particle swarm optimisation, equations (5) to (7) of RIPPR, on pyswarms' backend.

pyswarms takes over root logging, writes `report.log`, and draws from NumPy's global generator.
This is the only module that touches it, and it leaves all three as they were.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import mtrand

from feeders.arrays import Floats

_PAPER_OPTIONS = {"w": 0.7, "c1": 2.0, "c2": 2.0}
_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class SwarmPath:
    """Where the swarm went: positions by (iteration, particle, dimension), and their costs."""

    positions: Floats
    costs: Floats

    @property
    def best(self) -> Floats:
        return np.asarray(self.positions[np.unravel_index(self.costs.argmin(), self.costs.shape)])


def minimise(
    cost: Callable[[Floats], float],
    bounds: Sequence[tuple[float, float]],
    is_integer: Sequence[bool],
    *,
    particles: int,
    iterations: int,
    seed: int,
    progress: Callable[[range], Iterable[int]] = iter,
) -> SwarmPath:
    """Search within `bounds`. An integer dimension starts whole and moves by whole steps."""
    low, high = np.array(bounds, dtype=float).T
    random = np.random.default_rng(seed)

    def whole(values: Floats) -> Floats:
        return np.where(is_integer, np.rint(values), values)

    with _contained(random):
        from pyswarms import backend
        from pyswarms.backend.handlers import VelocityHandler
        from pyswarms.backend.topology import Star

        topology, unmodified = Star(), VelocityHandler("unmodified")
        swarm = backend.create_swarm(
            particles, len(low), bounds=(low, high), options=_PAPER_OPTIONS
        )
    swarm.position = whole(swarm.position)
    swarm.velocity = (swarm.velocity - 0.5) * (high - low) / 2
    swarm.pbest_pos, swarm.pbest_cost = swarm.position.copy(), np.full(particles, np.inf)
    # The paper's coefficients diverge unless speed is limited.
    fastest = np.maximum((high - low) / 3, np.where(is_integer, 1, 0))

    positions, costs = [], []
    for _ in progress(range(iterations)):
        swarm.current_cost = np.array([cost(position) for position in swarm.position])
        positions.append(swarm.position)
        costs.append(swarm.current_cost)
        with _contained(random):
            swarm.pbest_pos, swarm.pbest_cost = backend.compute_pbest(swarm)
            swarm.best_pos, swarm.best_cost = topology.compute_gbest(swarm)
            velocity = topology.compute_velocity(swarm, None, unmodified)
        swarm.velocity = np.clip(velocity, -fastest, fastest)
        swarm.position = np.clip(swarm.position + whole(swarm.velocity), low, high)
    return SwarmPath(np.array(positions), np.array(costs))


@contextmanager
def _contained(random: np.random.Generator) -> Iterator[None]:
    """Lend pyswarms a seeded global generator and a logging configuration that changes nothing."""
    with _LOCK:
        generator, config = mtrand.get_bit_generator(), os.environ.get("LOG_CFG")
        state = np.random.get_state(legacy=False)  # noqa: NPY002
        mtrand.set_bit_generator(random.bit_generator)
        os.environ["LOG_CFG"] = str(Path(__file__).with_name("no_logging.yaml"))
        try:
            yield
        finally:
            mtrand.set_bit_generator(generator)
            np.random.set_state(state)  # noqa: NPY002
            if config is None:
                del os.environ["LOG_CFG"]
            else:
                os.environ["LOG_CFG"] = config
