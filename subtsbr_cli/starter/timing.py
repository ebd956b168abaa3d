"""Guesses the time of each row: a column, or else a step between rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.limits import MAX_STEP
from subtsbr_cli.starter.columns import Column

# A column with fewer values than this may rise by chance.
MIN_UNNAMED_TIMES = 5
# Rows are in order of time if a column's steps are under this share of its standard deviation.
SERIAL_STEP = 0.5
# Fewer rows may be so by chance.
MIN_SERIAL_ROWS = 20

_TIME_UNIT = re.compile(
    r"[mµμun]?s|secs?|(?:milli|micro)?seconds?|millis|micros|min|minutes?|h|hours?|days?|weeks?"
    r"|months?|years?"
)
_STEP = re.compile(r"(?i)ts|dt|Δt|delta[ _]?t|(time|sampl\w+)[ _]?(step|period|interval|time)")
_RATE = re.compile(r"fs|sampl\w+[ _]?(?:rate|freq\w*)", re.I)


@dataclass(frozen=True)
class Timing:
    """A time `column`, a `step`, or neither."""

    column: Column | None = None
    step: float | None = None
    step_column: Column | None = None
    """Where the step was read."""
    assumed: bool = False
    """Whether the step is 1 for want of any other."""

    @property
    def exists(self) -> bool:
        return bool(self.column or self.step)


def _has_time_unit(column: Column) -> bool:
    """As its whole header; or after it, if the column advances, since a duration has one too."""
    if len(column.stem) > 1 and _TIME_UNIT.fullmatch(column.stem.lower()):
        return True
    return _TIME_UNIT.fullmatch(column.unit or "") is not None and column.advances


def named_time(columns: Sequence[Column]) -> Column | None:
    """The column whose header, unit or stamps say that it is time. The finest is preferred."""
    numeric = [column for column in columns if len(column.known) > 1]
    named = [column for column in numeric if column.names_time]
    return max(
        named or filter(_has_time_unit, numeric),
        key=lambda time: (time.distinct > 1, time.stem == "t", time.distinct, not time.stamped),
        default=None,
    )


def unnamed_time(columns: Sequence[Column]) -> Column | None:
    """The first column that advances, unless it only counts rows and the next steps evenly."""
    rising = [
        column
        for column in columns
        if column.distinct >= MIN_UNNAMED_TIMES and not column.names_runs and column.advances
    ]
    # A label also rises, but seldom: once for each run.
    rising = [column for column in rising if not column.numbering or column.counts_rows] or rising
    if len(rising) > 1 and rising[0].counts_rows and rising[1].evenly_spaced:
        return rising[1]
    return rising[0] if rising else None


def _is_serial(columns: Sequence[Column]) -> bool:
    """Whether most columns change little from row to row, as signals do and samples do not."""
    smooth = [
        bool(np.diff(column.known).std() < SERIAL_STEP * column.known.std())
        for column in columns
        if len(column.known) >= MIN_SERIAL_ROWS and column.distinct > 1
    ]
    return any(smooth) and 2 * sum(smooth) >= len(smooth)


def unnamed_timing(columns: Sequence[Column], candidates: Sequence[Column]) -> Timing:
    """For `columns` of which none is named as time. One of the `candidates` may be it."""
    for column in columns:
        # Just one number, under a header such as Ts, dt or fs.
        if len(column.known) and column.distinct == 1 and 1 / MAX_STEP < column.known[0] < MAX_STEP:
            if _STEP.fullmatch(column.stem):
                return Timing(step=float(column.known[0]), step_column=column)
            if _RATE.fullmatch(column.stem):
                return Timing(step=1 / float(column.known[0]), step_column=column)
    # A lone column of numbers is the measurement, even if it rises.
    several = sum(len(column.known) > 1 for column in columns) > 1
    if several and (time := unnamed_time(candidates)):
        return Timing(time)
    return Timing(step=1, assumed=True) if _is_serial(columns) else Timing()
