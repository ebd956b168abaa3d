"""Tells the rows of data from the comments, repeated headers, footers and damage among them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.cells import ONE_DIGIT, VALUES, Kind, kind
from subtsbr_cli.table.header import MAX_PREAMBLE_LINES, Header
from subtsbr_cli.table.lines import SPACES, Lines, split
from subtsbr_cli.table.shape import Shape
from subtsbr_cli.table.sheet import Cells, text_rows
from subtsbr_cli.table.wording import is_summary

# Lines searched for the start of a footer. Statistics and sign-offs are short.
MAX_FOOTER_LINES = 40
# More rows of numbers than this after a caption are data that resumes, not a footer.
MAX_FOOTER_ROWS = 3
# Lines that stop short are damage if rare, and a column that has ended if this common.
MIN_RAGGED_SHARE = 0.05
MIN_RAGGED_LINES = 3

_COMMENT_STARTS = np.isin(np.arange(256), list(b"#%/`"))


@dataclass(frozen=True)
class Screen:
    """Lines are counted from 0."""

    lines: Lines
    shape: Shape
    header: Header

    def _cells(self, index: int) -> list[str]:
        return split(self.lines[index], self.shape.delimiter)

    def is_content(self, index: int) -> bool:
        """Neither blank nor a comment."""
        return any(self._cells(index)) and not self.shape.is_comment(self.lines[index])

    def footer_start(self) -> int:
        """The line after the last row of data."""
        first = stop = len(self.lines)
        rows = 0
        labels: set[str] = set()
        for index in range(stop - 1, max(self.header.first_row, stop - MAX_FOOTER_LINES), -1):
            cells = self._cells(index)
            if not self.is_content(index) or not any(kind(cell) in VALUES for cell in cells):
                caption = self.is_content(index) and not self.is_content(index - 1)
                texts = any(kind(cell) is Kind.TEXT for cell in cells)
                last = first == index + 1 and (texts or not self.is_content(index))
                if last or (caption and texts and index - self.header.first_row > 2 * rows + 2):
                    first = index if cells != self.header.names or last else first
                continue
            label = next((cell for cell in cells if kind(cell) is not Kind.MISSING), "")
            if is_summary(label) and label not in (*labels, *self._cells(index - 1)):
                first = index
            else:
                rows += self.shape.is_row(self.lines[index])
            labels.add(label)
            if rows > MAX_FOOTER_ROWS:
                break
        return first

    def sort_out(self, rows: range, columns: list[Cells], counts: Ints) -> tuple[Bools, list[int]]:
        """Which of `rows` are data, and the lines dropped that a user should hear of."""
        shape, width = self.shape, len(columns)
        short = counts <= shape.value_columns[-1]
        if shape.delimiter == SPACES:
            # With a cell left blank, there is no telling which columns the others belong to.
            cut_off = short
        else:
            usual = np.bincount(counts) >= max(MIN_RAGGED_LINES, MIN_RAGGED_SHARE * len(rows))
            cut_off = short & ~usual[counts] if short.any() else short
        letters = np.frombuffer(self.lines.content, np.uint8)
        odd = (
            short
            | (counts > width)
            | _COMMENT_STARTS[letters[self.lines.starts[rows.start : rows.stop]]]
        )
        empty = np.ones(len(rows), bool)
        for column in shape.value_columns:
            if shape.kinds[column] is Kind.NUMBER:
                odd[text_rows(columns[column])] = True
                empty &= columns[column] != columns[column]
        odd |= empty

        above = range(max(0, rows.start - MAX_PREAMBLE_LINES), rows.start)
        preamble = {tuple(self._cells(index)) for index in above} if odd.any() else set()
        keep, dropped = ~odd, []
        labelled: dict[int, str] = {}
        clean: set[bytes] = set()
        for row in np.flatnonzero(odd).tolist():
            index = rows.start + row
            form = self.lines.raw(index).translate(ONE_DIGIT)
            if form in clean:
                keep[row] = True
                continue
            cells = self._cells(index)
            if not self.is_content(index):
                continue
            kinds = shape.value_kinds(cells)
            if Kind.TEXT in kinds and tuple(cells) in preamble:
                continue
            if Kind.TEXT in kinds and not shape.has_values(cells):
                self._refuse_second_table(index, cells)
                dropped.append(index)
            elif cut_off[row] or self._is_damaged(cells, width):
                dropped.append(index)
            else:
                keep[row] = True
                if Kind.TEXT not in kinds:
                    clean.add(form)
                elif shape.kinds[0] in VALUES and kind(cells[0]) is Kind.TEXT:
                    labelled[row] = cells[0]
        # "gain,2.5" among the rows is a setting; a word that recurs is the label of a run.
        uses = Counter(labelled.values())
        for row, label in labelled.items():
            if uses[label] == 1:
                keep[row] = False
                dropped.append(rows.start + row)
        return keep, dropped

    def _is_damaged(self, cells: list[str], width: int) -> bool:
        """A summary, or a row with numbers past the last column: its cells may have shifted."""
        extra = next((cell for cell in cells[width:] if cell), "")
        if kind(extra) in VALUES and any(cells[width : width + 1]):
            return True
        if extra and Kind.TEXT in self.shape.value_kinds(cells):
            return True
        return any(is_summary(cells[at]) for at in self.shape.value_columns if at < len(cells))

    def _refuse_second_table(self, index: int, cells: list[str]) -> None:
        names = [name for name in self.header.names if name]
        words = [cell for cell in cells if cell]
        if len(words) >= max(2, len(names)) and words != names and set(words) & set(names):
            raise InputError(
                f"line {index + 1} starts a second table, with other columns than the first. "
                "Put each table in a file of its own, and list them under data.path."
            )
