"""Guesses which columns place a row: its time, its run and its point in space."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.series import restarts
from subtsbr_cli.limits import MAX_SPACE_AXES
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.scattered import is_scattered

# A run, or a line of a grid, has at least this many rows on average.
MIN_GROUP_ROWS = 3
# Points along an axis that is named like one, and along one that is not: fewer evenly spaced
# values are more often the settings of a sweep.
MIN_NAMED_POINTS, MIN_UNNAMED_POINTS = 5, 16
# Share of all pairs of a time and a position that a grid holds.
MIN_GRID_FILL = 0.4
# A label must multiply the distinct rows by this much, or explain this share of the repeats.
MIN_GAIN, MIN_EXPLAINED = 1.5, 0.9
# Crossed labels beyond this many are not plausible.
MAX_KEYS = 6
# Labels and coordinates are among a file's first columns of few levels.
MAX_OPTIONS = 16

_SPACE = re.compile(
    r"[xyzr]|lat(?:itude)?|lon(?:gitude)?|pos(?:ition)?(?:[ _][xyz])?|depth|distance|radius",
    re.IGNORECASE,
)
_TIME_UNIT = re.compile(
    r"[mµμun]?s|secs?|(?:milli|micro)?seconds?|millis|micros|min|minutes?|h|hours?|days?|weeks?"
    r"|months?|years?"
)


@dataclass(frozen=True)
class Placing:
    run: tuple[Column, ...] = ()
    space: tuple[Column, ...] = ()
    split_restarts: bool = False


def groups(columns: Sequence[Column], outer: Ints) -> Ints:
    """A number for each row, equal where `outer` and all of `columns` are."""
    codes = outer
    for column in columns:
        codes = pd.factorize(codes * (column.distinct + 1) + column.labels + 1)[0]
    return codes


def count_groups(*columns: Column) -> int:
    return int(groups(columns, np.zeros_like(columns[0].labels)).max()) + 1


def is_space_name(column: Column) -> bool:
    """In the corner of a matrix, x\\t says that the rows are positions."""
    return _SPACE.fullmatch(re.sub(r"[\\/].*", "", column.stem).strip()) is not None


def named_time(columns: Sequence[Column]) -> Column | None:
    """The column whose header, unit or stamps say that it is time. The finest is preferred."""
    numeric = [column for column in columns if len(column.known) > 1]
    timed = [column for column in numeric if column.names_time] or [
        column
        for column in numeric
        if (len(column.stem) > 1 and _TIME_UNIT.fullmatch(column.stem.lower()))
        or (_TIME_UNIT.fullmatch(column.unit or "") and column.advances)
    ]
    return max(
        timed,
        key=lambda one: (one.distinct > 1, one.stem == "t", one.distinct, not one.stamped),
        default=None,
    )


def unnamed_time(columns: Sequence[Column]) -> Column | None:
    """The first column that advances, unless it only counts rows and the next steps evenly."""
    rising = [
        column
        for column in columns
        if column.distinct >= MIN_NAMED_POINTS and not column.names_runs and column.advances
    ]
    # A label also rises, but seldom: once for each run.
    rising = [one for one in rising if not one.numbering or one.counts_rows] or rising
    if len(rising) > 1 and rising[0].counts_rows and _is_even(rising[1]):
        return rising[1]
    return rising[0] if rising else None


def _is_even(column: Column) -> bool:
    steps = np.diff(np.unique(column.known))
    return len(steps) > 0 and bool(steps.max() < MIN_GAIN * steps.min())


def find_placing(columns: Sequence[Column], time: Column | None, outer: Ints, cut: bool) -> Placing:
    """The labels and coordinates that, with `time`, tell the rows of each `outer` run apart.

    If the rows are `cut` short, a run's label may not have changed yet.
    """
    rows = len(outer)

    def count(*keys: Column) -> int:
        return int(groups(keys, outer).max()) + 1

    options = [
        column
        for column in columns
        if column is not time and not column.names_time
        if 1 < column.distinct <= rows / MIN_GROUP_ROWS
    ]
    run = [column for column in columns if cut and column.names_runs and column.distinct == 1]
    for column in options:
        if column.names_runs and count(*run) < count(*run, column) <= rows / 2:
            run.append(column)
    if time is None or time.values is None:
        return Placing(tuple(run))

    # Positions that were taken from the headers are known to be such.
    space = [column for column in columns if column.key == "" and column is not time]
    options = [column for column in options if column not in space][:MAX_OPTIONS]
    for _ in range(MAX_KEYS):
        keys = [time, *run, *space]
        before = count(*keys)
        useful = []
        for column in options if before < rows else ():
            after = count(*keys, column)
            if after >= MIN_GAIN * before or after - before >= MIN_EXPLAINED * (rows - before):
                spatial = len(space) < MAX_SPACE_AXES and _is_space(column, time)
                if spatial or _is_label(column, time):
                    rank = (spatial, after, column.values is None, column.numbering)
                    useful.append((rank, column))
        if not useful:
            break
        rank, column = max(useful, key=lambda pair: pair[0])
        (space if rank[0] else run).append(column)

    places = [
        one for one in columns if one is not time and one.values is not None and is_space_name(one)
    ][:MAX_SPACE_AXES]
    others = [one for one in columns if one is not time and one not in places][:MAX_OPTIONS]
    if places and not (space or run) and is_scattered(time, places, others):
        return Placing((), tuple(places))

    again = _restart_rows(time.values, groups([*run, *space], outer))
    if len(again) and not space:
        for column in sorted(options, key=lambda column: column.values is not None):
            if _is_label(column, time) and not len(
                _restart_rows(time.values, groups([*run, column], outer))
            ):
                run, again = [*run, column], again[:0]
                break
    run.sort(key=lambda column: column.position)
    space.sort(key=lambda column: column.position)
    return Placing(tuple(run), tuple(space), len(again) > 0 and not space)


def _is_space(column: Column, time: Column) -> bool:
    if column.values is None or column.names_runs:
        return False
    if count_groups(time, column) < MIN_GRID_FILL * time.distinct * column.distinct:
        return False
    if is_space_name(column):
        return column.distinct >= MIN_NAMED_POINTS
    return column.distinct >= MIN_UNNAMED_POINTS and not column.numbering and _is_even(column)


def _is_label(column: Column, time: Column) -> bool:
    """Text; or numbers that change only where time turns back, or that each time has in full."""
    if column.values is None or time.values is None:
        return True
    steps = np.sign(np.diff(time.values))
    changes = np.diff(column.labels) != 0
    turns = steps == (-1 if np.nansum(steps) >= 0 else 1)
    crossed = count_groups(time, column) >= MIN_EXPLAINED * time.distinct * column.distinct
    return crossed or bool(turns[changes].mean() >= MIN_EXPLAINED)


def run_numbers(placing: Placing, times: Floats, outer: Ints) -> Ints:
    run = groups(placing.run, outer)
    if not placing.split_restarts:
        return run
    again = np.zeros(len(run), np.int64)
    again[_restart_rows(times, run)] = 1
    return np.asarray(pd.factorize(np.cumsum(again) * (run.max() + 1) + run)[0])


def _restart_rows(times: Floats, group: Ints) -> Ints:
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.argsort(group[rows], kind="stable")]
    parts = np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1)
    return np.concatenate([part[restarts(times[part])] for part in parts])
