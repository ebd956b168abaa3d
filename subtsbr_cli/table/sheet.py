"""One file or DataFrame as named columns of cells, before any is given a meaning."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.arrays import Bools, Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError, listing, shortened, shown
from subtsbr_cli.notices import Notice
from subtsbr_cli.table.table import Source

FRAME = "<DataFrame>"
# Enough lines to show a pattern; the count tells the rest.
MAX_LINES_LISTED = 8
# A sample keeps this many points along each axis, enough to know it for one.
MIN_SAMPLED = 32

Cells: TypeAlias = NDArray[Any]
"""Numbers, datetimes or timedeltas; or objects, each a number or a `str`. NaN is an empty cell."""


class NoTableError(InputError):
    """There are no rows of numbers, as on a workbook's sheet of notes."""


@dataclass(frozen=True)
class ReadRequest:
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

    @property
    def likely_decimal(self) -> str:
        """Between semicolons, 1,234 is a fraction unless another cell shows otherwise."""
        return self.decimal or ("," if self.delimiter == ";" else ".")


Box = tuple[range, ...]
"""Some points along each axis of a grid."""


def size_of(box: Sequence[range]) -> int:
    return math.prod(map(len, box))


@dataclass(frozen=True)
class GridColumn:
    header: str
    values: Any
    """An array of `Cells`, which may be `Stored`."""
    axes: tuple[str, ...]
    unit: str = ""


@dataclass(frozen=True)
class ArrayGrid:
    """Arrays along the axes of one grid. Any box of its points can be laid out as rows."""

    sizes: Mapping[str, int]
    columns: tuple[GridColumn, ...]

    @property
    def whole(self) -> Box:
        return tuple(map(range, self.sizes.values()))

    def cells(self, box: Sequence[range]) -> int:
        """How many the rows of `box` hold, not counting scalars."""
        return size_of(box) * sum(bool(column.axes) for column in self.columns)

    def sample(self, cells: int, *, strided: bool) -> Box:
        """About that many `cells`: the first along each axis, or else `strided` over all of it."""
        box = list(self.whole)
        while self.cells(box) > cells and len(span := max(box, key=len)) > MIN_SAMPLED:
            shorter = span[::2] if strided else span[: max(len(span) // 2, MIN_SAMPLED)]
            box[box.index(span)] = shorter
        return tuple(box)

    def values(self, column: int, box: Box) -> Cells:
        """In the shape of `box`."""
        array, axes = self.columns[column].values, self.columns[column].axes
        spans = dict(zip(self.sizes, box, strict=True))
        index = tuple(slice(spans[axis].start, spans[axis].stop, spans[axis].step) for axis in axes)
        values = np.asarray(array[index] if index else array)
        values = values.transpose([axes.index(axis) for axis in spans if axis in axes])
        values = values.reshape([len(spans[axis]) if axis in axes else 1 for axis in spans])
        return np.broadcast_to(values, tuple(map(len, box)))

    def rows(self, sheet: "Sheet", box: Box, only: Collection[int] | None = None) -> "Sheet":
        """`sheet` with the points of `box` as its rows. Columns other than `only` are empty."""
        empty = np.broadcast_to(np.nan, size_of(box))
        cells = tuple(
            self.values(column, box).reshape(-1) if only is None or column in only else empty
            for column in range(len(self.columns))
        )
        line = np.ravel_multi_index(np.ix_(*box), tuple(self.sizes.values())).ravel()
        return replace(sheet, cells=cells, line=line + 1)


@dataclass(frozen=True, eq=False)
class Sheet:
    source: Source
    headers: tuple[str, ...]
    """Empty for a column that has none."""
    units: Mapping[int, str] = field(default_factory=dict)
    """The cells of the row under the header, by column."""
    cells: tuple[Cells, ...] = ()
    line: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Each row's line in its file, from 1."""
    marks: Marks = Marks()
    notices: tuple[Notice, ...] = ()
    line_word: str = "line"
    """What messages call a line: a workbook and a DataFrame have rows."""
    part: str = ""
    """Its name, in a file that has sheets."""
    blocks: int | None = None
    """The column made from lines of text that label the rows below them."""
    lost: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Lines that held a row which could not be used, in order."""
    cut: bool = False
    """Whether its reader stopped when it had enough."""
    grid: ArrayGrid | None = None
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


Tables: TypeAlias = Mapping[str, Callable[[], Sheet]]
"""How to read each sheet of a file, by name. A format without sheets has the one name ""."""

Place = tuple[Sheet, int]
"""A sheet, and one of its columns."""

Places = Sequence[Place]
"""The columns that together hold one variable, in the order of their rows."""


def lone_column(sheet: Sheet, header: str, cells: Cells) -> Place:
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


def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """`parts` end to end, with no copy if there is just one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def split_by_place(values: NDArray[Any], places: Places) -> list[NDArray[Any]]:
    """`values`, one for each cell of `places` in turn, as an array for each place."""
    return np.split(values, np.cumsum([len(sheet.cells[column]) for sheet, column in places])[:-1])


def first_error(places: Places, faulty: Bools, complaint: str) -> InputError:
    """An error at the first of the cells of `places`, taken in turn, that is `faulty`."""
    parts = zip(places, split_by_place(faulty, places), strict=True)
    (sheet, column), rows = next((place, rows) for place, rows in parts if rows.any())
    return sheet.error(column, int(np.argmax(rows)), complaint)
