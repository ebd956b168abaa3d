"""One file or DataFrame as named columns of cells, before any is given a meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.arrays import Ints
from subtsbr_cli.errors import InputError, Notice, listing
from subtsbr_cli.table.table import Source

FRAME = "<DataFrame>"
# Enough lines to show a pattern; the count tells the rest.
MAX_LINES_LISTED = 8
MAX_CELL_SHOWN = 60

Cells: TypeAlias = NDArray[Any]
"""Numbers, datetimes or timedeltas; or objects, each a number or a `str`. NaN is an empty cell."""


@dataclass(frozen=True)
class Marks:
    """What is known of a file's decimal and thousands marks."""

    decimal: str | None = "."
    """None if no sampled cell settles it."""
    given: bool = False
    thousands: str | None = None
    delimiter: str = ","


@dataclass(frozen=True)
class Sheet:
    source: Source
    headers: tuple[str, ...]
    """Empty for a column that has none."""
    units: Mapping[int, str]
    """The cells of the row under the header, by column."""
    cells: tuple[Cells, ...]
    line: Ints
    marks: Marks = Marks()
    notices: tuple[Notice, ...] = ()

    @property
    def name(self) -> str:
        return source_name(self.source.path)

    @property
    def line_word(self) -> str:
        return "row" if self.source.path == FRAME else "line"

    def title(self, column: int) -> str:
        return self.headers[column] or f"column {column + 1}"

    def place(self, column: int, row: int) -> str:
        """Where a cell is and what it holds, to begin a message."""
        header = shown(self.headers[column]) if self.headers[column] else column + 1
        cell = shown(self.cells[column][row])
        return f"{self.name}: {self.line_word} {self.line[row]}, column {header}: {cell}"

    def error(self, column: int, row: int, complaint: str) -> InputError:
        return InputError(f"{self.place(column, row)} {complaint}")


def source_name(path: str) -> str:
    return "standard input" if path == "-" else path


def shown(cell: object) -> str:
    text = str(cell).strip()
    return repr(text if len(text) <= MAX_CELL_SHOWN else text[:MAX_CELL_SHOWN] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def line_list(lines: Ints | list[int], word: str = "line") -> str:
    return f"{word}{'' if len(lines) == 1 else 's'} {listing(lines, MAX_LINES_LISTED)}"


def text_rows(cells: Cells) -> Ints:
    """The rows whose cell is still text."""
    if cells.dtype != object:
        return np.empty(0, np.int64)
    return np.flatnonzero(np.fromiter(map(str.__instancecheck__, cells), bool, len(cells)))


Places = Sequence[tuple[Sheet, int]]
"""One column in each sheet."""
