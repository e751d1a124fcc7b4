"""A large community: the day-ahead plan of 100,000 homes, and a real-time step of 10,000."""

import time
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._homes import ausgrid, community_day
from benchmarks._support import best_seconds, peak_bytes
from coordination.community.commitment import Commitment
from coordination.community.day_ahead import plan_day_ahead
from coordination.community.model import Tomorrow
from coordination.community.real_time import real_time_step
from pipelines.terminal import show_table

PLANNED_HOMES = 100_000


def run() -> dict[str, Any]:
    """From the homes' predictions to their commitment, on a sunny day without curtailment."""
    homes = ausgrid()
    plan_day_ahead(community_day(homes, "2012-10-15", 10))  # compiles the kernel
    wall, processor = time.perf_counter(), time.process_time()
    plan = plan_day_ahead(community_day(homes, "2012-10-15", PLANNED_HOMES, billing="S1"))
    Commitment.of(plan)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    figures = {
        "plan_seconds": wall,
        "plan_processor_seconds": processor,
        "plan_rounds": len(plan.residuals),
        "plan_converged": plan.converged,
        "plan_peak_gb": peak_bytes() / 1e9,
        "step_ms_10000": _step_ms(community_day(homes, "2013-01-14", 10_000)),
    }
    show_table(pd.DataFrame({"figure": list(figures), "measured": list(figures.values())}))
    return figures


def _step_ms(tomorrow: Tomorrow) -> float:
    """The whole public call at noon, tables in and out, with one home in a hundred silent."""
    commitment, noon = Commitment.of(plan_day_ahead(tomorrow, "uncoordinated")), 24
    readings = {
        "load_kw": np.roll(tomorrow.load_kw[:, noon], 1),
        "pv_kw": 0.8 * tomorrow.pv_kw[:, noon],
        "energy_kwh": commitment.schedules.energy_kwh[:, noon - 1],
    }
    table = pd.DataFrame(readings, commitment.homes).sample(frac=0.99, random_state=0)
    return 1000 * best_seconds(lambda: real_time_step(commitment, tomorrow.times[noon], table), 20)
