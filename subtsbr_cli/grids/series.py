"""Rows along one axis, from any number of runs, to one grid."""

from itertools import pairwise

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
    back = np.flatnonzero(steps < 0) + 1
    if not len(back) or len(times) < MIN_RESTART_LENGTH * (len(back) + 1):
        return back[:0]
    # Ranks measure coverage in rows, so one wild time stamp does not count as a second pass.
    ranks = np.unique(times, return_inverse=True)[1]
    stretches = np.split(ranks, back)
    covered = [min(int(np.ptp(part)) + 1, (len(back) + 2) * len(part)) for part in stretches]
    interleaved = sum(sorted(covered)[:-1]) > (RESTART_COVERAGE - 1) * (ranks.max() + 1)
    return back if interleaved and sum(covered) > RESTART_COVERAGE * (ranks.max() + 1) else back[:0]


def _refuse_restarts(table: Table, rows: Ints, name: str, state: str) -> None:
    rows = rows[np.isfinite(table.columns[state][rows])]
    times = table.columns[name][rows]
    if (np.diff(times) >= 0).all():
        return
    pairs = np.column_stack([times, table.columns[state][rows]])
    # A block pasted twice is no second run.
    rows = rows[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]
    back = restarts(table.columns[name][rows])
    if len(back):
        raise InputError(
            f"'{name}' starts again at {locate(table, rows[back])}. {NAME_THE_RUNS}, or set "
            "data.split_restarts: true to begin a new run at each restart."
        )


def bridged(times: Floats, known: Bools) -> Bools:
    """The points that are measured, or lie between measurements with no gap between those."""
    if known.all() or known.sum() < 2:
        return known
    spanned = np.concatenate([[False], ~gaps(times[known]), [False]])
    bridged: Bools = known | spanned[np.cumsum(known)]
    return bridged


def _run(
    table: Table, rows: Ints, name: str, needed: list[str], least: int, dropped: Dropped
) -> list[tuple[Floats, dict[str, Floats], Ints]]:
    """One run's segments: coordinates, columns and table rows."""
    _refuse_restarts(table, rows, name, needed[0])
    times, cell = np.unique(table.columns[name][rows], return_inverse=True)
    if len(times) == 1 and len(rows) > 1:
        raise InputError(
            f"'{name}' never advances: it is {times[0]:g} at {locate(table, rows)}. "
            "Name the column that holds the time in variables.time."
        )
    columns, first = merge_repeats(table, rows, cell, len(times), needed, dropped)
    known = np.array([np.isfinite(column) for column in columns.values()])
    usable = np.all([bridged(times, one) for one in known], axis=0)
    dropped.add(first[~usable], "were dropped: a value is missing and cannot be interpolated")
    dropped.add(first[usable & ~known.all(axis=0)], "lack a value, which was interpolated")
    kept = np.flatnonzero(usable)
    breaks = np.flatnonzero((np.diff(kept) > 1) | gaps(times[kept])) + 1
    segments = []
    for start, stop in pairwise([0, *breaks, len(kept)]):
        part = kept[start:stop]
        if len(part) < least:
            dropped.add(
                first[part], f"were dropped: their run has under {least} rows without a gap"
            )
        else:
            values = {key: column[part] for key, column in columns.items()}
            segments.append((undo_rounding(times[part]), values, first[part]))
    return segments


def series_grid(
    table: Table, runs: list[Ints], name: str, needed: list[str], least: int, dropped: Dropped
) -> list[Grid]:
    """Sort each of `runs` along the axis `name`, split it at gaps, and lay all end to end.

    Segments of fewer than `least` points are dropped; if none is left there is no grid.
    """
    found = [
        (index, segment)
        for index, rows in enumerate(runs)
        if len(rows)
        for segment in _run(table, rows, name, needed, least, dropped)
    ]
    if not found:
        return []
    times, columns, rows = zip(*(segment for _, segment in found), strict=True)
    lengths = [len(part) for part in times]
    axis = Axis(name, np.concatenate(times), np.concatenate([[0], np.cumsum(lengths)]))
    values = {key: np.concatenate([part[key] for part in columns]) for key in needed}
    run = np.repeat([index for index, _ in found], lengths)
    return [Grid((axis,), values, np.concatenate(rows), run)]
