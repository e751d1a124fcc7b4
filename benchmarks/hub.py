"""The energy hub's day at the paper's mesh: 1,440 steps, 100 x 100 charges, 100 x 100 controls."""

import time

import pandas as pd

from dispatch.applications.energy_hub.hjb import Mesh, solve_hub
from dispatch.simulation.simulator import Simulator
from pipelines.scenario.loading import load_scenario
from pipelines.studies.energy_hub.run import ingest
from pipelines.studies.energy_hub.settings import HubScenario
from pipelines.terminal import show_table


def run() -> dict[str, float]:
    scenario = load_scenario("energy-hub")
    assert isinstance(scenario, HubScenario)
    site, day = scenario.site, next(iter(ingest(scenario)[1].values()))
    whole = Simulator(site, day.conditions).actual(1440, 2880)
    solve_hub(site, whole.lengthened(0, 720), Mesh(charges=3, controls=3))  # compiles
    start, rows = site.initial_state, []
    for name, outlook in {"1 min": whole, "10 min after 4 h": whole.lengthened(240, 10)}.items():
        started = time.perf_counter()
        value = solve_hub(site, outlook, Mesh())
        seconds = time.perf_counter() - started
        cost = value.cost_to_go(0.0, *pd.DataFrame([start[:2]]).to_numpy().T).item()
        rows.append({"steps": name, "count": len(outlook), "seconds": seconds, "cost to go": cost})
    show_table(pd.DataFrame(rows), "The HJB solution of a synthetic summer day")
    seconds, lengthened = pd.DataFrame(rows)["seconds"]
    return {"seconds": seconds, "lengthened_seconds": lengthened}
