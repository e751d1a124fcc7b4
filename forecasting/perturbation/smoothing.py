"""A smooth profile at a chosen error: the appendix of the two-stage coordination paper.

Its constraint (28) fixes the squared error, which leaves the total variation of (27) to minimise,
under the balance (29) and the bounds (30). Up to the error of the flattest allowed profile that is
a convex problem. Larger errors lie on the way from there to a corner of the allowed set.
"""

import clarabel
import numpy as np
from scipy import sparse

from feeders.arrays import Floats
from feeders.errors import InputError


class OutOfReach(InputError):
    """No allowed profile has the error asked for; `nearest` has the largest that was found."""

    def __init__(self, message: str, nearest: Floats) -> None:
        super().__init__(message)
        self.nearest = nearest


def nrmse_of(profile: Floats, actual: Floats) -> float:
    """The RMSE as a share of the actual mean: (28), with the 1/T that the paper leaves out."""
    return float(np.sqrt(np.mean((profile - actual) ** 2)) / actual.mean())


def smooth_profile(
    actual: Floats,
    nrmse: float,
    *,
    upper_factor: float = 3.0,
    balance: float = 0.01,
    clear_sky: Floats | None = None,
) -> Floats:
    """The smoothest profile that misses `actual` by `nrmse`.

    Args:
        upper_factor: the profile stays between zero and this multiple of `actual`.
        balance: its energy differs from the actual energy by at most this share.
        clear_sky: a further upper bound, for PV.
    """
    if not (0 <= nrmse < np.inf and 1 <= upper_factor < np.inf and 0 <= balance < np.inf):
        raise InputError("nRMSE and the balance must not be negative, nor the upper factor below 1")
    if not (actual >= 0).all():
        raise InputError("a smooth error needs a load or PV profile with no gap or negative value")
    if nrmse == 0 or not actual.any():
        return actual.copy()
    mean = actual.mean()
    upper = upper_factor * actual
    if clear_sky is not None:
        upper = np.minimum(upper, np.maximum(clear_sky, actual))
    truth, upper, slack = actual / mean, upper / mean, balance * len(actual)
    distance = nrmse * np.sqrt(len(actual))

    flattest = np.clip(_least_variation(truth, upper, slack, distance), 0, upper)
    if np.linalg.norm(flattest - truth) >= 0.999 * distance:
        return np.asarray(mean * flattest)
    corners = [_corner(truth, upper, slack, order) for order in _orders(truth, upper)]
    for corner in corners:
        if np.linalg.norm(corner - truth) >= 0.999 * distance:
            return np.asarray(mean * _on_the_way(flattest, corner, truth, distance))
    farthest = max([flattest, *corners], key=lambda profile: nrmse_of(profile, truth))
    raise OutOfReach(
        f"an nRMSE of {nrmse:g} is out of reach; within its bounds this profile can be given "
        f"0 to {np.floor(nrmse_of(farthest, truth) * 1000) / 1000:g}",
        mean * farthest,
    )


def _least_variation(truth: Floats, upper: Floats, slack: float, distance: float) -> Floats:
    """The variables are the profile, then a bound on the size of each of its moves."""
    count = len(truth)
    profile = sparse.eye(count, 2 * count - 1, format="csr")
    move, size = profile[1:] - profile[:-1], sparse.eye(count - 1, 2 * count - 1, count)
    total = sparse.csr_matrix(profile.sum(axis=0))
    limits = [move - size, -move - size, profile, -profile, total, -total]
    bounds = [np.zeros(2 * count - 2), upper, np.zeros(count), [count + slack, slack - count]]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((2 * count - 1, 2 * count - 1)),
        np.append(np.zeros(count), np.ones(count - 1)),
        sparse.vstack([*limits, 0 * total, profile], format="csc"),
        np.concatenate([*bounds, [distance], truth]),
        [clarabel.NonnegativeConeT(4 * count), clarabel.SecondOrderConeT(count + 1)],
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(f"the smoothing problem was not solved: {solution.status}")
    return np.array(solution.x[:count])


def _orders(truth: Floats, upper: Floats) -> list[np.ndarray]:
    """Orders in which to fill intervals to the top: by time, which is smooth, then by error."""
    by_time = np.arange(len(truth))
    gain_per_unit = upper - 2 * truth
    return [by_time[::-1], by_time, np.argsort(-gain_per_unit, kind="stable"), np.argsort(-upper)]


def _corner(truth: Floats, upper: Floats, slack: float, order: np.ndarray) -> Floats:
    filled_before = upper[order].cumsum() - upper[order]
    corner = np.empty_like(truth)
    corner[order] = np.clip(truth.sum() - slack - filled_before, 0, upper[order])
    return corner


def _on_the_way(near: Floats, far: Floats, truth: Floats, distance: float) -> Floats:
    """The point between `near` and `far` that lies `distance` from the truth."""
    offset, way = near - truth, far - near
    roots = np.roots([way @ way, 2 * offset @ way, offset @ offset - distance**2])
    return np.asarray(near + min(roots.real.max(), 1.0) * way)
