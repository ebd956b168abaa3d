"""A variable's columns to its numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.notices import Notice
from subtsbr_cli.table.numbers import read_numbers, unreadable_notice
from subtsbr_cli.table.sheet import Places, Sheet
from subtsbr_cli.table.times import (
    holds_stamps,
    origins,
    read_digits,
    read_seconds,
    serial_date_notices,
    time_unit,
)


def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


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
    timed = name == settings.variables.time
    # A column that many runs share is read once.
    distinct = {(id(sheet), column): (sheet, column) for sheet, column in places}
    once = list(distinct.values())
    dated: tuple[list[Floats], list[Notice]] | None
    if timed and any(holds_stamps(sheet.cells[column]) for sheet, column in once):
        dated = read_seconds([*once, *origins(once)], settings.data)
    else:
        parts = [_numbers(name, *place, timed, notices) for place in once]
        dated = read_digits(once, parts, settings.data) if timed else None
    if dated:
        unit = time_unit(settings.variables)
        parts = [part / unit for part in dated[0][: len(once)]]
        notices += dated[1]
    read = dict(zip(distinct, parts, strict=True))
    return joined([read[id(sheet), column] for sheet, column in places])
