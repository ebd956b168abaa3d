"""Runs pandas' fast parser over the lines of data, so that each line gives exactly one row.

Quotes and runs of spaces are resolved first, with array operations. pandas then only splits at
one character, and no stray quote can join lines or shift a line number.
"""

import csv
import io
import re
from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subtsbr_cli.arrays import Ints
from subtsbr_cli.table.parsing.numbers import leaps_at_marks
from subtsbr_cli.table.readers.text.decode import PROBE_BYTES
from subtsbr_cli.table.readers.text.dialect import RowShape
from subtsbr_cli.table.readers.text.text_lines import NEWLINE, QUOTE, SEPARATOR, SPACES, TextLines
from subtsbr_cli.table.sheet import Cells, Marks, joined

# Text parsed at a time: enough to make pandas' cost for each call negligible.
BLOCK_BYTES = 1 << 22
# A block with a word among its numbers is parsed again in parts, so that only one stays text.
RETRY_PARTS = 16
# pandas pays for each column of each block, so NumPy is quicker on plain numbers this wide.
WIDE = 500

# pandas pays for each spelling on every call. Rarer ones are recognised later, cell by cell.
_USUAL_MISSING = ["", "NaN", "nan", "NAN", "NA", "N/A", "#N/A", "null", "NULL", "-"]
_SPACE = ord(" ")
_TAB = ord("\t")
_SWAP_MARKS = str.maketrans(".,", ",.")
_BOTH_MARKS = re.compile(r",\d{3}\.\d")
_GROUPED = re.compile(r"(?:(?:-?(?:0|[1-9]\d{0,2}(?:,\d{3})*+)(?:\.\d+)?|nan)\n)*+")


