"""The means of blocks of cells, as if none were missing or outlying."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.robust import MEDIAN_TO_STD
from subtsbr_cli.table.large.reconstruction import trend

# A cell this many local deviations from the trend is an outlier: noise gives one in a million.
CUT = 5.0
# Anything under this share of a variable's deviation is harmless, and on clean data is curvature.
HARMLESS = 0.03
# Rounds end when the means move by under this share of their standard errors. Two are usual, and
# more are needed only for small blocks of clean data with many cells missing.
SETTLED, MAX_ROUNDS = 0.2, 12


@dataclass(frozen=True)
class Screen:
    """What is known of a variable's faults before it is averaged."""

    codes: tuple[float, ...]
    """Readings that stand for no reading."""
    harmless: float


@dataclass(frozen=True)
class Averaged:
    means: Floats
    counts: Ints
    """The cells that went into each."""
    outliers: int


def _by_block(values: Floats, blocks: Sequence[int]) -> Floats:
    """With the cells of each block along a last axis."""
    shape = [size // block for size, block in zip(values.shape, blocks, strict=True)]
    split = values.reshape([one for pair in zip(shape, blocks, strict=True) for one in pair])
    return split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2)).reshape(*shape, -1)


def _medians(cells: Floats, counts: Ints) -> Floats:
    """Of the `counts` cells in each block that are not NaN."""
    return np.take_along_axis(np.sort(cells), counts[..., None] // 2, -1)[..., 0]


def _scales(sizes: Floats, counts: Ints) -> Floats:
    own = nearby = np.nan_to_num(MEDIAN_TO_STD * _medians(sizes, counts))
    # A few cells may agree by chance, so a block's scale is at least that of its neighbours.
    for axis in range(own.ndim):
        nearby = median_filter(nearby, 3, mode="mirror", axes=(axis,))
    return np.maximum(own, nearby)


def average(
    values: Floats, coordinates: Sequence[Floats], blocks: Sequence[int], screen: Screen
) -> Averaged:
    """Only the gaps from the trend are averaged, so a cell left out does not tilt its block."""
    coded = np.isin(values, screen.codes)
    values[coded] = np.nan
    cells = _by_block(values, blocks)
    known = np.count_nonzero(~np.isnan(cells), axis=-1)
    means = _medians(cells, known)
    for _ in range(MAX_ROUNDS):
        gaps = _by_block(values - trend(means, coordinates), blocks)
        sizes = np.abs(gaps)
        scales = _scales(sizes, known)
        good = sizes <= np.maximum(CUT * scales, screen.harmless)[..., None]
        counts = np.count_nonzero(good, axis=-1)
        moves = np.where(good, gaps, 0).sum(axis=-1) / counts
        means = means + moves
        if np.nansum(moves**2 * counts) <= SETTLED**2 * np.sum(scales**2):
            break
    return Averaged(means, counts, int(known.sum() - counts.sum() + np.count_nonzero(coded)))
