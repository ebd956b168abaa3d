"""Sharp features of a series, told from outliers by their coming back.

A peak that only two or three samples cover looks like a spike. But a fault is an accident, while
such a peak is there whenever the series passes the same way.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_closing

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.cleaning.outlier_screening import roughness_of
from subtsbr_cli.grids.axis import Axis

# A passage is known by this many cells on each side of it, and compared with this many others.
FLANK, ANALOGUES = 2, 3
# Suspects are a feature if most of their analogues have this share of their roughness, and stay
# within this many times it of their values.
ALIKE, NEAR = 0.5, 2.0
# Something leads up to a feature: its flanks span this many deviations of the noise, and this
# share of its roughness.
MOVING, LEADING = 5.0, 0.2
# A longer stretch has no sharpness to explain.
MAX_LENGTH = 6
# Passages that are looked at to find the analogues, since many are one passage a little shifted.
NEAREST = 24


def _analogues(flanks: Floats, own: Ints, width: int) -> tuple[Ints, Bools]:
    """The passages whose `flanks` are most like each of `own`, and whether they are distinct."""
    # This is slow to import, and seldom needed.
    from scipy.spatial import KDTree

    spans = np.ptp(flanks, axis=1)
    pool = np.flatnonzero(spans >= ALIKE * spans[own].min())
    found = KDTree(flanks[pool]).query(flanks[own], np.arange(min(NEAREST, len(pool))) + 1)[1]
    nearest = np.column_stack([own, pool[found]])
    overlaps = np.abs(nearest[:, :, None] - nearest[:, None, :]) < width
    repeated = np.tril(overlaps, -1).any(axis=2)[:, 1:]
    order = np.argsort(repeated, axis=1, kind="stable")[:, :ANALOGUES]
    return np.take_along_axis(pool[found], order, 1), ~np.take_along_axis(repeated, order, 1)


def recurring_features(axis: Axis, values: Floats, outlying: Bools, variance: Floats) -> Bools:
    """Those of the `outlying` cells that belong to the signal. `values` has no missing cells."""
    features = np.zeros_like(outlying)
    joined = outlying | binary_closing(outlying, np.ones(FLANK, dtype=np.bool_))
    first, stop = np.flatnonzero(np.diff(joined, prepend=False, append=False)).reshape(-1, 2).T
    inside = (first >= FLANK) & (stop + FLANK <= len(values)) & (stop - first <= MAX_LENGTH)
    if not inside.any():
        return features
    roughness = roughness_of(axis, values)
    sizes = np.maximum.reduceat(roughness * joined, first)[inside]
    first, stop, sides = first[inside], stop[inside], np.arange(FLANK)
    beside = np.hstack([first[:, None] - 1 - sides, stop[:, None] + sides])
    least = np.maximum(MOVING * np.sqrt(variance[beside].min(axis=1)), LEADING * sizes)
    lengths = np.where(np.ptp(values[beside], axis=1) > least, stop - first, 0)
    for length in np.unique(lengths[lengths > 0]).tolist():
        own, size = first[lengths == length] - FLANK, sizes[lengths == length, None]
        width, middle = length + 2 * FLANK, FLANK + np.arange(length)
        passages = sliding_window_view(values, width)
        analogues, alike = _analogues(np.delete(passages, middle, axis=1), own, width)
        alike &= roughness[analogues[..., None] + middle].max(axis=2) > ALIKE * size
        alike &= np.abs(passages[analogues] - passages[own, None]).max(axis=2) < NEAR * size
        features[own[alike.sum(axis=1) > ANALOGUES / 2, None] + middle] = True
    return features & outlying
