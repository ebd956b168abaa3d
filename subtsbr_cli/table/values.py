"""A variable's columns to its numbers."""

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.notices import Notice
from subtsbr_cli.table.numbers import read_numbers, unreadable_notice
from subtsbr_cli.table.sheet import Places, Sheet, joined
from subtsbr_cli.table.times import (
    holds_stamps,
    origins,
    read_digits,
    read_seconds,
    serial_date_notices,
    time_unit,
)


def _numbers(name: str, sheet: Sheet, column: int, timed: bool, notices: list[Notice]) -> Floats:
    numbers = read_numbers(sheet, column)
    if numbers.mostly_text:
        raise sheet.error(
            column,
            numbers.unreadable[0],
            f"is not a number{', date or clock time' if timed else ''}, nor is most of the "
            f"column. Map '{name}' to another column in variables.columns, or check "
            "data.decimal and data.delimiter.",
        )
    notices += numbers.notices
    if len(numbers.unreadable):
        notices.append(unreadable_notice(sheet, column, numbers.unreadable, "a number"))
    if timed:
        notices += serial_date_notices(sheet, column, numbers.values)
    return numbers.values


def variable_values(
    name: str, places: Places, settings: TableSettings, notices: list[Notice]
) -> Floats:
    """The cells of `places` end to end, as numbers. Warnings are added to `notices`."""
    timed = name == settings.variables.time
    # A column that many runs share is read once.
    distinct = list(dict.fromkeys(places))
    elapsed = None
    if timed and any(holds_stamps(sheet.cells[column]) for sheet, column in distinct):
        elapsed = read_seconds([*distinct, *origins(distinct)], settings.data)
    else:
        parts = [_numbers(name, sheet, column, timed, notices) for sheet, column in distinct]
        if timed:
            elapsed = read_digits(distinct, parts, settings.data)
    if elapsed:
        unit = time_unit(settings.variables)
        parts = [seconds / unit for seconds in elapsed.seconds[: len(distinct)]]
        notices += elapsed.notices
    by_place = dict(zip(distinct, parts, strict=True))
    return joined([by_place[place] for place in places])
