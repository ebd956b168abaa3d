"""Statistics that outliers do not move."""

import numpy as np

from subtsbr_cli.arrays import Floats

# A Gaussian's standard deviation over its median absolute value.
MEDIAN_TO_STD = 1.4826
# Values beyond this many standard deviations are trimmed.
TRIM = 3.0
# The standard deviation of a standard Gaussian that is trimmed so.
TRIMMED_STD = 0.9866
# The median starts the scale so close that more passes would change little.
TRIM_PASSES = 2
# This many other levels show that a variable is a measurement, not the far side of a switch.
MIN_LEVELS = 10


def median(values: Floats) -> float:
    """The upper one, at a fifth of the cost of `np.median` on a short array."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def robust_scale(values: Floats) -> float:
    """The standard deviation of zero-mean `values`, from those not far out in the tails.

    It starts at s = 1.4826 median|x|, and is refined to rms(x where |x| ≤ 3s) / 0.9866. That is
    far less noisy than the median alone.
    """
    sizes = np.abs(values)
    scale = MEDIAN_TO_STD * median(sizes)
    for _ in range(TRIM_PASSES):
        if not scale:
            break
        kept = sizes[sizes <= TRIM * scale] / scale
        scale *= float(np.sqrt(kept @ kept / len(kept))) / TRIMMED_STD
    return scale


def isolated_extremes(readings: Floats) -> list[float]:
    """The least or greatest of finite `readings`, if further from the others than they range.

    That is how a code for no reading looks, such as -999, however many cells hold it.
    """
    if not len(readings):
        return []
    extremes = []
    for extreme in (readings.min(), readings.max()):
        others = readings[readings != extreme]
        isolated = len(others) and np.abs(others - extreme).min() > np.ptp(others)
        if isolated and len(np.unique(others)) >= MIN_LEVELS:
            extremes.append(float(extreme))
    return extremes
