"""Guesses which columns, with the time, place a row: its run and its point in space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.series import restarts
from subtsbr_cli.limits import MAX_SPACE_AXES
from subtsbr_cli.starter.columns import Column

# A run, or a line of a grid, has at least this many rows on average.
MIN_GROUP_ROWS = 3
# Points along an axis that is named like one: enough for a second derivative.
MIN_NAMED_POINTS = 5
# Points along one that is not. Fewer evenly spaced values are more often the settings of a sweep.
MIN_UNNAMED_POINTS = 16
# Share of all pairs of a time and a position that a grid holds.
MIN_GRID_FILL = 0.4
# A key column is of use if it multiplies the rows that can be told apart by this much.
MIN_GAIN = 1.5
# Or if it tells apart nearly all the rest: this share.
NEARLY_ALL = 0.9
# Labels and coordinates are among a file's first columns of few levels.
MAX_CANDIDATES = 16
# Fewer scattered points fill no grid of cells.
MIN_SCATTERED_ROWS = 300
# More are not needed to tell.
MAX_SCATTERED_ROWS = 20_000
# Neighbours in time and space differ by under this share of what neighbours in time alone do.
NEIGHBOUR_SHARE = 0.4


@dataclass(frozen=True)
class Placing:
    run: tuple[Column, ...] = ()
    space: tuple[Column, ...] = ()
    split_restarts: bool = False

    @property
    def keys(self) -> tuple[Column, ...]:
        return (*self.run, *self.space)


def group_numbers(columns: Sequence[Column], outer: Ints) -> Ints:
    """A number for each row, equal where `outer` and all of `columns` are."""
    codes = outer
    for column in columns:
        codes = pd.factorize(codes * (column.distinct + 1) + column.labels + 1)[0]
    return codes


def _count_groups(columns: Sequence[Column], outer: Ints) -> int:
    return int(group_numbers(columns, outer).max()) + 1


def _fill(column: Column, time: Column) -> float:
    """The share of all pairs of their values that some row holds."""
    pairs = _count_groups([time, column], np.zeros_like(time.labels))
    return pairs / (time.distinct * column.distinct)


def _is_space(column: Column, time: Column) -> bool:
    if column.is_text or column.names_runs or _fill(column, time) < MIN_GRID_FILL:
        return False
    if column.names_space:
        return column.distinct >= MIN_NAMED_POINTS
    return column.distinct >= MIN_UNNAMED_POINTS and not column.numbering and column.evenly_spaced


def _is_label(column: Column, time: Column) -> bool:
    """Text; or numbers that each time has in full, or that change only where time turns back."""
    if column.is_text or _fill(column, time) >= NEARLY_ALL:
        return True
    steps = np.sign(np.diff(time.values))
    turns = steps == (-1 if np.nansum(steps) >= 0 else 1)
    return bool(turns[np.diff(column.labels) != 0].mean() >= NEARLY_ALL)


def _with_keys(placing: Placing, candidates: list[Column], time: Column, outer: Ints) -> Placing:
    """Adds the coordinate, or else the label, that tells most rows apart, while any is of use."""
    keys = [time, *placing.keys]
    before = _count_groups(keys, outer)
    if before == len(outer):
        return placing
    merits = {}
    for column in candidates:
        after = _count_groups([*keys, column], outer)
        if after >= MIN_GAIN * before or after - before >= NEARLY_ALL * (len(outer) - before):
            spatial = len(placing.space) < MAX_SPACE_AXES and _is_space(column, time)
            if spatial or _is_label(column, time):
                merits[column] = (spatial, after, column.is_text, column.numbering)
    if not merits:
        return placing
    best = max(merits, key=lambda column: merits[column])
    spatial, *_ = merits[best]
    run, space = placing.run, placing.space
    larger = Placing(run, (*space, best)) if spatial else Placing((*run, best), space)
    return _with_keys(larger, candidates, time, outer)


def _scattered_places(columns: Sequence[Column], time: Column) -> tuple[Column, ...]:
    """Those named as space, if another is smooth in them and time together, but not in time."""
    numeric = [column for column in columns if not column.is_text]
    places = tuple(column for column in numeric if column.names_space)[:MAX_SPACE_AXES]
    others = [column for column in numeric if column not in places and column.distinct > 1]
    tried = (time, *places, *others[:MAX_CANDIDATES])
    rows = np.column_stack([column.values[:MAX_SCATTERED_ROWS] for column in tried])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not places or len(rows) < MIN_SCATTERED_ROWS or not rows.std(axis=0).all():
        return ()
    rows = rows[np.argsort(rows[:, 0], kind="stable")] / rows.std(axis=0)
    axes = 1 + len(places)
    to_next_in_time = np.abs(np.diff(rows, axis=0)).mean(axis=0)
    # The positions of one moving body would change little from row to row.
    if to_next_in_time[1:axes].min() < NEIGHBOUR_SHARE:
        return ()
    from scipy.spatial import KDTree

    nearest = np.ravel(KDTree(rows[:, :axes]).query(rows[:, :axes], [2])[1])
    to_nearest = np.abs(rows - rows[nearest]).mean(axis=0)
    return places if (to_nearest < NEIGHBOUR_SHARE * to_next_in_time)[axes:].any() else ()


def _restart_rows(times: Floats, group: Ints) -> Ints:
    """The rows at which time starts again within a group."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.argsort(group[rows], kind="stable")]
    parts = np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1)
    return np.concatenate([part[restarts(times[part])] for part in parts])