@dataclass(frozen=True)
class RowParser:
    """Gives the first `width` cells of each line, by column, and how many cells each line has."""

    lines: TextLines
    shape: RowShape
    width: int
    marks: Marks
    as_text: Set[int] = frozenset()
    """Columns whose numbers are left as text, for their decimal mark to be settled later."""

    @cached_property
    def _numeric(self) -> list[int]:
        return [column for column in self.shape.number_columns if column not in self.as_text]

    def parse(self, rows: range) -> tuple[list[Cells], Ints]:
        """Columns whose decimal mark is in doubt stay text, for `read_numbers` to settle."""
        marks, shape = self.marks, self.shape
        if marks.given or marks.delimiter == "," or marks.thousands == "":
            return self._blocks(rows)
        ambiguous = set() if marks.decimal else shape.ambiguous_columns()
        columns, counts = replace(self, as_text=ambiguous)._blocks(rows)
        # A column's own values may cast doubt on the mark, whatever the sampled lines showed.
        leaping = {column for column in shape.number_columns if leaps_at_marks(columns[column])}
        if leaping:
            return replace(self, as_text=ambiguous | leaping)._blocks(rows)
        return columns, counts

    def _blocks(self, rows: range) -> tuple[list[Cells], Ints]:
        blocks: list[tuple[list[Cells], Ints]] = []
        for part in _parts(self.lines, rows, BLOCK_BYTES * max(1, self.width // WIDE)):
            columns, counts = self._block(part)
            smaller = _parts(self.lines, part, BLOCK_BYTES // RETRY_PARTS)
            has_words = any(columns[column].dtype == object for column in self._numeric)
            if has_words and self.width <= WIDE and len(smaller) > 1:
                blocks += map(self._block, smaller)
            else:
                blocks.append((columns, counts))
        cells, all_counts = zip(*blocks, strict=True)
        return [joined(parts) for parts in zip(*cells, strict=True)], joined(all_counts)

    def _block(self, rows: range) -> tuple[list[Cells], Ints]:
        starts = self.lines.starts[rows.start : rows.stop + 1] - self.lines.starts[rows.start]
        text, delimiter = self.lines.span(rows.start, rows.stop), self.shape.delimiter
        if delimiter == SPACES or b'"' in text:
            text, counts = _simplify(text, starts, delimiter)
            columns = self._columns(text, SEPARATOR)
        else:
            columns = self._columns(text, delimiter)
            counts = _count_cells(text, starts, delimiter, columns)
        for column in self._numeric:
            columns[column] = _ungrouped(columns[column], self.marks.likely_decimal)
        return columns, counts

    def _columns(self, text: bytes, delimiter: str) -> list[Cells]:
        if self.width > WIDE and self.marks.decimal != "," and not self.as_text and text.strip():
            with suppress(ValueError):
                numbers = np.loadtxt(io.BytesIO(text), delimiter=delimiter, comments=None, ndmin=2)
                if numbers.shape == (text.count(b"\n"), self.width):
                    return list(numbers.T)
        try:
            types = {str(column): object for column in self.as_text}
            return self._by_pandas(text, delimiter, types or None)
        except OverflowError:
            # A whole number too long for a float.
            return self._by_pandas(text, delimiter, object)

    def _by_pandas(self, text: bytes, delimiter: str, dtype: Any) -> list[Cells]:
        names = list(map(str, range(self.width)))
        # In a column of labels, NA and None are labels.
        missing = {name: [""] for name in names}
        missing |= {names[column]: _USUAL_MISSING for column in self.shape.number_columns}
        # Skipping spaces slows pandas by half, so it is asked for only if a cell begins with one.
        padded = text.startswith(b" ") or f"{delimiter} ".encode() in text[:PROBE_BYTES]
        frame = pd.read_csv(
            io.BytesIO(f"{delimiter.join(names)}\n".encode() + text),
            sep=delimiter,
            usecols=range(self.width),
            index_col=False,
            quoting=csv.QUOTE_NONE,
            decimal="." if delimiter == "," else self.marks.likely_decimal,
            skipinitialspace=padded,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=missing,
            low_memory=False,
            dtype=dtype,
        )
        return [np.asarray(column.array) for _, column in frame.items()]


def _parts(lines: TextLines, rows: range, size: int) -> list[range]:
    """`rows` in stretches of about `size` bytes."""
    offsets = np.arange(lines.starts[rows.start], lines.starts[rows.stop], size)
    edges = sorted({*np.searchsorted(lines.starts, offsets).tolist(), rows.stop})
    return [range(first, stop) for first, stop in pairwise(edges)]


def _ungrouped(cells: Cells, decimal: str) -> Cells:
    """Numbers, if every cell is like 1,234.5. pandas' own `thousands` would read 1,5 as 15."""
    if cells.dtype != object:
        return cells
    text = "\n".join(map(str, cells)) + "\n"
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if not (_BOTH_MARKS.search(text) and _GROUPED.fullmatch(text)):
        return cells
    return np.array(text.replace(",", "").split(), dtype=float)


def _count_cells(text: bytes, starts: Ints, delimiter: str, columns: list[Cells]) -> Ints:
    cuts = np.frombuffer(text, np.uint8) == ord(delimiter)
    last = columns[-1]
    # With the last column full no line is short, so with the right total none is long.
    if np.count_nonzero(cuts) == len(last) * (len(columns) - 1) and (last == last).all():
        return np.broadcast_to(len(columns), len(last))
    return np.diff(np.searchsorted(np.flatnonzero(cuts), starts)) + 1


def _simplify(text: bytes, starts: Ints, delimiter: str) -> tuple[bytes, Ints]:
    """`text` without quoting and with `SEPARATOR` between cells, and how many each line has."""
    letters = np.frombuffer(text, np.uint8).copy()
    if delimiter == SPACES:
        gaps = (letters == _SPACE) | (letters == _TAB) | (letters == NEWLINE)
        words = np.flatnonzero(~gaps & np.roll(gaps, 1))
        # A cut comes before each word but the first of its line.
        firsts = np.searchsorted(words, starts)
        cuts = np.delete(words, firsts[firsts < len(words)]) - 1
    else:
        cuts = np.flatnonzero(letters == ord(delimiter))
    quotes = _paired_quotes(letters, starts, delimiter)
    cuts = cuts[np.searchsorted(quotes, cuts) % 2 == 0]
    letters[letters == ord(SEPARATOR)] = _SPACE
    letters[cuts] = ord(SEPARATOR)
    # A quote that reopens at once is a doubled one, and stands for itself.
    literal = np.flatnonzero(quotes[2::2] == quotes[1:-1:2] + 1) * 2 + 2
    letters[np.delete(quotes, literal)] = 0
    return letters.tobytes().replace(b"\0", b""), np.diff(np.searchsorted(cuts, starts)) + 1


def _paired_quotes(letters: NDArray[np.uint8], starts: Ints, delimiter: str) -> Ints:
    """Where quotes open and close, by turns. An unpaired one, or an inch mark, is plain text."""
    quotes = np.flatnonzero(letters == QUOTE)
    per_line = np.diff(np.searchsorted(quotes, starts))
    pairs = quotes[np.repeat(per_line % 2 == 0, per_line)].reshape(-1, 2)
    opens = np.isin(letters[pairs[:, 0] - 1], [ord(delimiter), NEWLINE, QUOTE, _SPACE, _TAB])
    return np.compress(opens, pairs, axis=0).ravel()
