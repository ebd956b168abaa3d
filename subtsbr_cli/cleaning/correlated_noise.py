"""Noise that neighbouring points of a series share, as a filter or a coarse readout makes them."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.noise import noise_along
from subtsbr_cli.grids.axis import Axis, positions_within
from subtsbr_cli.grids.local_polynomials import Lines

# Block means need to be this many to show their noise.
MIN_BLOCKS = 50
# Doubling the blocks multiplies the long-run variance by 1 once they outlast the correlation, by up
# to about 4 before that, and by far more where the signal leaks in.
LEVELLED, LEAKING = 1.9, 8.0
# A smaller excess over independent noise is within chance, and does no harm.
MIN_EXCESS = 2.0
# Rounding to a step adds noise of 0.29 steps; a switch that jumps between levels adds none.
READOUT_NOISE = 0.25
# Anything larger than this share of the signal's spread is the signal.
MAX_NOISE_SHARE = 0.3


@dataclass(frozen=True)
class NoiseCorrelation:
    length: float = 1.0
    """Points that amount to one independent measurement."""
    excess: float = 1.0
    """The variance of a long average, over what independent noise would give."""


def _block_variance(axis: Axis, values: Floats, size: int) -> float | None:
    """The variance of the noise in means of `size` points."""
    counts = axis.lengths // size
    if counts.sum() < MIN_BLOCKS:
        return None
    whole = positions_within(axis.lengths) < (counts * size)[axis.segment]
    centres, means = (
        one[whole].reshape(-1, size).mean(axis=1) for one in (axis.coordinates, values)
    )
    blocks = Axis(axis.name, centres, np.append(0, np.cumsum(counts[counts > 0])))
    scale, order, _ = noise_along(blocks, Lines(blocks, 0, means, np.isfinite(means)))
    return scale**2 if order else None


def noise_correlation(axis: Axis, values: Floats, noise: float) -> NoiseCorrelation:
    """Of a series without gaps or outliers, whose noise from point to point is `noise`."""
    steps = np.abs(np.diff(values))
    changes = np.count_nonzero(steps)
    if 0 < MIN_EXCESS * changes < len(values) and noise > READOUT_NOISE * np.median(
        steps[steps > 0]
    ):
        # Readings repeat because the readout is coarse.
        return NoiseCorrelation(len(values) / changes, len(values) / changes)
    previous, size = noise**2, 2
    while (variance := _block_variance(axis, values, size)) is not None:
        growth = size * variance / previous
        if not 0 < growth < LEAKING or variance > (MAX_NOISE_SHARE * values.std()) ** 2:
            break
        if growth < LEVELLED:
            excess = size * variance / noise**2
            return NoiseCorrelation(size / 2, excess) if excess > MIN_EXCESS else NoiseCorrelation()
        previous, size = size * variance, 2 * size
    return NoiseCorrelation()