def _with_restarts(
    run: tuple[Column, ...], candidates: list[Column], time: Column, outer: Ints
) -> Placing:
    """If time starts again within a run, adds a label that says so, or else `split_restarts`."""
    if not len(_restart_rows(time.values, group_numbers(run, outer))):
        return Placing(run)
    for column in sorted(candidates, key=lambda column: not column.is_text):
        groups = group_numbers([*run, column], outer)
        if _is_label(column, time) and not len(_restart_rows(time.values, groups)):
            return Placing((*run, column))
    return Placing(run, split_restarts=True)


def _named_runs(columns: Sequence[Column], outer: Ints, cut: bool) -> tuple[Column, ...]:
    """If the rows are `cut` short, a run's label may not have changed yet."""
    named = [column for column in columns if column.names_runs]
    labels = [column for column in named if cut and column.distinct == 1]
    for column in filter(_has_few_levels, named):
        if _count_groups(labels, outer) < _count_groups([*labels, column], outer) <= len(outer) / 2:
            labels.append(column)
    return tuple(labels)


def _has_few_levels(column: Column) -> bool:
    return not column.names_time and 1 < column.distinct <= len(column.labels) / MIN_GROUP_ROWS


def find_placing(columns: Sequence[Column], time: Column | None, outer: Ints, cut: bool) -> Placing:
    """The labels and coordinates that, with `time`, tell the rows of each `outer` run apart."""
    columns = [column for column in columns if column is not time]
    run = _named_runs(columns, outer, cut)
    if time is None:
        return Placing(run)
    across = tuple(column for column in columns if column.from_headers)
    candidates = [column for column in columns if _has_few_levels(column) and column not in across]
    candidates = candidates[:MAX_CANDIDATES]
    placing = _with_keys(Placing(run, across), candidates, time, outer)
    if not placing.keys:
        placing = Placing(space=_scattered_places(columns, time))
    if not placing.space:
        placing = _with_restarts(placing.run, candidates, time, outer)
    run = tuple(column for column in columns if column in placing.run)
    space = tuple(column for column in columns if column in placing.space)
    return Placing(run, space, placing.split_restarts)


def run_numbers(placing: Placing, times: Floats, outer: Ints) -> Ints:
    run = group_numbers(placing.run, outer)
    if not placing.split_restarts:
        return run
    restarted = np.isin(np.arange(len(run)), _restart_rows(times, run))
    return np.asarray(pd.factorize(np.cumsum(restarted) * (run.max() + 1) + run)[0])
