"""Load shifting: cycles detected in the REFIT homes, and the time for a year of many homes."""

import os
import time

import pandas as pd

from benchmarks._support import reference
from dispatch.applications.load_shifting.assessing import shift_loads
from dispatch.applications.load_shifting.sample import sample_homes
from dispatch.applications.load_shifting.signals import ShiftSignal
from pipelines.scenario.sources import DataSource
from pipelines.studies.load_shifting.inputs import BY_TIME, ingest
from pipelines.studies.load_shifting.settings import LoadShiftingScenario
from pipelines.terminal import notice, show_table

HOMES = 20
ZONE = "Australia/Sydney"


def _refit() -> dict[str, float]:
    files = tuple(sorted(reference("homes", "one_minute").glob("REFIT_*")))
    inputs = ingest(LoadShiftingScenario(data=DataSource(files=files)))
    found = pd.DataFrame([row for each in inputs.submetered for row in each.findings()])
    formats = {"median_min": ".0f", "share_in_cycles": ".2%"}
    show_table(found, "Model-labelled cycles in the REFIT homes", formats)
    assert inputs.signal is not None
    scenarios = shift_loads(inputs.homes, inputs.signal, inputs.tariff).by()
    show_table(scenarios.reset_index(), "The REFIT homes on an illustrative time-of-use tariff")
    return {
        "refit_cycles": float(found["cycles"].sum()),
        "refit_least_share_in_cycles": found["share_in_cycles"].min(),
    }


def _year() -> dict[str, float]:
    homes = sample_homes(HOMES, 365, timezone=ZONE)
    started = time.perf_counter()
    signal = ShiftSignal.from_tariff(BY_TIME, homes[0].index[0], homes[0].end, ZONE)
    result = shift_loads(homes, signal, BY_TIME, timezone=ZONE)
    seconds = time.perf_counter() - started
    energies = result.total_kw.sum()
    row = {
        "cycles": sum(len(home.cycles) for home in homes),
        "seconds": seconds,
        "energy_error": (energies / energies["S0"] - 1).abs().max(),
    }
    title = f"S0 to S4, settled, for a year of {HOMES} synthetic homes on 5-minute steps"
    show_table(pd.DataFrame([row]), title, {"energy_error": ".0e"})
    return {"shifting_seconds": seconds}


def measure() -> dict[str, float]:
    if os.environ.get("GRIDCAST_REFERENCE_DATA"):
        return _refit() | _year()
    notice("The REFIT homes are left out: GRIDCAST_REFERENCE_DATA is not set.")
    return _year()
