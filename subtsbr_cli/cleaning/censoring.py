"""Noisy readings cut off at a limit, as concentrations are at zero. That biases their mean.

The cure is EM for a censored Gaussian about a smooth curve μ. Under a floor c, with
a = (c - μ) / s and λ = φ(a) / Φ(a), a reading has mean μ - sλ and variance s²(1 - aλ - λ²).
Each round puts that mean in place of the censored readings, and fits μ and s again.
"""

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import erfcx

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.smoothing import smooth_along
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import MEDIAN_TO_STD

# Noise crosses a limit again and again; a signal that rests there does not.
MIN_CROSSINGS = 6
# Readings beside the limit lie within this many standard deviations of it.
MAX_HEIGHT = 3.0
# They lie more than this many of their finest steps from it. Counts lie one away, and are unbiased.
MIN_HEIGHT_STEPS = 2.5
# Noise is measured within this many points of a censored reading.
NOISE_REACH = 3
# Rounds of EM.
ROUNDS = 8
# A curve that follows the noise would hide it, so smoothing assumes this many times as much.
STIFFNESS = 1.5


def _without_floor(axis: Axis, values: Floats, noise: float) -> Floats:
    floor = values.min()
    censored = values == floor
    if np.count_nonzero(censored[1:] & ~censored[:-1]) < MIN_CROSSINGS:
        return values
    height = float(np.median(values[binary_dilation(censored) & ~censored]) - floor)
    if not MIN_HEIGHT_STEPS * np.diff(np.unique(values)).min() < height < MAX_HEIGHT * noise:
        return values
    near = binary_dilation(censored, iterations=NOISE_REACH)
    values, hidden_squares = values.copy(), 0.0
    assumed_noise = STIFFNESS * max(noise, MEDIAN_TO_STD * height)
    for _ in range(ROUNDS):
        curve = smooth_along(axis, values, 0, assumed_noise)
        squares = np.sum((values - curve)[near] ** 2) + hidden_squares
        std = float(squares / near.sum()) ** 0.5 or noise
        depth = (floor - curve[censored]) / std
        inverse_mills = (2 / np.pi) ** 0.5 / erfcx(-depth / 2**0.5)
        values[censored] = curve[censored] - std * inverse_mills
        hidden_squares = std**2 * float(np.sum(1 - depth * inverse_mills - inverse_mills**2))
    return values


def uncensored(axis: Axis, values: Floats, noise: float) -> Floats:
    """A complete series, with each reading at a floor or a ceiling set to its expected value."""
    return -_without_floor(axis, -_without_floor(axis, values, noise), noise)
