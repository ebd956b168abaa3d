"""Sharp features of a series, told from outliers by their coming back.

A peak that only two or three samples cover looks like a spike. But a fault is an accident, while
such a peak is there whenever the series passes the same way. A passage is a stretch of suspects
with its flanks, and its analogues are the stretches elsewhere whose flanks are most like them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_closing

from subtsbr_cli.arrays import Bools, Floats, Ints

# The cells on each side by which a passage is known.
FLANK = 2
# The analogues that vote on a passage.
ANALOGUES = 3
# Stretches looked at to find them, since many are one stretch a little shifted.
CANDIDATES = 24
# An analogue has at least this share of the passage's roughness, and of the range of its flanks.
MIN_LIKENESS = 0.5
# Its values differ from the passage's by under this many times that roughness.
MAX_DISTANCE = 2.0
# Something leads up to a real peak: its flanks span this many standard deviations of the noise,
MIN_FLANK_Z = 5.0
# and this share of its roughness.
MIN_FLANK_SHARE = 0.2
# A longer stretch has no sharpness to explain.
MAX_LENGTH = 6


def _analogues(flanks: Floats, starts: Ints, width: int) -> tuple[Ints, Bools]:
    """Where the analogues of the passages at `starts` start, and which overlap no nearer one.

    `flanks` has a row for every stretch of `width`. Both results are (passages, ANALOGUES).
    """
    # This is slow to import, and seldom needed.
    from scipy.spatial import KDTree

    ranges = np.ptp(flanks, axis=1)
    pool = np.flatnonzero(ranges >= MIN_LIKENESS * ranges[starts].min())
    ranks = np.arange(min(CANDIDATES, len(pool))) + 1
    nearest = pool[KDTree(flanks[pool]).query(flanks[starts], ranks)[1]]
    ranked = np.column_stack([starts, nearest])
    overlaps = np.abs(ranked[:, :, None] - ranked[:, None, :]) < width
    repeated = np.tril(overlaps, -1).any(axis=2)[:, 1:]
    order = np.argsort(repeated, axis=1, kind="stable")[:, :ANALOGUES]
    return np.take_along_axis(nearest, order, 1), ~np.take_along_axis(repeated, order, 1)


def recurring_peaks(values: Floats, outlying: Bools, roughness: Floats, variance: Floats) -> Bools:
    """Those of the `outlying` cells that belong to the signal. `values` has no missing cells."""
    peaks = np.zeros_like(outlying)
    joined = outlying | binary_closing(outlying, np.ones(FLANK, dtype=np.bool_))
    first, stop = np.flatnonzero(np.diff(joined, prepend=False, append=False)).reshape(-1, 2).T
    eligible = (first >= FLANK) & (stop + FLANK <= len(values)) & (stop - first <= MAX_LENGTH)
    if not eligible.any():
        return peaks
    sizes = np.maximum.reduceat(roughness * joined, first)[eligible]
    first, stop, offsets = first[eligible], stop[eligible], np.arange(FLANK)
    flanks = np.hstack([first[:, None] - 1 - offsets, stop[:, None] + offsets])
    noise = np.sqrt(variance[flanks].min(axis=1))
    least_rise = np.maximum(MIN_FLANK_Z * noise, MIN_FLANK_SHARE * sizes)
    led_up_to = np.ptp(values[flanks], axis=1) > least_rise
    for length in np.unique((stop - first)[led_up_to]).tolist():
        chosen = led_up_to & (stop - first == length)
        starts, size = first[chosen] - FLANK, sizes[chosen, None]
        width, middle = length + 2 * FLANK, FLANK + np.arange(length)
        stretches = sliding_window_view(values, width)
        analogues, distinct = _analogues(np.delete(stretches, middle, axis=1), starts, width)
        as_rough = roughness[analogues[..., None] + middle].max(axis=2) > MIN_LIKENESS * size
        distance = np.abs(stretches[analogues] - stretches[starts, None]).max(axis=2)
        votes = (distinct & as_rough & (distance < MAX_DISTANCE * size)).sum(axis=1)
        peaks[starts[votes > ANALOGUES / 2, None] + middle] = True
    return peaks & outlying
