"""Our VMD beside vmdpy, on real prices, with the same mirror and the same number of sweeps."""

import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
from vmdpy import VMD

from benchmarks._datasets import market
from benchmarks._support import best_seconds
from forecasting.rippr.vmd import vmd
from pipelines.terminal import show_table

SAMPLES, MODES, ALPHA = 1440, 8, 1500.0


def run() -> dict[str, Any]:
    prices = market("NSW1", "price", 2013, 2013).target.to_numpy()
    signal = prices[:SAMPLES]

    def theirs() -> Any:
        return VMD(signal, ALPHA, 0, MODES, 0, 1, 1e-7)

    modes, _, centres = theirs()
    sweeps = len(centres) - 1  # vmdpy returns the sweep before its last

    def ours() -> Any:
        return vmd(signal, MODES, ALPHA, mirror=True, tolerance=0, max_iterations=sweeps)

    peer_seconds, seconds = best_seconds(theirs, 3), best_seconds(ours, 30)
    sizes = (10**4, 10**5, 10**6)
    memory = [_peak_bytes(np.resize(prices, size)) / size for size in sizes]
    figures = {
        "speedup": peer_seconds / seconds,
        "milliseconds": 1000 * seconds,
        "vmdpy_milliseconds": 1000 * peer_seconds,
        "sweeps": sweeps,
        "difference_over_range": float(np.abs(ours().modes - modes).max() / np.ptp(signal)),
    }
    show_table(pd.DataFrame([figures]), "VMD", {"difference_over_range": ".1e"})
    show_table(pd.DataFrame({"samples": sizes, "bytes_per_sample": memory}), "Peak memory")
    return {**figures, "bytes_per_sample": dict(zip(sizes, memory, strict=True))}


def _peak_bytes(signal: np.ndarray) -> int:
    """The kernel allocates nothing, so NumPy's arrays are all that there is to count."""
    tracemalloc.start()
    vmd(signal, MODES, ALPHA, max_iterations=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
