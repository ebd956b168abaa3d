"""A column of cells to numbers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.cells import WrittenNumber, is_missing, read_number
from subtsbr_cli.table.parsing.decimal_mark import settle_mark
from subtsbr_cli.table.sheet import Marks, Sheet, counted, line_list, text_rows

_SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0"}


@dataclass(frozen=True)
class NumberColumn:
    values: Floats
    """NaN where a cell is missing, infinite or unreadable."""
    unreadable: Ints
    unit: str = ""
    """The unit that the cells carry, as in 1.5 V."""
    notices: tuple[Notice, ...] = ()

    @property
    def mostly_text(self) -> bool:
        count = len(self.unreadable)
        return count > 0 and count >= int(np.count_nonzero(~np.isnan(self.values)))


def read_numbers(sheet: Sheet, column: int) -> NumberColumn:
    """Read what the fast parser left as text. Refuses a number that has two readings."""
    cells = sheet.cells[column]
    if cells.dtype.kind in "Mm":
        return NumberColumn(np.full(len(cells), np.nan), np.flatnonzero(~np.isnat(cells)))
    rows = text_rows(cells)
    if not len(rows):
        return NumberColumn(_finite(cells), rows)
    codes, distinct = pd.factorize(cells[rows])
    texts = [text.strip() for text in distinct]
    already_parsed = int(np.count_nonzero(cells == cells)) - len(rows)
    numbers = [_read_cell(text, sheet.marks) for text in texts]
    unit = _usual_unit(numbers, codes, already_parsed)
    numbers = [number if number and number.unit == unit else None for number in numbers]

    mark = sheet.marks.decimal
    notices: tuple[Notice, ...] = ()
    if not sheet.marks.given and any(number and number.ambiguous for number in numbers):
        mark, notices = settle_mark(sheet, column, rows, codes, numbers)
    distinct_values = np.array([_value(number, mark, sheet.marks.given) for number in numbers])
    unreadable = np.isnan(distinct_values)
    for code in np.flatnonzero(unreadable):
        unreadable[code] = not is_missing(texts[code])
    values = cells.copy()
    values[rows] = distinct_values[codes]
    return NumberColumn(_finite(values), rows[unreadable[codes]], unit, notices)


def _read_cell(text: str, marks: Marks) -> WrittenNumber | None:
    if marks.thousands and marks.thousands not in (".", ","):
        text = text.replace(marks.thousands, "'")
    return read_number(_SWITCHES.get(text.lower(), text))


def _usual_unit(numbers: list[WrittenNumber | None], codes: Ints, already_parsed: int) -> str:
    """The unit that most cells carry. Those that the fast parser could read have none."""
    units = Counter({"": already_parsed})
    for number, count in zip(numbers, np.bincount(codes).tolist(), strict=True):
        if number:
            units[number.unit] += count
    return units.most_common(1)[0][0]


def _finite(cells: Floats) -> Floats:
    try:
        values = np.asarray(cells, dtype=float)
    except OverflowError:
        values = np.array([float(str(cell)) for cell in cells])
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def _value(number: WrittenNumber | None, mark: str | None, given: bool) -> float:
    """A cell that proves its own decimal mark is read by it, unless the config gives another."""
    if number is None:
        return np.nan
    return number.value(mark if given else number.mark or mark)


def unreadable_notice(sheet: Sheet, column: int, rows: Ints, expected: str) -> Notice:
    return data_notice(
        "unreadable_cells",
        f"{sheet.place(column, rows[0])} is not {expected}. Treated "
        f"{counted(len(rows), 'such cell')} as missing "
        f"({line_list(sheet.line[rows], sheet.line_word)}).",
    )
