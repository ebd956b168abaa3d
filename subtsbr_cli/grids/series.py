"""The times of a series: where they start again, and which missing values they bridge."""

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids.coordinates import gaps

# Shuffled rows turn back every other row; runs that restart are at least this long on average.
MIN_RESTART_LENGTH = 4
# Rows out of place cover the time range a little more than once; a restart covers it again.
RESTART_COVERAGE = 1.2


def restarts(times: Floats) -> Ints:
    """Where `times`, in file order, goes back to cover the same range again."""
    steps = np.diff(times)
    if (steps < 0).sum() > (steps > 0).sum():
        steps = -steps
    turns = np.flatnonzero(steps < 0) + 1
    if not len(turns) or len(times) < MIN_RESTART_LENGTH * (len(turns) + 1):
        return turns[:0]
    # Ranks measure coverage in rows, and a short stretch cannot cover much, whatever its times.
    ranks = np.unique(times, return_inverse=True)[1]
    covered = [
        min(int(np.ptp(stretch)) + 1, (len(turns) + 2) * len(stretch))
        for stretch in np.split(ranks, turns)
    ]
    return turns if sum(covered) > RESTART_COVERAGE * (ranks.max() + 1) else turns[:0]


def bridged(times: Floats, known: Bools) -> Bools:
    """The points that are measured, or lie between measurements with no gap between those."""
    if known.all() or known.sum() < 2:
        return known
    spanned = np.concatenate([[False], ~gaps(times[known]), [False]])
    return np.asarray(known | spanned[np.cumsum(known)])
