"""Columns of dates and clock times to seconds from the earliest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.data import Data
from subtsbr_cli.config.schema import Variables
from subtsbr_cli.errors import InputError
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.dates.clocks import clock_seconds, summer_time_shift
from subtsbr_cli.table.dates.date_order import settle_lone_numbers, settle_order
from subtsbr_cli.table.dates.digit_stamps import digit_seconds
from subtsbr_cli.table.dates.stamp_fields import DATE_ORDERS, StampFields, split_stamps
from subtsbr_cli.table.dates.stamp_fields import DAY as DAY
from subtsbr_cli.table.parsing.cells import Kind, is_missing, kind, match_stamp
from subtsbr_cli.table.parsing.numbers import unreadable_notice
from subtsbr_cli.table.sheet import Cells, Places, Sheet, first_error, lone_column, split_by_place
from subtsbr_cli.terms.units import seconds_in

# Cells examined to tell what a column holds.
PROBE_CELLS = 15
# Stamps go down to nanoseconds; further digits are rounding error.
DECIMALS = 9
# A float holds no more of a second, behind the digits of a date.
DIGIT_DECIMALS = 6


class Elapsed(NamedTuple):
    seconds: list[Floats]
    """For each place, from the earliest stamp of them all."""
    notices: list[Notice]


def _probe(cells: Cells) -> list[str]:
    """A few of the cells that are not missing."""
    for pool in (cells[:: max(1, len(cells) // PROBE_CELLS)], cells):
        texts = [str(cell).strip() for cell in pool[pool == pool][: 2 * PROBE_CELLS]]
        if present := [text for text in texts if not is_missing(text)]:
            return present
    return []


def holds_stamps(cells: Cells) -> bool:
    if cells.dtype != object:
        return cells.dtype.kind in "Mm"
    probe = _probe(cells)
    return 2 * sum(kind(text) is Kind.STAMP for text in probe) > len(probe)


def _part(cells: Cells) -> str | None:
    """Whether a column holds just the `date`, the `clock` or the `half` of the day."""
    probe = _probe(cells) if cells.dtype == object else []
    if probe and all(text.upper() in ("AM", "PM") for text in probe):
        return "half"
    stamps = [match.groupdict() for match in map(match_stamp, probe) if match]
    dated = {bool(groups.get("year") or groups.get("lone")) for groups in stamps}
    timed = {bool(groups.get("hour")) for groups in stamps}
    if dated == {True} and timed == {False}:
        return "date"
    return "clock" if dated == {False} and timed == {True} else None


def stamp_columns(sheet: Sheet, column: int) -> range:
    """`column` and the neighbours that complete it: loggers often part the date from the clock."""

    def part(index: int) -> str | None:
        return _part(sheet.cells[index]) if 0 <= index < len(sheet.cells) else None

    first = last = column
    if part(column) == "date" and part(column + 1) == "clock":
        last += 1
    elif part(column) == "clock" and part(column - 1) == "date":
        first -= 1
    if part(last + 1) == "half":
        last += 1
    return range(first, last + 1)


def _column_fields(sheet: Sheet, column: int, date_order: str | None) -> StampFields:
    if sheet.cells[column].dtype.kind in "Mm":
        return split_stamps(sheet.cells[column])
    parts = [sheet.cells[index] for index in stamp_columns(sheet, column)]
    if len(parts) > 1 and _part(parts[-1]) == "half":
        clocks = [f"{clock} {str(half).strip()}" for clock, half in zip(*parts[-2:], strict=True)]
        parts[-2:] = [np.array(clocks, dtype=object)]
    fields = [split_stamps(part) for part in parts]
    return replace(fields[-1], days=settle_lone_numbers(fields[0], date_order))


def read_digits(places: Places, parts: list[Floats], data: Data) -> Elapsed | None:
    """As `read_seconds`, if the numbers in `parts` are dates or clock times written as digits."""
    sheet, column = places[0]
    stamps = digit_seconds(np.concatenate(parts), sheet.headers[column])
    if stamps is None:
        return None
    (local, form), notices = stamps, []
    if form == "HM" and "hhmm" not in sheet.headers[column].lower():
        message = (
            f"{sheet.place(column, len(parts[0]) - 1)} was read as hours and minutes, since the "
            "column counts in sixties. Add (hhmm) to the header to confirm it, or write the "
            "times with a colon."
        )
        notices.append(data_notice("time_format", message))
    seconds = local - summer_time_shift(local, places, data, notices)
    seconds = np.round(seconds - np.nanmin(seconds), DIGIT_DECIMALS)
    return Elapsed(split_by_place(seconds, places), notices)


def read_seconds(places: Places, data: Data) -> Elapsed:
    """Columns of dates or clock times, in seconds from the earliest stamp of all."""
    # A column that was thinned or cut may no longer hold its earliest date.
    origins = [
        lone_column(sheet, "", sheet.earliest[column])
        for sheet, column in places
        if column in sheet.earliest
    ]
    notices: list[Notice] = []
    seconds = _seconds([*places, *origins], data, notices)
    seconds = np.round(seconds - np.fmin.reduce(seconds), DECIMALS)
    parts = split_by_place(seconds, [*places, *origins])[: len(places)]
    for (sheet, column), part in zip(places, parts, strict=True):
        cells, lost = sheet.cells[column], np.flatnonzero(np.isnan(part))
        rows = np.array([row for row in lost if not is_missing(str(cells[row]))])
        if len(rows) >= max(len(part) - len(lost), 1):
            complaint = "is not a date or time. Write it as 2024-03-17 23:59:00."
            raise sheet.error(column, rows[0], complaint)
        if len(rows):
            notices.append(unreadable_notice(sheet, column, rows, "a date or time"))
    return Elapsed(parts, notices)


def _seconds(places: Places, data: Data, notices: list[Notice]) -> Floats:
    """From any origin, for all the places in turn."""
    columns = [_column_fields(sheet, column, data.date_order) for sheet, column in places]
    clock, east = np.hstack([(fields.clock, fields.east) for fields in columns])
    days = {order: np.hstack([fields.days[order] for fields in columns]) for order in DATE_ORDERS}
    dated = ~np.isnan(clock + np.fmax(np.fmax(days["dmy"], days["mdy"]), days["ymd"]))
    if 2 * np.count_nonzero(dated) > np.count_nonzero(~np.isnan(clock)):
        day = settle_order(places, days, dated, data.date_order)
        # Counting from the first day leaves a float enough digits for nanoseconds.
        seconds: Floats = (day - day[dated].min()) * DAY + clock
        if np.isnan(east).all():
            return seconds - summer_time_shift(day * DAY + clock, places, data, notices)
    else:
        pairs = zip(places, columns, strict=True)
        clocks = [clock_seconds(*place, fields, notices) for place, fields in pairs]
        seconds = np.where(dated, np.nan, np.concatenate(clocks))
    unzoned = np.isnan(east) & ~np.isnan(seconds)
    if unzoned.any() and not np.isnan(east).all():
        complaint = "has no time zone, but other times do. Give all a zone, or none."
        raise first_error(places, unzoned, complaint)
    return np.where(np.isnan(east), seconds, seconds - east)


def time_unit(variables: Variables) -> float:
    """The seconds in the unit in which dates and clock times are counted."""
    time = variables.time
    unit = variables.units.get(time, "s")
    # Pint is slow to load.
    seconds = 1.0 if unit == "s" else seconds_in(unit)
    if seconds is None:
        raise InputError(
            f"variables.units.{time}: the column holds dates or clock times, and '{unit}' is not "
            "a unit of time. Use one such as s, min, h or day."
        )
    return seconds
