"""The means of blocks of cells, as if none were missing or outlying."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.robust import MEDIAN_TO_STD
from subtsbr_cli.table.large.reconstruction import trend

# A cell this many local standard deviations from the trend is left out. Noise does so once in a
# million cells.
OUTLIER_Z = 5.0
# Anything under this share of a variable's standard deviation is harmless, and on clean data is
# curvature.
HARMLESS_SHARE = 0.03
# Rounds end when the means move by under this share of their standard errors.
CONVERGED_MOVE = 0.2
# Two are usual. More are needed only for small blocks of clean data with many cells missing.
MAX_ROUNDS = 12


@dataclass(frozen=True)
class Summary:
    """What is known of a variable before it is averaged."""

    std: float
    codes: tuple[float, ...]
    """Readings that stand for no reading."""


@dataclass(frozen=True)
class Averaged:
    means: Floats
    counts: Ints
    """The cells that went into each."""
    outliers: int


def inliers(distances: Floats, local_std: Floats, std: float) -> Bools:
    """Which `distances` from a trend are noise or harmless, in a variable of this `std`."""
    return distances <= np.maximum(OUTLIER_Z * local_std, HARMLESS_SHARE * std)


def _by_block(values: Floats, blocks: Sequence[int]) -> Floats:
    """With the cells of each block along a last axis."""
    shape = [size // block for size, block in zip(values.shape, blocks, strict=True)]
    split = values.reshape([size for pair in zip(shape, blocks, strict=True) for size in pair])
    return split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2)).reshape(*shape, -1)


def _medians(cells: Floats, counts: Ints) -> Floats:
    """Of the `counts` cells in each block that are not NaN."""
    return np.take_along_axis(np.sort(cells), counts[..., None] // 2, -1)[..., 0]


def _block_stds(distances: Floats, counts: Ints) -> Floats:
    stds = nearby = np.nan_to_num(MEDIAN_TO_STD * _medians(distances, counts))
    # A few cells may agree by chance, so a block's is at least that of its neighbours.
    for axis in range(stds.ndim):
        nearby = median_filter(nearby, 3, mode="mirror", axes=(axis,))
    return np.maximum(stds, nearby)


def average(
    values: Floats, coordinates: Sequence[Floats], blocks: Sequence[int], summary: Summary
) -> Averaged:
    """Start from each block's median, and add the mean of its inlying residuals until none is left.

    Residuals are from the trend that the means imply, so a cell left out does not tilt its block.
    Codes in `values` are overwritten with NaN.
    """
    coded = np.isin(values, summary.codes)
    values[coded] = np.nan
    cells = _by_block(values, blocks)
    known = np.count_nonzero(~np.isnan(cells), axis=-1)
    means = _medians(cells, known)
    for _ in range(MAX_ROUNDS):
        residuals = _by_block(values - trend(means, coordinates), blocks)
        distances = np.abs(residuals)
        stds = _block_stds(distances, known)
        good = inliers(distances, stds[..., None], summary.std)
        counts = np.count_nonzero(good, axis=-1)
        moves = np.where(good, residuals, 0).sum(axis=-1) / counts
        means = means + moves
        if np.nansum(moves**2 * counts) <= CONVERGED_MOVE**2 * np.sum(stds**2):
            break
    return Averaged(means, counts, int(known.sum() - counts.sum() + np.count_nonzero(coded)))
