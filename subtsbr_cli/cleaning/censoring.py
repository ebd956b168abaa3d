"""Noisy readings cut off at a limit, as concentrations are at zero. That biases their mean."""

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import erfcx

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.smoothing import smooth_along
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import MEDIAN_TO_STD

# Noise crosses a limit again and again; a signal that rests there does not.
LEAST_CROSSINGS = 6
# Readings beside the limit lie within this many deviations of it, but more than this many of
# their finest steps. Counts lie one step away, and are unbiased.
WITHIN, LEAST_STEPS = 3.0, 2.5
# Noise is measured within this many points of the limit, over this many rounds.
REACH, ROUNDS = 3, 8
# A curve that follows the noise would hide it, so smoothing assumes this many times as much.
STIFFNESS = 1.5


def _unfloored(axis: Axis, values: Floats, noise: float) -> Floats:
    floor = values.min()
    floored = values == floor
    if np.count_nonzero(floored[1:] & ~floored[:-1]) < LEAST_CROSSINGS:
        return values
    height = float(np.median(values[binary_dilation(floored) & ~floored]) - floor)
    if not LEAST_STEPS * np.diff(np.unique(values)).min() < height < WITHIN * noise:
        return values
    near = binary_dilation(floored, iterations=REACH)
    values, hidden = values.copy(), 0.0
    assumed = STIFFNESS * max(noise, MEDIAN_TO_STD * height)
    for _ in range(ROUNDS):
        level = smooth_along(axis, values, 0, assumed)
        scale = float((np.sum((values - level)[near] ** 2) + hidden) / near.sum()) ** 0.5 or noise
        # The mean and variance of a Gaussian's tail under the floor.
        depth = (floor - level[floored]) / scale
        shortfall = (2 / np.pi) ** 0.5 / erfcx(-depth / 2**0.5)
        values[floored] = level[floored] - scale * shortfall
        hidden = scale**2 * float(np.sum(1 - depth * shortfall - shortfall**2))
    return values


def uncensored(axis: Axis, values: Floats, noise: float) -> Floats:
    """A complete series, with each reading at a floor or a ceiling set to its expected value."""
    return -_unfloored(axis, -_unfloored(axis, values, noise), noise)
