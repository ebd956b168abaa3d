"""Splits dates and clock times into their fields, a whole column at a time.

Cells that differ only in their digits share a layout. Each layout is matched once, and its
fields are then cut from all of its cells at once, several times faster than `strptime`.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.table.parsing.cells import MAX_STAMP_LENGTH, MONTHS, ZONES, match_stamp

HOUR = 3_600.0
DAY = 86_400.0
# The orders that the fields of 01/02/03 may be in.
DATE_ORDERS = ("dmy", "mdy", "ymd")
# Rows cut at a time, so that the work stays in the processor's cache.
BLOCK_ROWS = 1 << 14
# Stands in for a year that is not written, since it has every day.
LEAP_YEAR = 2000


@dataclass(frozen=True)
class StampFields:
    """Arrays with one entry per cell; NaN where the cell has no such field, or is no stamp."""

    days: dict[str, Floats]
    """Days since 1970 under each of the `DATE_ORDERS`."""
    clock: Floats
    """Seconds since midnight."""
    east: Floats
    """The zone, in seconds ahead of UTC."""
    two_part: Bools
    """As 12:30, which `clock` takes for hours and minutes but may be minutes and seconds."""
    in_minutes: Bools
    """As 12:30.5, which can only be minutes and seconds."""
    lone: Bools
    """As Jan-01, whose number is a year under `ymd` and else a day, counted in `LEAP_YEAR`."""


def split_stamps(cells: NDArray[Any]) -> StampFields:
    """The fields of each cell of an array of datetimes, timedeltas or objects."""
    table = np.full((8, len(cells)), np.nan)
    days, clock, east, flags = table[:3], table[3], table[4], table[5:]
    if cells.dtype.kind in "Mm":
        midnights = cells.astype(f"{cells.dtype.kind}8[D]")
        clock[:] = (cells - midnights) / np.timedelta64(1, "s")
        days[:] = np.where(np.isnan(clock), np.nan, midnights.astype(np.int64))
    else:
        cells = cells.astype(object, copy=False)
        for start in range(0, len(cells), BLOCK_ROWS):
            _split_block(cells[start : start + BLOCK_ROWS], table[:, start : start + BLOCK_ROWS])
    return StampFields(dict(zip(DATE_ORDERS, days, strict=True)), clock, east, *(flags == 1))


def _split_block(cells: NDArray[Any], table: Floats) -> None:
    """Fill the columns of `table`, which has a row for each array of `StampFields`."""
    form = f"S{MAX_STAMP_LENGTH}"
    try:
        texts = cells.astype(form)
    except UnicodeEncodeError:
        texts = np.array([str(cell).encode("ascii", "replace") for cell in cells], form)
    texts = texts.astype(f"S{max(1, np.strings.str_len(texts).max())}")
    letters = texts.view(np.uint8).reshape(len(texts), -1)
    digits = letters - np.uint8(ord("0"))
    layouts = (letters - digits * (digits < 10)).view(texts.dtype).ravel()
    changes = np.flatnonzero(np.concatenate([[True], layouts[1:] != layouts[:-1]]))
    distinct, which = np.unique(layouts[changes], return_inverse=True)
    which = np.repeat(which, np.diff(changes, append=len(texts)))
    for index, layout in enumerate(distinct):
        if match := match_stamp(layout.decode("ascii", "replace")):
            rows = np.flatnonzero(which == index) if len(distinct) > 1 else slice(None)
            for place, field in enumerate(_fields(match, digits[rows])):
                table[place, rows] = field


def _fields(match: re.Match[str], digits: NDArray[np.uint8]) -> tuple[Any, ...]:
    """The arrays of `StampFields`, or a number that all share, for cells laid out as `match` is.

    `digits` (cells, characters) holds the value of each character as a digit.
    """
    texts = {name: text.lower() for name, text in match.groupdict().items() if text}
    numbers: dict[str, Any] = defaultdict(int)
    for name, text in texts.items():
        if text.isdigit():
            for place in range(*match.span(name)):
                numbers[name] = 10.0 * numbers[name] + digits[:, place].astype(float)
    in_minutes = "fraction" in texts and texts.keys().isdisjoint(("second", "half"))
    days, clock = _days(texts, numbers), _clock(texts, numbers, in_minutes)
    if "year" in texts or "lone" in texts:
        clock = np.where(np.isnan(np.fmax(np.fmax(days[0], days[1]), days[2])), np.nan, clock)
    east = HOUR * ZONES.get(texts.get("zone", ""), np.nan)
    if "sign" in texts:
        east = int(texts["sign"] + "1") * (HOUR * numbers["east"] + 60 * numbers["east_minute"])
    two_part = texts.keys() == {"hour", "minute"}
    return (*days, clock, east, two_part, in_minutes, "lone" in texts)


def _clock(texts: dict[str, str], numbers: dict[str, Any], in_minutes: bool) -> Any:
    """Seconds since midnight, or NaN for a time that does not exist."""
    hour, minute, second = numbers["hour"], numbers["minute"], numbers["second"]
    fraction = numbers["fraction"] / 10.0 ** len(texts.get("fraction", "")) + numbers["milli"] / 1e3
    valid = (minute < 60) & (second <= 60) & ((hour <= 24) | ("year" not in texts))
    if in_minutes:
        hour, minute, second = 0, hour, minute
    elif "half" in texts:
        valid &= hour <= 12
        hour = hour % 12 + (12 if texts["half"] == "p" else 0)
    clock = ((numbers["days"] * 24 + hour) * 60 + minute) * 60 + second + fraction
    return np.where(valid, clock, np.nan)


def _days(texts: dict[str, str], numbers: dict[str, Any]) -> list[Any]:
    """Days since 1970 under each of the `DATE_ORDERS`."""
    short_year = len(texts.get("year", "")) == 2
    year = full_year(numbers["year"]) if short_year else numbers["year"]
    month = MONTHS.index(texts["name"][:3]) + 1 if "name" in texts else numbers["month"]
    if "quarter" in texts:
        month = 3 * numbers["quarter"] - 2
    if "first" in texts:
        first, middle = numbers["first"], numbers["middle"]
        year_first = day_number(full_year(first), middle, numbers["year"]) if short_year else np.nan
        return [day_number(year, middle, first), day_number(year, first, middle), year_first]
    if "lone" in texts:
        lone, may_be_year = numbers["lone"], "hour" not in texts and len(texts["lone"]) == 2
        as_day = day_number(np.full_like(lone, LEAP_YEAR), month, lone)
        return [as_day, as_day, day_number(full_year(lone), month, 1) if may_be_year else np.nan]
    return [day_number(year, month, numbers.get("day", 1)) if "year" in texts else np.nan] * 3


def full_year(short: Any) -> Any:
    """As POSIX has it: 69 is 1969 and 68 is 2068."""
    return short + np.where(short < 69, 2000, 1900)


def day_number(year: Any, month: Any, day: Any) -> Floats:
    """Days since 1970, or NaN for a date that does not exist. The arguments broadcast."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64)
    calendar = np.arange(months.min(), months.max() + 2).astype("M8[M]")
    firsts = calendar.astype("M8[D]").astype(np.int64)
    place = months - months.min()
    number = firsts[place] + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (number < firsts[place + 1])
    return np.where(valid, number, np.nan)
