"""Running unattended: a served home's costs and faults, and ingest."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks import _cycle_costs, _faulty_month, _ingest
from benchmarks._support import check_parts
from pipelines.terminal import show_table


def run(*parts: str) -> dict[str, Any]:
    """Any of `cycle`, `month` and `ingest`; by default, all.

    The month takes most of an hour. `faults` meets the same faults in two days.
    """
    measures = {
        "cycle": _cycle_costs.measure,
        "month": _faulty_month.measure,
    }
    check_parts(parts, [*measures, "ingest", "faults"])
    figures: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, measure in measures.items():
            figures |= measure(Path(folder)) if name in parts or not parts else {}
        figures |= _faulty_month.measure(Path(folder), days=2) if "faults" in parts else {}
    figures |= _ingest.measure() if "ingest" in parts or not parts else {}
    rows = [(key, float(value)) for key, value in figures.items()]
    show_table(pd.DataFrame(rows, columns=["measure", "result"]), "Operations")
    return figures
