"""One file or DataFrame as named columns of cells, before any is given a meaning."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.arrays import Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError, listing, shortened, shown
from subtsbr_cli.notices import Notice
from subtsbr_cli.table.table import Source

if TYPE_CHECKING:
    from subtsbr_cli.table.readers.array_grid import ArrayGrid

FRAME = "<DataFrame>"
# Enough lines to show a pattern; the count tells the rest.
MAX_LINES_LISTED = 8
# What a cell takes once it is a number.
CELL_BYTES = 8

Cells: TypeAlias = NDArray[Any]
"""Numbers, datetimes or timedeltas; or objects, each a number or a `str`. NaN is an empty cell."""


class NoTableError(InputError):
    """There are no rows of numbers, as on a workbook's sheet of notes."""


@dataclass(frozen=True)
class Request:
    """What a reader is told besides the content."""

    path: str
    data: Data
    wanted: Collection[str]
    """Headers to expect."""
    enough: int | None = None
    """A reader may stop after about this many cells."""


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
    line_word: str = "line"
    part: str = ""
    """Its name, in a file that has sheets."""
    blocks: int | None = None
    """The column made from lines of text that label the rows below them."""
    lost: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Lines that held a row which could not be used, in order."""
    cut: bool = False
    """Whether its reader stopped when it had enough."""
    grid: "ArrayGrid | None" = None
    """All the points, if they are too many to hold. The rows are then only a few of them."""
    reduced: bool = False
    """Whether the rows were made from such a grid, and so already meet `data.where`."""
    earliest: Mapping[int, Cells] = field(default_factory=dict)
    """For a column of dates that was thinned or cut, the one that times are counted from."""

    @property
    def file(self) -> str:
        return source_name(self.source.path)

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {shown(self.part)}" if self.part else self.file

    def title(self, column: int) -> str:
        return shortened(self.headers[column]) or f"column {column + 1}"

    def place(self, column: int, row: int) -> str:
        """Where a cell is and what it holds, to begin a message."""
        header = shown(self.headers[column]) if self.headers[column] else column + 1
        cell = shown(self.cells[column][row])
        return f"{self.name}: {self.line_word} {self.line[row]}, column {header}: {cell}"

    def error(self, column: int, row: int, complaint: str) -> InputError:
        return InputError(f"{self.place(column, row)} {complaint}")


def lone_column(sheet: Sheet, header: str, cells: Cells) -> tuple[Sheet, int]:
    """A column that the file does not have, beside the rows of `sheet`."""
    return replace(sheet, headers=(header,), cells=(cells,), units={}, earliest={}), 0


def source_name(path: str) -> str:
    return "standard input" if path == "-" else path


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def line_list(lines: Ints | list[int], word: str = "line") -> str:
    return f"{word}{'' if len(lines) == 1 else 's'} {listing(lines, MAX_LINES_LISTED)}"


def text_rows(cells: Cells) -> Ints:
    """The rows whose cell is still text."""
    if cells.dtype != object:
        return np.empty(0, np.int64)
    return np.flatnonzero(np.fromiter(map(str.__instancecheck__, cells), bool, len(cells)))


Tables: TypeAlias = Mapping[str, Callable[[], Sheet]]
"""How to read each sheet of a file, by name. A format without sheets has the one name ""."""

Places = Sequence[tuple[Sheet, int]]
"""One column in each sheet."""
