"""A sensor that updates less often than it is logged, so that each reading is written again."""

import numpy as np

from subtsbr_cli.arrays import Bools, Floats

# Readings are held if at least this many of them, and this share, are repeated.
LEAST_REPEATED, SHARE = 12, 0.7
# A coarse readout repeats too, but then moves by one level. Held readings move by more.
LEVELS = 1.5


def held_repeats(values: Floats) -> Bools:
    """The cells of a series that only repeat the last reading, and so are no measurement."""
    steps = np.diff(values, prepend=np.nan)
    repeats: Bools = steps == 0
    followed = repeats[1:][~repeats[:-1]]
    if followed.sum() < LEAST_REPEATED or followed.mean() < SHARE:
        return np.zeros_like(repeats)
    levels = np.diff(np.unique(values[np.isfinite(values)]))
    moves = np.abs(steps[np.abs(steps) > 0])
    return repeats & bool(len(moves) and np.median(moves) > LEVELS * np.median(levels))
