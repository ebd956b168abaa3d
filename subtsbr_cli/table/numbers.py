"""A column of cells to numbers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.cells import Reading, is_missing, read_number
from subtsbr_cli.table.decimal_mark import settle_mark
from subtsbr_cli.table.sheet import Sheet, counted, line_list, text_rows

_SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0"}


@dataclass(frozen=True)
class Numbers:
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


def read_numbers(sheet: Sheet, column: int) -> Numbers:
    """Read what the fast parser left as text. Refuses a number that has two readings."""
    cells = sheet.cells[column]
    if cells.dtype.kind in "Mm":
        return Numbers(np.full(len(cells), np.nan), np.flatnonzero(~np.isnat(cells)))
    rows = text_rows(cells)
    if not len(rows):
        return Numbers(_finite(cells), rows)
    codes, distinct = pd.factorize(cells[rows])
    texts = [text.strip() for text in distinct]
    if sheet.marks.thousands not in (None, "", ".", ","):
        texts = [text.replace(sheet.marks.thousands or "", "'") for text in texts]
    readings = [read_number(_SWITCHES.get(text.lower(), text)) for text in texts]
    uses = np.bincount(codes).tolist()
    units = Counter({"": int(np.count_nonzero(cells == cells)) - len(rows)})
    for reading, count in zip(readings, uses, strict=True):
        if reading:
            units[reading.unit] += count
    unit = units.most_common(1)[0][0]
    readings = [reading if reading and reading.unit == unit else None for reading in readings]

    mark, notices = sheet.marks.decimal, list[Notice]()
    if not sheet.marks.given and any(reading and reading.torn for reading in readings):
        mark = settle_mark(sheet, column, rows, codes, readings, notices)
    numbers = np.array([_value(reading, mark, sheet.marks.given) for reading in readings])
    unreadable = np.isnan(numbers)
    for at in np.flatnonzero(unreadable):
        unreadable[at] = not is_missing(texts[at])
    values = cells.copy()
    values[rows] = numbers[codes]
    return Numbers(_finite(values), rows[unreadable[codes]], unit, tuple(notices))


def _finite(cells: Floats) -> Floats:
    try:
        values = np.asarray(cells, dtype=float)
    except OverflowError:
        values = np.array([float(str(cell)) for cell in cells])
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def _value(reading: Reading | None, mark: str | None, given: bool) -> float:
    if reading is None:
        return np.nan
    value = reading.comma if (mark if given else reading.mark or mark) == "," else reading.point
    return np.nan if value is None else value


def unreadable_notice(sheet: Sheet, column: int, rows: Ints, expected: str) -> Notice:
    return data_notice(
        "unreadable_cells",
        f"{sheet.place(column, rows[0])} is not {expected}. Treated "
        f"{counted(len(rows), 'such cell')} as missing "
        f"({line_list(sheet.line[rows], sheet.line_word)}).",
    )
