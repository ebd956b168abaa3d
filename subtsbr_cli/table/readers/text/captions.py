"""Lines of text among the rows, such as `Trial 2` or `# T = 300`, which label the rows below."""

import re
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.table.parsing.cells import Kind, kind
from subtsbr_cli.table.readers.text.row_screening import RowScreen
from subtsbr_cli.table.sheet import Cells

# Lines between two blocks: a caption, some settings, the header again and blanks.
MAX_CAPTION_LINES = 12
# Blocks hold at least this many rows on average; text between fewer is a logger's chatter.
MIN_BLOCK_ROWS = 3

_SETTING = re.compile(r"([^\W\d][^=:]{0,40}?) ?[=:] ?(\S.*)")


@dataclass(frozen=True)
class Blocks:
    header: str
    labels: Cells
    """One for each row."""
    captions: frozenset[int]
    """The lines that they were read from, counted from 0."""


def _captions(screen: RowScreen, after: int, before: int) -> dict[int, str]:
    """The text of each line between the rows `after` and `before`, but for repeated headers."""
    texts = {}
    for index in range(max(after + 1, before - MAX_CAPTION_LINES), before):
        line = screen.lines[index]
        cells = screen.shape.cells(line)
        if cells not in (screen.header.names, screen.header.units) and re.search(r"[^\W\d_]", line):
            text = " ".join(filter(None, screen.cells(index)))
            texts[index] = text.strip("#%/*=-[]<>: ")
    return texts


def _restarts(column: Cells, starts: Ints) -> bool:
    """Whether `column` rises within every block and falls back at the start of each."""
    if column.dtype == object:
        firsts = {str(cell) for cell in column[[0, *starts]]}
        return len(firsts) == 1 and len({str(cell) for cell in column[:2]}) > 1
    return np.array_equal(np.flatnonzero(column[1:] < column[:-1]) + 1, starts)


def _form(text: str) -> str:
    """One spelling for Trial 1, Trial 2 and Trial B."""
    return re.sub(r"[-+]?[\d.,]+(?:e[-+]?\d+)?|\b\w$", "0", text)


def _later_captions(screen: RowScreen, rows: Ints) -> dict[int, dict[int, str]]:
    """The captions above each row that has some, other than the first."""
    gaps = np.flatnonzero(np.diff(rows) > 1) + 1
    if len(gaps) >= len(rows) / MIN_BLOCK_ROWS:
        return {}
    above = {row: _captions(screen, rows[row - 1], rows[row]) for row in gaps.tolist()}
    return {row: texts for row, texts in above.items() if texts}


def find_blocks(screen: RowScreen, rows: Ints, columns: list[Cells]) -> Blocks | None:
    """`rows` are the lines of data, counted from 0, and `columns` hold their cells.

    Text parts the rows into blocks if the first block has a caption like those of the others, or
    if some column starts again at each.
    """
    later = _later_captions(screen, rows)
    if not later:
        return None
    starts = np.array(list(later))
    forms = {_form(text) for texts in later.values() for text in texts.values()}
    top = _captions(screen, -1, rows[0])
    first = {index: text for index, text in top.items() if _form(text) in forms}
    alike = len(first) == len(forms) and not screen.shape.is_comment(screen.lines[min(first)])
    restarts = (_restarts(columns[column], starts) for column in screen.shape.value_columns)
    if not (alike or any(restarts)):
        return None
    captions = [first or dict(list(top.items())[-1:]), *later.values()]
    header, labels = _labels(_distinguishing(captions), screen.header.names)
    lengths = np.diff([0, *starts, len(rows)])
    lines = frozenset(index for texts in captions for index in texts)
    return Blocks(header, np.repeat(np.array(labels, dtype=object), lengths), lines)


def _distinguishing(captions: list[dict[int, str]]) -> list[str]:
    """Each block's captions as one text, without those that every block has."""
    shared = set.intersection(*(set(texts.values()) for texts in captions))
    return [", ".join(text for text in texts.values() if text not in shared) for texts in captions]


def _labels(texts: list[str], headers: list[str]) -> tuple[str, list[str]]:
    """A header, and a distinct label for each block. `T = 300`, `T = 350` give a column `T`."""
    if len(set(texts)) < len(texts) or not all(texts):
        return "block", [f"{text} ({n})" if text else str(n) for n, text in enumerate(texts, 1)]
    settings = [match for match in map(_SETTING.fullmatch, texts) if match]
    names = {match[1] for match in settings if kind(match[2]) is not Kind.TEXT}
    if len(settings) == len(texts) and len(names) == 1 and names.isdisjoint(headers):
        return names.pop(), [match[2] for match in settings]
    return "block", texts
