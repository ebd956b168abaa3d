"""Columns of dates and clock times to seconds from the earliest."""

import re
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.config.data import Data
from subtsbr_cli.config.schema import Variables
from subtsbr_cli.errors import InputError
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.cells import Kind, is_missing, kind
from subtsbr_cli.table.digit_stamps import DATE_HEADER, digit_seconds
from subtsbr_cli.table.numbers import unreadable_notice
from subtsbr_cli.table.sheet import Cells, Places, Sheet, lone_column
from subtsbr_cli.table.summer_time import clock_changes
from subtsbr_cli.table.timestamps import LEAP_YEAR, Fields, match_stamp, split_stamps
from subtsbr_cli.terms.units import seconds_in

DAY, HOUR = 86_400.0, 3_600.0
# Cells examined to tell what a column holds.
PROBE_CELLS = 15
# With more of its steps against the usual direction, a column is shuffled rather than wrapping.
MAX_BACKWARD_SHARE = 0.2
# Stamps go down to nanoseconds; further digits are rounding error.
DECIMALS = 9
# A float holds no more of a second, behind the digits of a date.
DIGIT_DECIMALS = 6
# A spreadsheet's day numbers for 1982 and 2064.
SERIAL_DAYS = (30_000, 60_000)
# A series by months changes its month at nearly every step, and one by days or weeks seldom.
MIN_MONTHLY_SHARE = 0.5


