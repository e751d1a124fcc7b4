"""Variational mode decomposition (Dragomiretskiy and Zosso, doi:10.1109/TSP.2013.2288675).

Each sweep updates every mode's spectrum and centre frequency in turn:

    u_k(w) = (f(w) - sum of the other modes) / (1 + alpha (w - w_k)^2)
    w_k    = the mean of w, weighted by |u_k(w)|^2

The filter has `alpha` where the papers print `2 alpha`, as in vmdpy, and the dual step is zero,
as in RIPPR. Every update multiplies by a real number, so a mode keeps the signal's phase at each
frequency, and the sweeps need only the magnitudes of half the spectrum. They run in single
precision, which is more than twice as fast and far finer than the method's own convergence.
"""

from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from feeders.arrays import Floats
from feeders.errors import InputError
from forecasting.threads import in_threads

_SAMPLES_PER_BATCH = 2**14
_FEW_VALUES = 8


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Modes, one a row, which with the residual add up to the signal.

    Attributes:
        centres: each mode's centre frequency, in cycles per sample.
    """

    modes: Floats
    residual: Floats
    centres: Floats
    iterations: int


def vmd(
    signal: ArrayLike,
    modes: int = 8,
    alpha: float = 1500.0,
    *,
    mirror: bool = False,
    centres: ArrayLike | None = None,
    tolerance: float = 1e-12,
    max_iterations: int = 500,
) -> Decomposition:
    """Split a signal of any length into narrow-band modes.

    Args:
        alpha: the higher, the narrower each mode.
        mirror: extend the signal by its reflection first, as standard VMD does. RIPPR does not,
            because a reflection asserts that the future replays the past backwards.
        centres: a warm start, such as the centres of the previous window. Without it they start
            evenly spread.
        tolerance: stop once the modes' squared relative changes in a sweep add up to less.
    """
    samples = np.asarray(signal, dtype=float)
    if samples.ndim != 1 or len(samples) < 2 or not np.isfinite(samples).all():
        raise InputError("VMD needs a one-dimensional signal of two or more finite values")
    if modes < 1 or not 0 < alpha < np.inf or max_iterations < 1:
        raise InputError("VMD needs at least one mode, one iteration and a positive alpha")
    start = np.arange(modes) / (2 * modes) if centres is None else np.array(centres, dtype=float)
    if start.shape != (modes,) or not ((start >= 0) & (start <= 0.5)).all():
        raise InputError(f"a warm start needs {modes} centres between 0 and 0.5 cycles per sample")

    lead = len(samples) // 2 if mirror else 0
    extended = np.pad(samples, (lead, len(samples) - lead), "symmetric") if mirror else samples
    amplitudes, phases, found, iterations = _mode_spectra(
        extended[None], start, centres is not None, alpha, tolerance, max_iterations
    )
    spectra = amplitudes * phases[:, None]
    if mirror:
        # A mirrored signal has nothing at the Nyquist frequency. Standard VMD copies the bin
        # below into it, and so must we to give the same modes.
        spectra[..., -1] = spectra[..., -2]
    parts = fft.irfft(spectra[0], len(extended))[:, lead : lead + len(samples)]
    return Decomposition(parts, samples - parts.sum(axis=0), found[0], int(iterations[0]))


def window_ends(
    series: Floats,
    ends: NDArray[np.intp],
    window: int,
    keep: int,
    centres: Floats,
    alpha: float,
    tolerance: float = 1e-4,
    max_iterations: int = 20,
) -> Floats:
    """Decompose `series[end - window : end]` for each end, across threads, without the mirror.

    Every window starts from the same `centres`, so its result depends on no other window.
    Returns the last `keep` values of each mode and of the residual: (ends, modes + 1, keep).
    """
    windows = sliding_window_view(series, window)

    def decompose(batch: NDArray[np.intp]) -> Floats:
        signals = windows[batch - window]
        amplitudes, phases, _, _ = _mode_spectra(
            signals, centres, True, alpha, tolerance, max_iterations
        )
        if keep > _FEW_VALUES:
            tails = fft.irfft(amplitudes * phases[:, None], window)[..., -keep:]
        else:
            waves = (phases[:, None] * _last_waves(window, keep)).real
            tails = amplitudes.astype(float) @ np.ascontiguousarray(waves).transpose(0, 2, 1)
        residual = signals[:, -keep:] - tails.sum(axis=1)
        return np.concatenate([tails, residual[:, None]], axis=1)

    size = max(_SAMPLES_PER_BATCH // window, 1)
    batches = [ends[first : first + size] for first in range(0, len(ends), size)]
    return np.concatenate(in_threads(decompose, batches))


@lru_cache(maxsize=8)
def _last_waves(window: int, keep: int) -> NDArray[np.complex128]:
    """The rows of the inverse transform that give a window's last values."""
    bins = np.arange(window // 2 + 1)
    counted = np.where((bins == 0) | (2 * bins == window), 1, 2) / window
    return np.asarray(counted * np.exp(2j * np.pi / window * np.arange(-keep, 0)[:, None] * bins))


def _mode_spectra(
    signals: Floats, start: Floats, warm: bool, alpha: float, tolerance: float, max_iterations: int
) -> tuple[NDArray[np.float32], NDArray[np.complex128], Floats, NDArray[np.int64]]:
    """The modes' amplitudes, what turns them into spectra, their centres, and the sweeps made."""
    spectra = fft.rfft(signals)
    magnitudes = np.abs(spectra)
    # A peak of one and a floor keep every square within single precision's range. The sweeps only
    # find each mode's share of a frequency; the spectrum that it is a share of stays as it was.
    peaks = magnitudes.max(axis=1, keepdims=True)
    scaled = np.maximum(magnitudes / np.where(peaks > 0, peaks, 1), 1e-10).astype(np.float32)
    frequencies = fft.rfftfreq(signals.shape[1])
    shares = _settled_shares(frequencies, start, alpha) * warm
    amplitudes = scaled[:, None] * shares.astype(np.float32)
    centres = np.tile(start.astype(np.float32), (len(signals), 1))
    iterations = np.zeros(len(signals), np.int64)
    _sweep(
        amplitudes, scaled - amplitudes.sum(axis=1), centres, iterations,
        frequencies.astype(np.float32), np.float32(alpha), float(tolerance), int(max_iterations),
    )  # fmt: skip
    return (
        amplitudes,
        spectra / scaled,
        np.minimum(centres, 0.5, dtype=float),
        iterations,
    )


def _settled_shares(frequencies: Floats, centres: Floats, alpha: float) -> Floats:
    """Each mode's share of each frequency where the sweeps would end if the centres stood still."""
    pull = 1 / (alpha * (frequencies - centres[:, None]) ** 2 + 1e-30)
    return np.asarray(pull / (1 + pull.sum(axis=0)))


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sweep(
    amplitudes: NDArray[np.float32],
    residuals: NDArray[np.float32],
    centres: NDArray[np.float32],
    iterations: NDArray[np.int64],
    frequencies: NDArray[np.float32],
    alpha: np.float32,
    tolerance: float,
    max_iterations: int,
) -> None:
    """Iterate each signal's modes, residual and centres in place."""
    for signal in range(len(amplitudes)):
        residual = residuals[signal]
        for _ in range(max_iterations):
            change = 0.0
            for k in range(amplitudes.shape[1]):
                mode, centre = amplitudes[signal, k], centres[signal, k]
                energy = moment = moved = np.float32(0)
                for i in range(len(frequencies)):
                    unexplained = residual[i] + mode[i]
                    updated = unexplained / (np.float32(1) + alpha * (frequencies[i] - centre) ** 2)
                    moved += (updated - mode[i]) ** 2
                    energy += updated**2
                    moment += updated**2 * frequencies[i]
                    mode[i], residual[i] = updated, unexplained - updated
                if energy > 1e-18 * len(frequencies):  # an empty mode has no centre to find
                    centres[signal, k] = moment / energy
                    change += float(moved / energy)
            iterations[signal] += 1
            if change < tolerance:
                break
