"""A standard deviation that outliers do not move."""

import numpy as np

from subtsbr_cli.arrays import Floats

# A Gaussian's standard deviation over its median absolute value.
MEDIAN_TO_STD = 1.4826
# Values are clipped at 3 standard deviations, which leaves a Gaussian this share of its own.
CLIP, CLIPPED_SHARE = 3.0, 0.9866


def median(values: Floats) -> float:
    """The upper one, at a fifth of the cost of `np.median` on a short array."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def robust_scale(values: Floats) -> float:
    """The root mean square of zero-mean `values`, without those far out in the tails."""
    sizes = np.abs(values)
    scale = MEDIAN_TO_STD * median(sizes)
    for _ in range(2 if scale else 0):
        kept = sizes[sizes <= CLIP * scale] / scale
        scale *= float(np.sqrt(kept @ kept / len(kept))) / CLIPPED_SHARE
        if not scale:
            break
    return scale
