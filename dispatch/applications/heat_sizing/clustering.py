"""Chronological clustering: a long series as fewer steps of uneven length, still in order."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import eye_array
from sklearn.cluster import AgglomerativeClustering

from feeders.arrays import Ints
from feeders.errors import InputError


def chronological_steps(series: ArrayLike, count: int) -> Ints:
    """The first row of each of `count` runs of similar rows; every row if there are no more.

    Each column is scaled to its range, and the two neighbouring runs whose union adds least
    variance are merged until `count` are left: Ward's criterion, (1) and (2).
    """
    rows = np.asarray(series, float)
    if count < 1 or not rows.size or not np.isfinite(rows).all():
        raise InputError("clustering needs a series without gaps, and one step or more")
    if count >= len(rows):
        return np.arange(len(rows))
    rows = rows.reshape(len(rows), -1)
    spans = np.ptp(rows, axis=0)
    ward = AgglomerativeClustering(count, connectivity=eye_array(len(rows), k=1))
    labels = ward.fit_predict(rows / np.where(spans > 0, spans, 1.0))
    return np.flatnonzero(np.diff(labels, prepend=-1))
