"""Noise that neighbouring points of a series share, as a filter or a coarse readout makes them.

Differences of neighbours understate such noise. What matters to a window is the long-run variance,
the limit of m Var(mean of m points), which is found by doubling m: the method of batch means.
"""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.noise import Noise, noise_along
from subtsbr_cli.grids.axis import Axis, positions_within
from subtsbr_cli.grids.local_polynomials import AxisLines

# Block means need to be this many to show their noise.
MIN_BLOCKS = 50
# Once blocks outlast the correlation, doubling them raises the long-run variance by less than this.
LEVELLED_GROWTH = 1.9
# Before that it grows up to about fourfold. This much growth is signal leaking in.
LEAKING_GROWTH = 8.0
# A smaller excess over independent noise is within chance, and does no harm.
MIN_EXCESS = 2.0
# Rounding to a step adds noise of 0.29 steps; a switch that jumps between levels adds none.
READOUT_NOISE = 0.25
# Anything larger than this share of the signal's standard deviation is the signal.
MAX_NOISE_SHARE = 0.3


def _block_variance(axis: Axis, values: Floats, size: int) -> float:
    """The variance of the noise in means of `size` points; infinite if they are too few."""
    counts = axis.lengths // size
    if counts.sum() < MIN_BLOCKS:
        return np.inf
    in_block = positions_within(axis.lengths) < (counts * size)[axis.segment]
    centres = axis.coordinates[in_block].reshape(-1, size).mean(axis=1)
    means = values[in_block].reshape(-1, size).mean(axis=1)
    blocks = Axis.of_lengths(axis.name, centres, counts[counts > 0])
    return noise_along(blocks, AxisLines(blocks, 0, means, np.isfinite(means))).scale ** 2


def noise_correlation(axes: Sequence[Axis], values: Floats, noise: Noise) -> tuple[float, float]:
    """The correlation length and the excess variance of `values`, which has no gaps or outliers.

    The length is the points that amount to one independent measurement. The excess is the variance
    of a long average, over what independent noise would give. Both are sought only in a series with
    even noise, and are otherwise 1.
    """
    if len(axes) > 1 or noise.profile or noise.negligible:
        return 1.0, 1.0
    steps = np.abs(np.diff(values))
    changes = steps[steps > 0]
    mostly_repeats = 0 < MIN_EXCESS * len(changes) < len(values)
    if mostly_repeats and noise.scale > READOUT_NOISE * np.median(changes):
        # Readings repeat because the readout is coarse, and so does their error.
        repeats = len(values) / len(changes)
        return repeats, repeats
    long_run, size = noise.scale**2, 2
    largest = (MAX_NOISE_SHARE * values.std()) ** 2
    while (variance := _block_variance(axes[0], values, size)) <= largest:
        growth = size * variance / long_run
        if not 0 < growth < LEAKING_GROWTH:
            break
        long_run = size * variance
        if growth < LEVELLED_GROWTH:
            excess = long_run / noise.scale**2
            return (size / 2, excess) if excess > MIN_EXCESS else (1.0, 1.0)
        size *= 2
    return 1.0, 1.0
