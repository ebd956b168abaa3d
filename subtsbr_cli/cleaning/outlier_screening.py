"""Cheap tests that pick out the cells worth examining as outliers."""

import numpy as np
from scipy.ndimage import maximum_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.imputation import impute
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import DEGREE, NEIGHBOURS
from subtsbr_cli.grids.stencils import misfit_stencil

# Standard deviations at which a cell becomes a suspect.
SUSPECT_Z = 3.5
# One outlier hides its neighbours, so screening repeats on the repaired values.
SERIES_ROUNDS = 2
# A field needs more rounds, since no search for bursts comes first.
FIELD_ROUNDS = 8


def roughness_of(axis: Axis, values: Floats) -> Floats:
    """Each cell's distance from a polynomial through its neighbourhood."""
    return np.asarray(np.abs(misfit_stencil(axis, NEIGHBOURS + 1, DEGREE) @ values))


def screen_series(
    axis: Axis, values: Floats, good: Bools, variance: Floats, harmless: float
) -> tuple[Bools, Floats]:
    """`good` without the peaks of roughness, and each cell's roughness."""
    threshold = np.maximum(SUSPECT_Z * np.sqrt(variance), harmless)
    filled, good = values.copy(), good.copy()
    for _ in range(SERIES_ROUNDS):
        if not good.all():
            filled[~good] = impute([axis], values, good, variance).value
        roughness = roughness_of(axis, filled)
        roughest = roughness == maximum_filter(roughness, NEIGHBOURS + 1)
        peaks = good & roughest & (roughness > threshold)
        if not peaks.any():
            break
        good &= ~peaks
    # Screening is weakest at the ends of a run, so they are always examined.
    good[axis.bounds[:-1]] = good[axis.bounds[1:] - 1] = False
    return good, roughness


def screen_field(filled: Floats, good: Bools, variance: Floats, harmless: float) -> Bools:
    """`good` without the cells that stand out most from the mean of their nearest neighbours.

    The field is padded by one cell and flattened, so that each neighbour is at a fixed offset.
    """
    # Odd reflection keeps a slope at the edge from looking like a spike.
    padded = np.pad(filled, 1, mode="reflect", reflect_type="odd")
    unpadded = (slice(1, -1),) * filled.ndim
    thresholds: Floats = np.zeros(padded.shape)
    thresholds[unpadded] = np.maximum(SUSPECT_Z * np.sqrt(variance), harmless)
    for position in range(filled.ndim):
        # On an edge, one pair of neighbours says nothing.
        np.moveaxis(thresholds, position, 0)[[1, -2]] *= 1 - 1 / filled.ndim
    flat, kept, thresholds = padded.ravel(), np.pad(good, 1).ravel(), thresholds.ravel()
    strides = np.array(padded.strides) // padded.itemsize
    offsets = np.concatenate([strides, -strides])
    margin, total = strides[0], np.zeros(flat.shape)
    for offset in offsets.tolist():
        total[margin:-margin] += flat[margin + offset : flat.size - margin + offset]
    distance = np.abs(total / len(offsets) - flat)
    # Replacing a cell changes only its neighbours, so later rounds look no further.
    watched = np.flatnonzero(kept & (distance > thresholds))
    replaced = watched[:0]
    for _ in range(FIELD_ROUNDS):
        around = watched[:, None] + offsets
        distance[watched] = np.abs(flat[watched] - flat[around].mean(axis=1))
        furthest = distance[watched] >= (distance[around] * kept[around]).max(axis=1)
        peaks = watched[furthest & (distance[watched] > thresholds[watched])]
        if not len(peaks):
            break
        kept[peaks] = False
        replaced = np.concatenate([replaced, peaks])
        flat[replaced] = np.median(flat[replaced[:, None] + offsets], axis=1)
        watched = np.sort(np.append(watched, peaks[:, None] + offsets))
        watched = watched[kept[watched] & (np.diff(watched, prepend=-1) > 0)]
    good = kept.reshape(padded.shape)[unpadded].copy()
    # The reflection hides the corners, so they are always examined.
    good[np.ix_(*[[0, -1]] * good.ndim)] = False
    return good
