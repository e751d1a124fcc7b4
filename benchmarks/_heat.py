"""Clustering a year of Sand Point's weather, and sizing a heat store for 100 houses on it."""

import time

import numpy as np
import pandas as pd

from benchmarks._support import best_seconds
from dispatch.applications.heat_sizing.building import House
from dispatch.applications.heat_sizing.clustering import chronological_steps
from dispatch.applications.heat_sizing.district import District, UnsizedStore
from dispatch.applications.heat_sizing.programme import Question
from dispatch.applications.heat_sizing.search import branch_and_bound, search
from dispatch.applications.heat_sizing.sizing import Method, size_heat_store
from dispatch.solver.problem import SolveError
from feeders.weather import sand_point
from pipelines.terminal import show_table

# The paper's means of 180 m2 and 7 kW, in three kinds that each have their own switches.
HOUSES = (
    House(count=30, floor_m2=140, heater_kw=5.5, internal_gains_w_per_m2=3.6),
    House(count=40),
    House(count=30, floor_m2=220, heater_kw=8.5, internal_gains_w_per_m2=2.6, solar_aperture=0.025),
)
PEER_SECONDS = 30.0


def measure() -> dict[str, float]:
    years, method = sand_point(), Method()
    (weather,) = years.values()
    series = weather[["outdoor_c", "wind_m_per_s"]]
    cluster_seconds = best_seconds(lambda: chronological_steps(series, method.steps))
    district = District(houses=HOUSES)
    half_full = District(houses=HOUSES, store=UnsizedStore(initial_soc=0.5))
    solves, replays = [], []
    for responding in False, True:
        for start, each in ("free", district), ("half full", half_full):
            question = Question(each, each.steps(weather, method.steps), responding)
            solves.append(
                {"demand_response": responding, "start": start} | _solve(question, method)
            )
        sizing = size_heat_store(district, years, responding, method)
        replays.append(
            {"demand_response": responding}
            | dict(sizing.years.iloc[0][["clustered_kwh", "clustered_unmet_kwh"]])
            | {"remedied_kwh": sizing.size_kwh, "unmet_kwh": sizing.years["unmet_kwh"].max()}
        )
    solved, replayed = pd.DataFrame(solves), pd.DataFrame(replays)
    title = f"8,760 hours clustered to {method.steps:,} steps in {cluster_seconds:.2f} s, and sized"
    show_table(solved, title, {"gap": ".2%", "highs_gap": ".2%"})
    show_table(replayed, "Replayed at every hour", dict.fromkeys(replayed.columns[1:], ",.0f"))
    return {
        "cluster_seconds": cluster_seconds,
        "sizing_seconds": float(solved["seconds"].max()),
        "sizing_gap": float(solved["gap"].max()),
        "unmet_heat_kwh": float(replayed["clustered_unmet_kwh"].max()),
        "unmet_heat_after_remedy_kwh": float(replayed["unmet_kwh"].max()),
    }


def _solve(question: Question, method: Method) -> dict[str, float]:
    """Our search, beside HiGHS alone on the same programme."""
    started = time.perf_counter()
    found = search(question, method.gap, method.time_limit_s)
    between = time.perf_counter()
    try:
        peer_gap = branch_and_bound(question, method.gap, PEER_SECONDS).gap
    except SolveError:
        peer_gap = np.nan
    return {
        "size_kwh": found.size_kwh,
        "gap": found.gap,
        "seconds": between - started,
        "highs_gap": peer_gap,
        "highs_seconds": time.perf_counter() - between,
    }
