"""Which number of a date is the day, the month and the year, judged over a whole column."""

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.table.dates.stamp_fields import LEAP_YEAR, StampFields
from subtsbr_cli.table.sheet import Places, first_error

# A series by months changes its month at nearly every step, and one by days or weeks seldom.
MIN_MONTHLY_SHARE = 0.5


def settle_order(
    places: Places, days: dict[str, Floats], dated: Bools, given: str | None
) -> Floats:
    """Of `days` under each order, those that are meant. Refuses if two orders give other times."""
    orders = [given] if given else _possible_orders(days, dated)
    if not orders:
        complaint = "has the month first, but other dates have the day first."
        faulty = dated & np.isnan(days["dmy"])
        raise first_error(places, faulty, f"{complaint} Write all as 2024-03-17.")
    day = days[orders[0]]
    if (faulty := dated & np.isnan(day)).any():
        complaint = f"is not a date in the order {given}. Change data.date_order."
        raise first_error(places, faulty, complaint)
    for other in orders[1:]:
        if not np.array_equal(np.diff(day[dated]), np.diff(days[other][dated])):
            fix = f"Set data.date_order to {' or '.join(orders)}."
            faulty = dated & (days[other] != day)
            raise first_error(places, faulty, f"may have the day or the month first. {fix}")
    return day


def _possible_orders(days: dict[str, Floats], dated: Bools) -> list[str]:
    """The orders under which every date exists."""
    spans = {order: np.ptp(day[dated]) for order, day in days.items()}
    orders = [order for order in ("dmy", "mdy") if not np.isnan(spans[order])]
    # 17/03/24 could be in 2017. That is worth raising only if it brings the dates closer.
    if spans["ymd"] < min((spans[order] for order in orders), default=np.inf):
        orders.append("ymd")
    return orders


def settle_lone_numbers(fields: StampFields, given: str | None) -> dict[str, Floats]:
    """`fields.days`, with the number in Jan-01 read as a year or as a day under every order."""
    rows = fields.lone & ~np.isnan(fields.clock)
    if not rows.any():
        return fields.days
    as_days, settled = fields.days["dmy"][rows], fields.days["ymd"].copy()
    if not _are_years(as_days, settled[rows], given):
        settled[rows] = _across_years(as_days)
    return {order: np.where(rows, settled, day) for order, day in fields.days.items()}


def _are_years(as_days: Floats, as_years: Floats, given: str | None) -> bool:
    if np.isnan(as_days).any() or np.isnan(as_years).any():
        return bool(np.isnan(as_years).sum() < np.isnan(as_days).sum())
    if given:
        return given == "ymd"
    moves = np.diff(as_days) != 0
    month_steps = np.diff(as_days.astype("M8[D]").astype("M8[M]").astype(np.int64))[moves]
    if not moves.any() or np.mean(month_steps != 0) <= MIN_MONTHLY_SHARE:
        return False
    # Jan-05, Feb-17, Mar-02 are visits within a year, not leaps over decades.
    return bool(np.median(np.abs(np.diff(as_years))[moves]) <= 366)


def _across_years(days: Floats) -> Floats:
    """Carry days of `LEAP_YEAR` on past New Year. February has 29 days only if the 29th occurs."""
    march = np.datetime64(f"{LEAP_YEAR}-03-01").astype(np.int64)
    year_length = 366
    if not (days == march - 1).any():
        days, year_length = np.where(days >= march, days - 1, days), 365
    new_years: Floats = np.cumsum(np.diff(days, prepend=days[0]) < -365 / 2, dtype=float)
    return days + year_length * new_years
