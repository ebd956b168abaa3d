"""What a cell should hold, going by its good neighbours along every axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import Lines

# A prediction with less leverage than this can tell a good cell from a bad one.
SHARP = 3.0
# Pooling the axes may make a cell at most this many times as surprising as any one does.
POOLING_GAIN = 1.5
# Noise alone rarely makes the neighbours' misfit more than this many times its variance.
CHANCE_MISFIT = 3.0


@dataclass(frozen=True)
class Estimate:
    """Values for the cells that are not good, in the order of `np.nonzero`."""

    value: Floats
    leverage: Floats
    """The noise in each value, as a multiple of a measured cell's variance."""
    doubt: Floats
    """The variance that comes from the signal's curvature."""
    surprise: Floats
    """How far the measured value lies from it, in standard deviations."""


def straight_lines(values: Floats, good: Bools) -> Floats:
    """Linear interpolation at the cells that are not `good`: crude, but never wild."""
    cells = np.flatnonzero(good)
    return np.interp(np.flatnonzero(~good), cells, values.ravel()[cells])


def estimate_cells(axes: Sequence[Axis], values: Floats, good: Bools, variance: Floats) -> Estimate:
    """Predict each cell that is not `good` along every axis, and pool the predictions."""
    index = np.nonzero(~good)
    found = [
        Lines(axis, at, values, good).predict(index, variance[index])
        for at, axis in enumerate(axes)
    ]
    value, leverage, misfit = (
        np.array([getattr(one, part) for one in found]) for part in ("value", "leverage", "misfit")
    )
    noise = variance[index]
    judged = np.isfinite(misfit)
    excess = np.maximum(np.where(judged, misfit, 0) - CHANCE_MISFIT * noise, 0)
    with np.errstate(all="ignore"):
        error = leverage * noise + (1 + leverage) * excess
        # An axis too short to check its own prediction serves only where there is no other.
        error[~judged & judged.any(axis=0)] = np.inf
        weights = np.nan_to_num(error.min(axis=0) / error)
        weights = np.nan_to_num(weights / weights.sum(axis=0))
        pooled = (weights * value).sum(axis=0)
        spread = np.where(weights > 0, weights**2 * leverage, 0).sum(axis=0)
        doubt = np.where(weights > 0, weights * (1 + leverage) * excess, 0).sum(axis=0)
        spread[weights.sum(axis=0) == 0] = np.inf
        surprise = np.abs(values[index] - pooled) / np.sqrt(noise * (1 + spread) + doubt)
        # Pooling averages out noise but not bias, so every sharp axis must be surprised as well.
        alone = np.abs(values[index] - value) / np.sqrt(noise + error)
        alone = np.where(judged & (leverage < SHARP), alone, np.inf).min(axis=0)
        surprise = np.minimum(surprise, POOLING_GAIN * alone)
    return Estimate(pooled, spread, doubt, np.where(judged.any(axis=0), surprise, 0))
