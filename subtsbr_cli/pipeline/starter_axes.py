"""Guesses which columns place a row: its time, its run and its point in space."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.series import restarts
from subtsbr_cli.table.wording import is_time_header

# A run, or a line of a grid, has at least this many rows on average.
MIN_GROUP_ROWS = 3
# Points along an axis that is named like one, and along one that is not: fewer evenly spaced
# values are more often the settings of a sweep.
MIN_NAMED_POINTS, MIN_UNNAMED_POINTS = 5, 16
# Share of all pairs of a time and a position that a grid holds.
MIN_GRID_FILL = 0.4
# A label must multiply the distinct rows by this much, or explain this share of the repeats.
MIN_GAIN, MIN_EXPLAINED = 1.5, 0.9
# A time axis that has no telling name steps forward at least this often, restarts aside.
MIN_FORWARD_SHARE = 0.85
MAX_SPACE_AXES = 3
# Crossed labels beyond this many are not plausible.
MAX_KEYS = 6

_RUN = re.compile(
    r"(?:(?:run|trial|exp|experiment|traj|trajectory|batch|replicate|rep|repeat|subject|series"
    r"|case|group|episode|shot|test|drop|patient|track|versuch|lauf)(?:[ _]?(?:id|no|nr|number|#))?"
    r"|(?:\w+[ _])?id)\.?",
    re.IGNORECASE,
)
_SPACE = re.compile(r"[xyzr]|pos(?:ition)?(?:[ _][xyz])?|depth|distance|radius", re.IGNORECASE)
_TIME_UNIT = re.compile(
    r"[mµμun]?s|secs?|(?:milli|micro)?seconds?|millis|micros|min|minutes?|h|hours?|days?|weeks?"
    r"|months?|years?"
)


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    """Counted from 0."""
    header: str
    stem: str
    """The header without its unit."""
    unit: str | None
    values: Floats | None
    """None for text."""
    labels: Ints
    """Equal for rows whose cells are equal; -1 for an empty cell."""
    stamped: bool = False

    @cached_property
    def distinct(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def known(self) -> Floats:
        return np.empty(0) if self.values is None else self.values[~np.isnan(self.values)]

    @cached_property
    def numbering(self) -> bool:
        """Whether the values are whole numbers with none skipped."""
        whole = len(self.known) > 0 and bool((self.known == np.rint(self.known)).all())
        return whole and float(self.known.max()) - float(self.known.min()) == self.distinct - 1

    @property
    def counts_rows(self) -> bool:
        return self.numbering and _forward_share(self.known) >= MIN_FORWARD_SHARE

    @property
    def names_runs(self) -> bool:
        return _RUN.fullmatch(self.stem) is not None

    @property
    def names_time(self) -> bool:
        spelt = is_time_header(self.header) or is_time_header(self.stem)
        return self.stamped or spelt


@dataclass(frozen=True)
class Placing:
    run: tuple[Column, ...] = ()
    space: tuple[Column, ...] = ()
    split_restarts: bool = False


def groups(columns: Sequence[Column], rows: int) -> Ints:
    """A number for each row, equal where all of `columns` are."""
    codes = np.zeros(rows, np.int64)
    for column in columns:
        codes = pd.factorize(codes * (column.distinct + 1) + column.labels + 1)[0]
    return codes


def count_groups(*columns: Column) -> int:
    return int(groups(columns, len(columns[0].labels)).max()) + 1 if columns else 1


def _forward_share(values: Floats) -> float:
    """How often the values rise, or else how often they fall if they do so evenly."""
    steps = np.diff(values)
    if len(steps) and steps.max() < 0 and np.allclose(steps, steps[0], atol=0):
        return 1.0
    return float(np.mean(steps > 0)) if len(steps) else 0.0


def named_time(columns: Sequence[Column]) -> Column | None:
    """The column whose header, unit or stamps say that it is time. The finest is preferred."""
    numeric = [column for column in columns if len(column.known)]
    timed = [column for column in numeric if column.names_time] or [
        column
        for column in numeric
        if (len(column.stem) > 1 and _TIME_UNIT.fullmatch(column.stem.lower()))
        or (_TIME_UNIT.fullmatch(column.unit or "") and _advances(column))
    ]
    return max(
        timed,
        key=lambda one: (one.distinct > 1, one.stem == "t", one.distinct, not one.stamped),
        default=None,
    )


def _advances(column: Column) -> bool:
    changing = column.known[np.diff(column.known, prepend=np.inf) != 0]
    return _forward_share(changing) >= MIN_FORWARD_SHARE


def unnamed_time(columns: Sequence[Column]) -> Column | None:
    """The first column that advances, unless it only counts rows and the next steps evenly."""
    rising = [
        column
        for column in columns
        if column.distinct >= MIN_NAMED_POINTS and not column.names_runs and _advances(column)
    ]
    # A label also rises, but seldom: once for each run.
    rising = [one for one in rising if not one.numbering or one.counts_rows] or rising
    if len(rising) > 1 and rising[0].counts_rows and _is_even(rising[1]):
        return rising[1]
    return rising[0] if rising else None


def _is_even(column: Column) -> bool:
    steps = np.diff(np.unique(column.known))
    return len(steps) > 0 and bool(steps.max() < MIN_GAIN * steps.min())


def find_placing(columns: Sequence[Column], time: Column | None) -> Placing:
    """The labels and coordinates that, with `time`, tell the rows apart."""
    rows = len(columns[0].labels)
    options = [
        column
        for column in columns
        if column is not time and not column.names_time
        if 1 < column.distinct <= rows / MIN_GROUP_ROWS
    ]
    run: list[Column] = []
    for column in options:
        if column.names_runs and count_groups(*run) < count_groups(*run, column) <= rows / 2:
            run.append(column)
    if time is None or time.values is None:
        return Placing(tuple(run))

    space: list[Column] = []
    for _ in range(MAX_KEYS):
        keys = [time, *run, *space]
        before = count_groups(*keys)
        useful = []
        for column in options if before < rows else ():
            after = count_groups(*keys, column)
            if after >= MIN_GAIN * before or after - before >= MIN_EXPLAINED * (rows - before):
                spatial = len(space) < MAX_SPACE_AXES and _is_space(column, time)
                if spatial or _is_label(column, time):
                    rank = (spatial, after, column.values is None, column.numbering)
                    useful.append((rank, column))
        if not useful:
            break
        rank, column = max(useful, key=lambda pair: pair[0])
        (space if rank[0] else run).append(column)

    again = _restart_rows(time.values, groups([*run, *space], rows))
    if len(again) and not space:
        for column in sorted(options, key=lambda column: column.values is not None):
            if _is_label(column, time) and not len(
                _restart_rows(time.values, groups([*run, column], rows))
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
    if _SPACE.fullmatch(column.stem):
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


def _restart_rows(times: Floats, group: Ints) -> Ints:
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.argsort(group[rows], kind="stable")]
    parts = np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1)
    return np.concatenate([part[restarts(times[part])] for part in parts])
