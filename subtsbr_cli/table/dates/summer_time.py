"""Finds where a local clock changed to or from summer time, and takes the jump out."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.dates.stamp_fields import HOUR
from subtsbr_cli.table.sheet import Places, split_by_place

# One zone for each rule by which many people's clocks change.
ZONES = (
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


def summer_time_shift(
    local: Floats, places: Places, confirmed: bool | None
) -> tuple[Floats, list[Notice]]:
    """What to subtract from `local`, the seconds since 1970 on a clock that has no zone.

    `confirmed` is `data.summer_time`: False if the clock never changes, None if nobody has said.
    """
    if confirmed is False:
        return np.zeros(len(local)), []
    shifts, notices = [], []
    for (sheet, column), part in zip(places, split_by_place(local, places), strict=True):
        shift, rows = _clock_changes(part)
        shifts.append(shift)
        if len(rows) and not confirmed:
            message = (
                f"{sheet.place(column, rows[0])} follows a jump of an hour, on a night when clocks "
                "change to or from summer time. The jump was taken out. Set data.summer_time to "
                "true to confirm that, or to false if this clock never changes."
            )
            notices.append(data_notice("summer_time", message))
    return np.concatenate(shifts), notices


def _some_zone_jumps(before: float, after: float, jump: float) -> bool:
    """Whether some zone's clocks moved by `jump` seconds between these two readings."""
    early, late = (datetime(1970, 1, 1) + timedelta(seconds=time) for time in (before, after))
    for name in ZONES:
        try:
            zone = ZoneInfo(name)
        except ZoneInfoNotFoundError:
            continue
        offsets = zone.utcoffset(early), zone.utcoffset(late.replace(fold=1))
        # In the hour that is skipped, the two folds are the other way round.
        exists = jump < 0 or all(
            zone.utcoffset(time) == zone.utcoffset(time.replace(fold=1)) for time in (early, late)
        )
        if exists and offsets[0] is not None and offsets[0] + timedelta(seconds=jump) == offsets[1]:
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