def _probe(cells: Cells) -> list[str]:
    """A few of the cells that are not missing."""
    for pool in (cells[:: max(1, len(cells) // PROBE_CELLS)], cells):
        texts = [str(cell).strip() for cell in pool[pool == pool][: 2 * PROBE_CELLS]]
        if found := [text for text in texts if not is_missing(text)]:
            return found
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
    found = [match.groupdict() for match in map(match_stamp, probe) if match]
    parts = {
        (bool(fields.get("year") or fields.get("lone")), bool(fields.get("hour")))
        for fields in found
    }
    return "date" if parts == {(True, False)} else "clock" if parts == {(False, True)} else None


def stamp_columns(sheet: Sheet, column: int) -> range:
    """`column` and the neighbours that complete it: loggers often part the date from the clock."""

    def part(at: int) -> str | None:
        return _part(sheet.cells[at]) if 0 <= at < len(sheet.cells) else None

    first = last = column
    if part(column) == "date" and part(column + 1) == "clock":
        last += 1
    elif part(column) == "clock" and part(column - 1) == "date":
        first -= 1
    return range(first, last + 1 + (part(last + 1) == "half"))


def _settle_lone(fields: Fields, date_order: str | None) -> Fields:
    """Read the number in Jan-01 and 01-Feb as a year or as a day, for the whole column."""
    rows = np.flatnonzero((fields.lone == 1) & ~np.isnan(fields.clock))
    if not len(rows):
        return fields
    by_day, by_year = fields.days["dmy"][rows], fields.days["ymd"][rows]
    if np.isnan(by_day).any() or np.isnan(by_year).any():
        yearly = np.isnan(by_year).sum() < np.isnan(by_day).sum()
    elif date_order:
        yearly = date_order == "ymd"
    else:
        months = np.diff(by_day.astype("M8[D]").astype("M8[M]").astype(np.int64))
        moves = np.diff(by_day) != 0
        yearly = moves.any() and np.mean(months[moves] != 0) > MIN_MONTHLY_SHARE
        # Jan-05, Feb-17, Mar-02 are visits within a year, not leaps over decades.
        yearly = yearly and np.median(np.abs(np.diff(by_year))[moves]) <= 366
    if not yearly:
        march = np.datetime64(f"{LEAP_YEAR}-03-01").astype(np.int64)
        leap = bool((by_day == march - 1).any())
        by_day = by_day - (not leap) * (by_day >= march)
        turns = np.cumsum(np.diff(by_day, prepend=by_day[0]) < -365 / 2)
        by_day = by_day + (365 + leap) * turns
    days = {order: day.copy() for order, day in fields.days.items()}
    for day in days.values():
        day[rows] = by_year if yearly else by_day
    return replace(fields, days=days)


def _fields(sheet: Sheet, column: int, date_order: str | None) -> Fields:
    cells = sheet.cells[column]
    if cells.dtype.kind in "Mm":
        nothing = np.full(len(cells), np.nan)
        days = cells.astype(f"{cells.dtype.kind}8[D]")
        clock = (cells - days) / np.timedelta64(1, "s")
        numbers = days.astype(np.int64) + clock * 0
        return Fields(dict.fromkeys(("dmy", "mdy", "ymd"), numbers), clock, *[nothing] * 3)
    parts = [sheet.cells[at] for at in stamp_columns(sheet, column)]
    if len(parts) > 1 and _part(parts[-1]) == "half":
        halves = [f"{clock} {str(half).strip()}" for clock, half in zip(*parts[-2:], strict=True)]
        parts[-2:] = [np.array(halves, dtype=object)]
    fields = [split_stamps(part.astype(object, copy=False)) for part in parts]
    return replace(fields[-1], days=_settle_lone(fields[0], date_order).days)


def _without_summer_time(
    local: Floats, sheet: Sheet, column: int, data: Data, notices: list[Notice]
) -> Floats:
    """What to subtract from `local`, the seconds since 1970 on a clock that has no zone."""
    if data.summer_time is False:
        return np.zeros(len(local))
    shift, rows = clock_changes(local)
    if len(rows) and data.summer_time is None:
        message = (
            f"{sheet.place(column, rows[0])} follows a jump of an hour, on a night when clocks "
            "change to or from summer time. The jump was taken out. Set data.summer_time to true "
            "to confirm that, or to false if this clock never changes."
        )
        notices.append(data_notice("summer_time", message))
    return shift


def read_digits(
    places: Places, parts: list[Floats], data: Data
) -> tuple[list[Floats], list[Notice]] | None:
    """As `read_seconds`, if the numbers in `parts` are dates or clock times written as digits."""
    sheet, column = places[0]
    found = digit_seconds(np.concatenate(parts), sheet.headers[column])
    if found is None:
        return None
    seconds, form = found
    notices: list[Notice] = []
    if form == "HM" and "hhmm" not in sheet.headers[column].lower():
        message = (
            f"{sheet.place(column, len(parts[0]) - 1)} was read as hours and minutes, since the "
            "column counts in sixties. Add (hhmm) to the header to confirm it, or write the "
            "times with a colon."
        )
        notices.append(data_notice("time_format", message))
    local = np.split(seconds, np.cumsum([len(part) for part in parts])[:-1])
    parts = [
        one - _without_summer_time(one, *place, data, notices)
        for one, place in zip(local, places, strict=True)
    ]
    first = np.nanmin(np.concatenate(parts))
    return [np.round(part - first, DIGIT_DECIMALS) for part in parts], notices


def origins(places: Places) -> Places:
    """Dates that these columns no longer hold, from which their times are still counted."""
    return [lone_column(one, "", one.earliest[at]) for one, at in places if at in one.earliest]


def read_seconds(places: Places, data: Data) -> tuple[list[Floats], list[Notice]]:
    """The time column of each sheet, in seconds from the earliest stamp of all."""
    date_order = data.date_order
    fields = [_fields(sheet, column, date_order) for sheet, column in places]
    edges = np.cumsum([0, *(len(one.clock) for one in fields)])

    def error(rows: Bools, complaint: str) -> InputError:
        row = int(np.argmax(rows))
        file = int(np.searchsorted(edges, row, side="right")) - 1
        return places[file][0].error(places[file][1], row - edges[file], complaint)

    notices: list[Notice] = []
    clock = np.concatenate([one.clock for one in fields])
    days = {order: np.concatenate([one.days[order] for one in fields]) for order in fields[0].days}
    stamped = ~np.isnan(clock)
    dated = stamped & ~np.isnan(np.fmax(np.fmax(days["dmy"], days["mdy"]), days["ymd"]))
    if 2 * np.count_nonzero(dated) > np.count_nonzero(stamped):
        orders = [date_order] if date_order else _possible_orders(days, dated)
        if not orders:
            raise error(
                dated & np.isnan(days["dmy"]),
                "has the month first, but other dates have the day first. Write all as 2024-03-17.",
            )
        day = days[orders[0]]
        if (wrong := dated & np.isnan(day)).any():
            raise error(wrong, f"is not a date in the order {date_order}. Change data.date_order.")
        local = np.split(day * DAY + clock, edges[1:-1])
        day = day - day[dated].min()
        for other in orders[1:]:
            if not np.array_equal(day[dated], days[other][dated] - days[other][dated].min()):
                raise error(
                    dated & (days[other] != days[orders[0]]),
                    "may have the day or the month first. Set data.date_order to "
                    f"{' or '.join(orders)}.",
                )
        seconds = day * DAY + clock
        if all(np.isnan(one.east).all() for one in fields):
            pairs = zip(local, places, strict=True)
            seconds -= np.concatenate(
                [_without_summer_time(one, *place, data, notices) for one, place in pairs]
            )
    else:
        bare = [_bare(*place, one, notices) for place, one in zip(places, fields, strict=True)]
        seconds = np.where(dated, np.nan, np.concatenate(bare))

    east = np.concatenate([one.east for one in fields])
    zoned = ~np.isnan(east)
    if zoned.any():
        if (local := ~zoned & ~np.isnan(seconds)).any():
            raise error(local, "has no time zone, but other times do. Give all a zone, or none.")
        seconds = seconds - east
    lost = np.isnan(seconds)
    if not lost.all():
        seconds = np.round(seconds - np.nanmin(seconds), DECIMALS)
    for (sheet, column), missing in zip(places, np.split(lost, edges[1:-1]), strict=True):
        cells = sheet.cells[column]
        rows = [row for row in np.flatnonzero(missing) if not is_missing(str(cells[row]).strip())]
        if rows and len(rows) >= np.count_nonzero(~missing):
            raise sheet.error(
                column, int(rows[0]), "is not a date or time. Write it as 2024-03-17 23:59:00."
            )
        if rows:
            notices.append(unreadable_notice(sheet, column, np.array(rows), "a date or time"))
    return np.split(seconds, edges[1:-1]), notices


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


def serial_date_notices(sheet: Sheet, column: int, values: Floats) -> list[Notice]:
    """A warning if a column called Date holds a spreadsheet's day numbers, which stay days."""
    if not re.match(DATE_HEADER, sheet.headers[column]):
        return []
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows) or values[rows].min() < SERIAL_DAYS[0] or values[rows].max() > SERIAL_DAYS[1]:
        return []
    message = (
        f"{sheet.place(column, rows[0])} looks like a spreadsheet's day number. It was used as it "
        "is, so rates are per day. For rates per second, export the column as dates."
    )
    return [data_notice("time_format", message)]


def _possible_orders(days: dict[str, Floats], dated: Bools) -> list[str]:
    """The orders under which every date exists."""
    spans = {order: np.ptp(day[dated]) for order, day in days.items()}
    orders = [order for order in ("dmy", "mdy") if not np.isnan(spans[order])]
    # 17/03/24 could be in 2017. That is worth raising only if it brings the dates closer.
    if spans["ymd"] < min((spans[order] for order in orders), default=np.inf):
        orders.append("ymd")
    return orders


def _bare(sheet: Sheet, column: int, fields: Fields, notices: list[Notice]) -> Floats:
    """Seconds for clock times that have no date."""
    clock, two_part = fields.clock.copy(), fields.two_part == 1
    known = ~np.isnan(clock)
    in_minutes = bool((fields.two_part == 0).any())
    if two_part.any():
        said = f"{sheet.headers[column]} {sheet.units.get(column, '')}".lower()
        if in_minutes or re.search(r"\bm+(in)?:s", said) or (~two_part & known).any():
            # Among full times, 12:30 is a stopwatch's reading only if it comes before one hour.
            stopwatch = not (~two_part & known).any() or clock[~two_part & known].min() == HOUR
            if in_minutes or stopwatch:
                clock[two_part] /= 60
                in_minutes = True
        elif not re.search(r"\bh+:m", said):
            notices.append(
                data_notice(
                    "time_format",
                    f"{sheet.place(column, int(np.argmax(two_part)))} was read as hours and "
                    "minutes. Add (hh:mm) to the header to confirm it, or (mm:ss) for minutes "
                    "and seconds.",
                )
            )
    clock[known] = _unwrap(clock[known], HOUR if in_minutes else DAY)
    return clock


def _unwrap(clock: Floats, period: float) -> Floats:
    """Carry a clock on past midnight."""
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
