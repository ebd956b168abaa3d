"""What a local clock leaves unsaid: whether 12:30 counts hours, midnight, and summer time."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.dates.stamp_fields import DAY, HOUR, StampFields
from subtsbr_cli.table.sheet import Places, Sheet, split_by_place

# With more of its steps against the usual direction, a column is shuffled rather than wrapping.
MAX_BACKWARD_SHARE = 0.2

# One zone for each rule by which many people's clocks change.
ZONE_RULES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("America/Mexico_City", "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Jerusalem", "Africa/Cairo"),
)
# A step shows the change only if it is this near to an hour more or less than the usual one.
TOLERANCE = HOUR / 4
# Clocks change twice a year; with more such steps than this, they are the logger's own habit.
MAX_SUSPECTS = 5_000
# In seconds since 1970: 1906, before which no zone had summer time.
EARLIEST = -2e9
# In seconds since 1970: 2096, beyond which no zone's rules are known.
LATEST = 4e9
# With more of its steps zero, a column belongs to a field, whose rows share their times.
MAX_REPEAT_SHARE = 0.25


def clock_seconds(sheet: Sheet, column: int, fields: StampFields, notices: list[Notice]) -> Floats:
    """Seconds from the midnight before a column of clock times. Adds to `notices`."""
    clock, two_part = fields.clock.copy(), fields.two_part
    known = ~np.isnan(clock)
    in_minutes = bool(fields.in_minutes.any())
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
    return clock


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


def summer_time_shift(local: Floats, places: Places, data: Data, notices: list[Notice]) -> Floats:
    """What to subtract from `local`, the seconds since 1970 on a clock that has no zone.

    A jump adds to `notices`, unless `data.summer_time` has confirmed that the clock changes.
    """
    if data.summer_time is False:
        return np.zeros(len(local))
    shifts, jumps = zip(*map(_clock_changes, split_by_place(local, places)), strict=True)
    for (sheet, column), rows in zip(places, jumps, strict=True):
        if len(rows) and not data.summer_time:
            message = (
                f"{sheet.place(column, rows[0])} follows a jump of an hour, on a night when clocks "
                "change to or from summer time. The jump was taken out. Set data.summer_time to "
                "true to confirm that, or to false if this clock never changes."
            )
            notices.append(data_notice("summer_time", message))
    return np.concatenate(shifts)


def _offset(zone: ZoneInfo, local: float, fold: int) -> int:
    """Seconds ahead of UTC, when clocks read `local` for the first (0) or the second (1) time."""
    time = (datetime(1970, 1, 1) + timedelta(seconds=local)).replace(tzinfo=zone, fold=fold)
    return round(local - time.timestamp())


def _some_zone_jumps(before: float, after: float, jump: float) -> bool:
    """Whether some zone's clocks moved by `jump` seconds between these two readings."""
    for name in ZONE_RULES:
        try:
            zone = ZoneInfo(name)
        except ZoneInfoNotFoundError:
            continue
        # The two folds differ only in the hour that is repeated, and in that which is skipped.
        skipped = any(_offset(zone, time, 0) < _offset(zone, time, 1) for time in (before, after))
        if not skipped and _offset(zone, after, 1) - _offset(zone, before, 0) == jump:
            return True
    return False


def _clock_changes(local: Floats) -> tuple[Floats, Ints]:
    """What to subtract from `local`, seconds since 1970 in file order, and each jump's row."""
    rows = np.flatnonzero((local > EARLIEST) & (local < LATEST))
    shift = np.zeros(len(local))
    if np.sum(np.sign(np.diff(local[rows]))) < 0:
        rows = rows[::-1]
    times = local[rows]
    steps = np.diff(times)
    if not (steps > 0).any():
        return shift, rows[:0]
    usual = np.median(steps[steps > 0])
    if np.median(np.abs(steps[steps > 0] - usual)) > TOLERANCE:
        return shift, rows[:0]
    suspect = (np.abs(np.abs(steps - usual) - HOUR) <= TOLERANCE) | ((steps < 0) & (steps > -HOUR))
    if np.mean(steps == 0) > MAX_REPEAT_SHARE:
        suspect &= steps != 0
    jumps = np.zeros(len(steps))
    for step in np.flatnonzero(suspect)[:MAX_SUSPECTS]:
        jump = HOUR if steps[step] > usual else -HOUR
        if _some_zone_jumps(times[step], times[step + 1], jump):
            jumps[step] = jump
    total = np.cumsum(jumps)
    # Where time starts again, so does the count.
    starts = np.where((steps < 0) & (jumps == 0), np.arange(len(steps)), -1)
    latest = np.maximum.accumulate(starts)
    shift[rows[1:]] = total - np.where(latest < 0, 0, total[latest])
    return shift, rows[1:][jumps != 0]
