"""Clock times that have no date: whether 12:30 counts hours or minutes, and when a day turns."""

import re

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.dates.stamp_fields import DAY, HOUR, StampFields
from subtsbr_cli.table.sheet import Sheet

# With more of its steps against the usual direction, a column is shuffled rather than wrapping.
MAX_BACKWARD_SHARE = 0.2


def clock_seconds(sheet: Sheet, column: int, fields: StampFields) -> tuple[Floats, list[Notice]]:
    clock, two_part = fields.clock.copy(), fields.two_part
    known = ~np.isnan(clock)
    in_minutes = bool(fields.in_minutes.any())
    notices = []
    if two_part.any() and not in_minutes:
        heading = f"{sheet.headers[column]} {sheet.units.get(column, '')}".lower()
        full_times = clock[known & ~two_part]
        if len(full_times):
            # Among full times, 12:30 is a stopwatch's reading only if it comes before one hour.
            in_minutes = full_times.min() == HOUR
        elif re.search(r"\bm+(in)?:s", heading):
            in_minutes = True
        elif not re.search(r"\bh+:m", heading):
            message = (
                f"{sheet.place(column, int(np.argmax(two_part)))} was read as hours and minutes. "
                "Add (hh:mm) to the header to confirm it, or (mm:ss) for minutes and seconds."
            )
            notices.append(data_notice("time_format", message))
    if in_minutes:
        clock[two_part] /= 60
    clock[known] = _unwrap(clock[known], HOUR if in_minutes else DAY)
    return clock, notices


def _unwrap(clock: Floats, period: float) -> Floats:
    """Carry a clock on past midnight, or a stopwatch past the hour: `period` seconds."""
    steps = np.diff(clock)
    if (steps >= 0).all() or clock.max() > period:
        return clock
    direction = 1 if np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0) else -1
    backward = direction * steps < 0
    wraps = direction * steps < -period / 2
    # Times that leave half the dial empty lie in one stretch, in whatever order they come.
    ordered = np.sort(clock)
    gaps = np.diff(ordered)
    if gaps.max() > period / 2:
        return np.where(clock <= ordered[np.argmax(gaps)], clock + period, clock)
    if np.mean(backward & ~wraps) > MAX_BACKWARD_SHARE:
        return clock
    turns: Floats = np.concatenate([[0.0], np.cumsum(wraps)])
    return clock + direction * period * turns
