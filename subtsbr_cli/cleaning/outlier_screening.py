"""Cheap tests that pick out the cells worth examining as outliers."""

import numpy as np
from scipy.ndimage import maximum_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.imputation import estimate_cells
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import DEGREE, NEIGHBOURS
from subtsbr_cli.grids.stencils import misfit_stencil

# Standard deviations at which a cell becomes a suspect.
SUSPECT = 3.5
# One outlier hides its neighbours, so screening repeats on the repaired values.
SERIES_ROUNDS, FIELD_ROUNDS = 2, 8


def roughness_of(axis: Axis, values: Floats) -> Floats:
    """Each cell's distance from a polynomial through its neighbourhood."""
    return np.asarray(np.abs(misfit_stencil(axis, NEIGHBOURS + 1, DEGREE) @ values))


def screen_series(
    axis: Axis, values: Floats, good: Bools, variance: Floats, least: float
) -> tuple[Bools, Floats]:
    """`good` without the suspects, and each cell's distance from a local polynomial."""
    bar = np.maximum(SUSPECT * np.sqrt(variance), least)
    filled, good = values.copy(), good.copy()
    for _ in range(SERIES_ROUNDS):
        if not good.all():
            filled[~good] = estimate_cells([axis], values, good, variance).value
        roughness = roughness_of(axis, filled)
        peaks = good & (roughness > bar) & (roughness == maximum_filter(roughness, NEIGHBOURS + 1))
        if not peaks.any():
            break
        good &= ~peaks
    # Screening is weakest at the ends of a run, so they are always examined.
    good[axis.bounds[:-1]] = good[axis.bounds[1:] - 1] = False
    return good, roughness


def screen_field(filled: Floats, good: Bools, variance: Floats, least: float) -> Bools:
    """`good` without the cells that stand out most from the mean of their nearest neighbours."""
    # Odd reflection keeps a slope at the edge from looking like a spike.
    padded = np.pad(filled, 1, mode="reflect", reflect_type="odd")
    flat, kept = padded.ravel(), np.pad(good, 1).ravel()
    strides = np.array(padded.strides) // padded.itemsize
    offsets = np.concatenate([strides, -strides])
    bar: Floats = np.zeros(padded.shape)
    bar[(slice(1, -1),) * bar.ndim] = np.maximum(SUSPECT * np.sqrt(variance), least)
    for position in range(bar.ndim):
        # On an edge, one pair of neighbours says nothing.
        np.moveaxis(bar, position, 0)[[1, -2]] *= 1 - 1 / bar.ndim
    bar = bar.reshape(flat.shape)
    # The padding keeps every neighbour of a real cell within the flat array.
    inner, total = slice(strides[0], -strides[0]), np.zeros(flat.shape)
    for offset in offsets.tolist():
        total[inner] += flat[strides[0] + offset : flat.size - strides[0] + offset]
    distance = np.abs(total / len(offsets) - flat)
    # Replacing a cell changes only its neighbours, so later rounds look no further.
    watched = np.flatnonzero(kept & (distance > bar))
    replaced = watched[:0]
    for _ in range(FIELD_ROUNDS):
        around = watched[:, None] + offsets
        distance[watched] = np.abs(flat[watched] - flat[around].mean(axis=1))
        peaks = watched[
            (distance[watched] > bar[watched])
            & (distance[watched] >= (distance[around] * kept[around]).max(axis=1))
        ]
        if not len(peaks):
            break
        kept[peaks] = False
        replaced = np.concatenate([replaced, peaks])
        flat[replaced] = np.median(flat[replaced[:, None] + offsets], axis=1)
        watched = np.sort(np.append(watched, peaks[:, None] + offsets))
        watched = watched[kept[watched] & (np.diff(watched, prepend=-1) > 0)]
    good = kept.reshape(padded.shape)[(slice(1, -1),) * filled.ndim].copy()
    # That reflection hides the corners, so they are always examined.
    good[np.ix_(*[[0, -1]] * good.ndim)] = False
    return good
