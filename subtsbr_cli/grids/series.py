"""The rows of a run along one axis, sorted and split at gaps."""

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.coordinates import gaps, undo_rounding
from subtsbr_cli.grids.dropped import Dropped, locate
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.grids.replicates import NAME_THE_RUNS, merge_repeats
from subtsbr_cli.table.table import Table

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


def _refuse_restarts(table: Table, rows: Ints, name: str, state: str) -> None:
    rows = rows[np.isfinite(table.columns[state][rows])]
    times = table.columns[name][rows]
    if (np.diff(times) >= 0).all():
        return
    pairs = np.column_stack([times, table.columns[state][rows]])
    # A block pasted twice is no second run.
    rows = rows[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]
    turns = restarts(table.columns[name][rows])
    if len(turns):
        raise InputError(
            f"'{name}' starts again at {locate(table, rows[turns])}. {NAME_THE_RUNS}, or set "
            "data.split_restarts: true to begin a new run at each restart."
        )


def bridged(times: Floats, known: Bools) -> Bools:
    """The points that are measured, or lie between measurements with no gap between those."""
    if known.all() or known.sum() < 2:
        return known
    spanned = np.concatenate([[False], ~gaps(times[known]), [False]])
    bridged: Bools = known | spanned[np.cumsum(known)]
    return bridged


def series_segments(
    table: Table, rows: Ints, name: str, needed: list[str], min_points: int, dropped: Dropped
) -> list[Grid]:
    """The `rows` of one run along the axis `name`, as a grid for each stretch without a gap.

    Stretches of fewer than `min_points` are dropped.
    """
    _refuse_restarts(table, rows, name, needed[0])
    times, cell = np.unique(table.columns[name][rows], return_inverse=True)
    if len(times) == 1 and len(rows) > 1:
        raise InputError(
            f"'{name}' never advances: it is {times[0]:g} at {locate(table, rows)}. "
            "Name the column that holds the time in variables.time."
        )
    columns, first = merge_repeats(table, rows, cell, len(times), needed, dropped)
    known = np.array([np.isfinite(column) for column in columns.values()])
    usable = np.all([bridged(times, measured) for measured in known], axis=0)
    dropped.add(first[~usable], "were dropped: a value is missing and cannot be interpolated")
    dropped.add(first[usable & ~known.all(axis=0)], "lack a value, which was interpolated")
    kept = np.flatnonzero(usable)
    breaks = np.flatnonzero((np.diff(kept) > 1) | gaps(times[kept])) + 1
    segments = []
    for part in np.split(kept, breaks):
        if len(part) < min_points:
            reason = f"were dropped: their run has under {min_points} rows without a gap"
            dropped.add(first[part], reason)
        else:
            axis = Axis.whole(name, undo_rounding(times[part]))
            values = {variable: column[part] for variable, column in columns.items()}
            segments.append(Grid((axis,), values, first[part], table.run[first[part]]))
    return segments
