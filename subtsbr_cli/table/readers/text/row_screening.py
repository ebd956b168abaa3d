"""Tells the rows of data from the comments, repeated headers, footers and damage among them."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Bools, Ints
from subtsbr_cli.errors import InputError, shown
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.parsing.cells import VALUES, Kind, holds_value, kind
from subtsbr_cli.table.readers.compression import check_width
from subtsbr_cli.table.readers.text.dialect import RowShape
from subtsbr_cli.table.readers.text.header import MAX_PREAMBLE_LINES, Header
from subtsbr_cli.table.readers.text.text_lines import SPACES, TextLines, split
from subtsbr_cli.table.sheet import Cells, counted, line_list, source_name, text_rows
from subtsbr_cli.table.vocabulary import is_summary

# Lines searched for the start of a footer. Statistics and sign-offs are short.
MAX_FOOTER_LINES = 40
# More rows of numbers than this after a caption are data that resumes, not a footer.
MAX_FOOTER_ROWS = 3
# Lines that stop short are damage if rare, and a column that has ended if this common.
MIN_RAGGED_SHARE = 0.05
# In a short file, that share is less than these few lines.
MIN_RAGGED_LINES = 3
# Labels such as mean and max that fill more of a column than this name series, not subtotals.
MAX_SUMMARY_SHARE = 0.2
# A column with more distinct texts than this holds no labels.
MAX_LABELS = 10_000

_COMMENT_STARTS = np.isin(np.arange(256), list(b"#%/`"))


@dataclass(frozen=True)
class RowScreen:
    """Lines are counted from 0."""

    lines: TextLines
    shape: RowShape
    header: Header

    @cached_property
    def width(self) -> int:
        """The cells of a row, or of the header if it has more."""
        width = max(len(self.shape.kinds), len(self.header.names))
        check_width(width)
        return width

    @cached_property
    def _preamble(self) -> set[tuple[str, ...]]:
        """The cells of each line above the rows."""
        above = range(self.header.first_row)[-MAX_PREAMBLE_LINES:]
        return {tuple(self.cells(index)) for index in above}

    def cells(self, index: int) -> list[str]:
        return split(self.lines[index], self.shape.delimiter)

    def is_content(self, index: int) -> bool:
        """Neither blank nor a comment."""
        return any(self.cells(index)) and not self.shape.is_comment(self.lines[index])

    def held_a_row(self, index: int) -> bool:
        """Whether a line that was not kept stood for a measurement: it is damaged, or all empty."""
        cells = self.cells(index)
        if not any(cells):
            return len(cells) > 1
        return self.is_content(index) and self.shape.has_values(cells) and not is_summary(cells[0])

    def footer_start(self) -> int:
        """The line after the last row of data."""
        first = stop = len(self.lines)
        rows = 0
        labels: set[str] = set()
        for index in range(stop - 1, max(self.header.first_row, stop - MAX_FOOTER_LINES), -1):
            cells = self.cells(index)
            if not (self.is_content(index) and holds_value(cells)):
                if self._opens_footer(index, first, rows):
                    first = index
                continue
            label = next((cell for cell in cells if kind(cell) is not Kind.MISSING), "")
            if is_summary(label) and label not in (*labels, *self.cells(index - 1)):
                first = index
            else:
                rows += self.shape.is_row(self.lines[index])
            labels.add(label)
            if rows > MAX_FOOTER_ROWS:
                break
        return first

    def _opens_footer(self, index: int, first: int, rows: int) -> bool:
        """Whether a footer known from line `first` on reaches up to a line that holds no values.

        `rows` rows of numbers lie below that line.
        """
        if not self.is_content(index):
            return first == index + 1
        cells = self.cells(index)
        # A caption after a gap heads a small table of statistics, if most rows lie above it.
        is_caption = not self.is_content(index - 1) and cells != self.header.names
        heads_table = is_caption and index - self.header.first_row > 2 * rows + 2
        return Kind.TEXT in map(kind, cells) and (first == index + 1 or heads_table)

    def _suspects(self, rows: range, columns: list[Cells], counts: Ints) -> tuple[Bools, Bools]:
        """The rows that need a closer look, and those among them that are cut off."""
        shape = self.shape
        cut_off = counts <= shape.value_columns[-1]
        # Among spaces, a blank cell leaves no telling which columns the others belong to.
        if shape.delimiter != SPACES:
            lengths, usual = counts[cut_off], max(MIN_RAGGED_LINES, MIN_RAGGED_SHARE * len(rows))
            cut_off[np.flatnonzero(cut_off)] = np.bincount(lengths)[lengths] < usual
        odd = cut_off | (counts > self.width)
        if columns[0].dtype == object:
            letters = np.frombuffer(self.lines.content, np.uint8)
            odd |= _COMMENT_STARTS[letters[self.lines.starts[rows.start : rows.stop]]]
            if shape.kinds[0] not in VALUES:
                odd |= self._summary_rows(columns[0])
        empty = np.ones(len(rows), bool)
        for column in shape.number_columns:
            odd[text_rows(columns[column])] = True
            empty &= columns[column] != columns[column]
        return odd | empty, cut_off

    def sort_out(self, rows: range, columns: list[Cells], counts: Ints) -> tuple[Bools, list[int]]:
        """Which of `rows` are data, and the lines dropped that a user should hear of."""
        odd, cut_off = self._suspects(rows, columns, counts)
        keep, dropped, labels = ~odd, [], {}
        sound_forms = set[str]()
        for row in np.flatnonzero(odd).tolist():
            index = rows[row]
            if self.lines.form(index) not in sound_forms:
                cells = self.cells(index)
                worded = Kind.TEXT in self.shape.value_kinds(cells)
                if not self.is_content(index) or (worded and tuple(cells) in self._preamble):
                    continue
                if self._is_damaged(index, cells, worded) or cut_off[row]:
                    dropped.append(index)
                    continue
                if not worded:
                    sound_forms.add(self.lines.form(index))
                elif self.shape.kinds[0] in VALUES and kind(cells[0]) is Kind.TEXT:
                    labels[row] = cells[0]
            keep[row] = True
        # "gain,2.5" among the rows is a setting; a word that recurs is the label of a run.
        uses = Counter(labels.values())
        settings = [row for row, label in labels.items() if uses[label] == 1]
        keep[settings] = False
        return keep, dropped + np.add(settings, rows.start).tolist()

    def _is_damaged(self, index: int, cells: list[str], worded: bool) -> bool:
        """Whether a line holds only words, has gained or lost a cell, or is a subtotal.

        It is `worded` if it has text where the rows have numbers.
        """
        if worded and not self.shape.has_values(cells):
            self._refuse_second_table(index, cells)
            return True
        extra = cells[self.width :]
        uneven = any(extra) or (self.shape.delimiter == SPACES and len(cells) < self.width)
        return holds_value(extra[:1]) or (uneven and worded) or self._sums_up(index, cells)

    def _sums_up(self, index: int, cells: list[str]) -> bool:
        """Whether a line is a subtotal. A run called max would label the next line too."""
        beside = [line for line in (index - 1, index + 1) if 0 <= line < len(self.lines)]
        labels = [cells[column] for column in {0, *self.shape.value_columns} if column < len(cells)]
        return any(
            is_summary(label) and not any(label in self.cells(line) for line in beside)
            for label in labels
        )

    def _summary_rows(self, labels: Cells) -> Bools:
        """The rows of a first column of text that have a rare label such as Total."""
        codes, distinct = pd.factorize(labels)
        if len(distinct) > MAX_LABELS:
            return np.zeros(len(labels), bool)
        summing = [code for code, label in enumerate(distinct) if is_summary(str(label).strip())]
        rows = np.isin(codes, summing)
        return rows if rows.mean() < MAX_SUMMARY_SHARE else np.zeros_like(rows)

    def _refuse_second_table(self, index: int, cells: list[str]) -> None:
        names = [name for name in self.header.names if name]
        words = [cell for cell in cells if cell]
        if len(words) >= max(2, len(names)) and words != names and set(words) & set(names):
            raise InputError(
                f"line {index + 1} starts a second table, with other columns than the first. "
                "Put each table in a file of its own, and list them under data.path."
            )


def dropped_notices(path: str, lines: TextLines, dropped: list[int]) -> tuple[Notice, ...]:
    """A warning of the `dropped` lines, which are counted from 0, if there are any."""
    if not dropped:
        return ()
    message = (
        f"{source_name(path)}: dropped {counted(len(dropped), 'line')} that did not fit the "
        f"table ({line_list([index + 1 for index in dropped])}), such as "
        f"{shown(lines[dropped[0]])}. Mend any that hold measurements."
    )
    return (data_notice("malformed_lines", message),)
