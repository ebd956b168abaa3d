"""What a cell should hold, going by its good neighbours along every axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion, uniform_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.noise import Noise
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import AxisLines

# A prediction with less leverage than this can tell a good cell from a bad one.
DECISIVE_LEVERAGE = 3.0
# A prediction with more leverage than this is a guess, and a straight line takes its place.
MAX_LEVERAGE = 30.0
# Pooling the axes may make a cell's z-score at most this many times that along any one.
MAX_POOLING_GAIN = 1.5
# Noise alone rarely makes the neighbours' misfit more than this many times its variance.
CHANCE_MISFIT = 3.0
# The share of measured cells is judged over about this many of them, along each axis.
DENSITY_WINDOW = 9
# A patch of a field this wide along every axis is a hole, and windows avoid it.
HOLE_WIDTH = 4
# So is a stretch of a series that lacks this many measurements in a row.
LONG_GAP = 12


class Imputation(NamedTuple):
    """Each array has an entry for each cell that is not good, in the order of `np.nonzero`."""

    value: Floats
    leverage: Floats
    """The noise variance of the value, as a multiple of a measured cell's."""
    squared_bias: Floats
    """An estimate of the error that comes from the signal's curvature."""
    z_score: Floats
    """How far the measured value lies from it, in standard deviations."""


class Filled(NamedTuple):
    """A variable with a value in every cell."""

    values: Floats
    inflation: Floats | float
    """Each cell's noise variance, as a multiple of a measurement's."""
    squared_bias: Floats | float
    guessed: Bools


def impute(axes: Sequence[Axis], values: Floats, good: Bools, variance: Floats) -> Imputation:
    """Predict each cell that is not `good` along every axis, and pool the predictions.

    A prediction with leverage h, from neighbours whose misfit passes chance by e, is given the
    error variance hσ² + (1 + h)e. The axes are weighted by the inverse of that.
    """
    index = np.nonzero(~good)
    noise = variance[index]
    predictions = [
        AxisLines(axis, position, values, good).predict(index, noise)
        for position, axis in enumerate(axes)
    ]
    # Each has shape (axes, cells).
    value, leverage, misfit = np.stack(predictions, axis=1)
    checked = np.isfinite(misfit)
    excess = np.maximum(np.where(checked, misfit, 0) - CHANCE_MISFIT * noise, 0)
    with np.errstate(all="ignore"):
        error = leverage * noise + (1 + leverage) * excess
        # An axis too short to check its own prediction serves only where there is no other.
        error[~checked & checked.any(axis=0)] = np.inf
        weights = np.nan_to_num(error.min(axis=0) / error)
        weights = np.nan_to_num(weights / weights.sum(axis=0))
        pooled = (weights * value).sum(axis=0)
        pooled_leverage = np.where(weights > 0, weights**2 * leverage, 0).sum(axis=0)
        pooled_leverage[weights.sum(axis=0) == 0] = np.inf
        squared_bias = np.where(weights > 0, weights * (1 + leverage) * excess, 0).sum(axis=0)
        std = np.sqrt(noise * (1 + pooled_leverage) + squared_bias)
        # Pooling averages out noise but not bias, so every decisive axis must object as well.
        by_axis = np.abs(values[index] - value) / np.sqrt(noise + error)
        mildest = np.where(checked & (leverage < DECISIVE_LEVERAGE), by_axis, np.inf).min(axis=0)
        z_score = np.minimum(np.abs(values[index] - pooled) / std, MAX_POOLING_GAIN * mildest)
    z_score[~checked.any(axis=0)] = 0
    return Imputation(pooled, pooled_leverage, squared_bias, z_score)


def _holes(missing: Bools, width: int) -> Bools:
    """The cells in blocks that are `missing` for that `width` along every axis."""
    block = np.ones([width] * missing.ndim, dtype=np.bool_)
    centres = binary_erosion(missing, block)
    # Most grids have no hole, and dilating nothing is slow.
    return np.asarray(binary_dilation(centres, block) if centres.any() else centres)


def fill(axes: Sequence[Axis], values: Floats, good: Bools, noise: Noise) -> Filled:
    """Interpolate the cells that are not `good`, and say how far they can be trusted."""
    if good.all():
        return Filled(values, 1.0, 0.0, ~good)
    filled = values.copy()
    # Straight lines are crude, but never wild.
    filled[~good] = np.interp(np.flatnonzero(~good), np.flatnonzero(good), values[good])
    imputed = impute(axes, values, good, np.broadcast_to(noise.variance(filled), values.shape))
    trusted = imputed.leverage < MAX_LEVERAGE
    filled[~good] = np.where(trusted, imputed.value, filled[~good])
    if len(axes) > 1:
        # The rim of a hole is extrapolated along every axis.
        guessed = _holes(~good, HOLE_WIDTH)
        guessed[~good] |= ~trusted
    else:
        guessed = _holes(~good, round(LONG_GAP / good.mean()))
    # Interpolated cells repeat their neighbours' noise, so it averages out more slowly there.
    window = round(DENSITY_WINDOW / good.mean())
    inflation = 1 / np.maximum(uniform_filter(good.astype(np.float64), window), 1 / window)
    inflation[~good] *= np.clip(imputed.leverage, 1, MAX_LEVERAGE)
    squared_bias = np.zeros(values.shape)
    squared_bias[~good] = imputed.squared_bias
    return Filled(filled, inflation, squared_bias, guessed)
