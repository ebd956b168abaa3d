"""The delimiter, the kind of each column and the decimal mark, from a sample of a file's lines."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse, product

from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.parsing.cells import (
    SPREADSHEET_ERRORS,
    VALUES,
    Kind,
    holds_value,
    kind,
    read_number,
)
from subtsbr_cli.table.readers.compression import check_width
from subtsbr_cli.table.readers.text.text_lines import SEPARATOR, SPACES, TextLines, split
from subtsbr_cli.table.sheet import Marks, NoTableError

# Lines sampled through the file: enough to outvote a preamble, few enough to cost nothing.
SAMPLE_LINES = 32
# Lines sampled when those hold hardly any numbers, as under a preamble longer than the data.
LARGE_SAMPLE_LINES = 2_000
# In order of preference, when two explain a file equally well.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "spaces"}

_DELIMITER_WORDS = {
    **{word: mark for mark, word in DELIMITERS.items()},
    **{"\\t": "\t", "pipe": "|", "space": SPACES, "whitespace": SPACES, "\\s+": SPACES},
}
_ERROR_CELL = "|".join(map(re.escape, SPREADSHEET_ERRORS)) + r"|#DIV/\d!|#{3,}[,;\t]-?\d"
_COMMENT = re.compile(rf"\s*(?!{_ERROR_CELL})(?:#+|%+|//|```)")
# The golden ratio's multiples spread evenly, and fall into step with no pattern of rows.
_STRIDE = 0.6180339887


@dataclass(frozen=True)
class RowShape:
    """What a row of data looks like."""

    delimiter: str
    kinds: tuple[Kind, ...]
    comments: bool
    """False if the rows themselves start with a comment mark, as under the run label #1."""
    sample: tuple[list[str], ...]

    @cached_property
    def value_columns(self) -> tuple[int, ...]:
        return tuple(column for column, held in enumerate(self.kinds) if held in VALUES)

    def is_comment(self, line: str) -> bool:
        return self.comments and _COMMENT.match(line) is not None

    def cells(self, line: str) -> list[str]:
        """The cells of a line, or of the text after its comment mark."""
        mark = _COMMENT.match(line) if self.comments else None
        if mark and not line[mark.end() :].startswith(self.delimiter.strip() or "\n"):
            line = line[mark.end() :]
        return split(line, self.delimiter)

    @cached_property
    def number_columns(self) -> tuple[int, ...]:
        return tuple(column for column, held in enumerate(self.kinds) if held is Kind.NUMBER)

    def ambiguous_columns(self) -> set[int]:
        """Those in which the sample has a number such as 1.234."""
        cells = product(self.sample, self.value_columns)
        numbers = ((column, read_number(row[column])) for row, column in cells)
        return {column for column, number in numbers if number and number.ambiguous}

    def value_kinds(self, cells: list[str]) -> list[Kind]:
        """What a line holds in the columns where the rows hold numbers or times."""
        return [kind(cells[column]) for column in self.value_columns if column < len(cells)]

    def has_values(self, cells: list[str]) -> bool:
        return any(held in VALUES for held in self.value_kinds(cells))

    def is_row(self, line: str) -> bool:
        """Whether `line` is beyond doubt a row of data."""
        cells = split(line, self.delimiter)
        kinds = self.value_kinds(cells)
        return (
            len(kinds) == len(self.value_columns)
            and Kind.TEXT not in kinds
            and any(held in VALUES for held in kinds)
            and not holds_value(cells[len(self.kinds) :][:1])
            and not self.is_comment(line)
        )


def find_shape(lines: TextLines, start: int, delimiter: str | None) -> RowShape:
    """The shape of the rows from line `start` on.

    A small sample decides as a rule. Failing that a large one does, and last a small one in which
    comment marks count as text.
    """
    few = _sample(lines, start, SAMPLE_LINES)
    # A small sample with only lone numbers may have hit nothing but a preamble's settings.
    needed = 2 if len(few) < len(lines) - start else 1
    shape = (
        _shape(few, delimiter, comments=True, needed=needed)
        or _shape(_sample(lines, start, LARGE_SAMPLE_LINES), delimiter, comments=True)
        or _shape(few, delimiter, comments=False)
    )
    if shape:
        return shape
    raise NoTableError(
        "found no rows of numbers. The file needs a row for each measurement and a column for "
        "each variable. If it has them, check data.delimiter, data.skip_rows and data.encoding."
    )


def _sample(lines: TextLines, start: int, size: int) -> list[str]:
    """About `size` of the lines from `start` on. A large sample includes both ends."""
    count = len(lines) - start
    if count <= size:
        return [lines[index] for index in range(start, len(lines))]
    offsets = {int(count * (step * _STRIDE % 1)) for step in range(size)}
    if size > SAMPLE_LINES:
        offsets |= {*range(SAMPLE_LINES), *range(count - SAMPLE_LINES, count)}
    return [lines[start + offset] for offset in sorted(offsets)]


def _shape(
    texts: list[str], delimiter: str | None, *, comments: bool, needed: int = 1
) -> RowShape | None:
    """What the lines `texts` show, if one of them has the `needed` count of numbers or times."""
    if comments:
        texts = list(filterfalse(_COMMENT.match, texts))
    check_width(1 + max((text.count(mark) for text in texts for mark in "\t;|,"), default=0))
    delimiter = delimiter or _delimiter(texts)
    sample = _typical_rows([split(text, delimiter) for text in texts], needed)
    kinds = tuple(_usual_kind(column) for column in zip(*sample, strict=True))
    if not any(held in VALUES for held in kinds):
        return None
    return RowShape(delimiter, kinds, comments, sample)


def _typical_rows(rows: list[list[str]], needed: int) -> tuple[list[str], ...]:
    """The rows of the usual width. Each votes with the square of its count of numbers or times."""
    counts = [sum(kind(cell) in VALUES for cell in filter(None, row)) for row in rows]
    if max(counts, default=0) < needed:
        return ()
    votes: Counter[int] = Counter()
    for row, count in zip(rows, counts, strict=True):
        votes[len(row)] += count**2
    width = max(votes, key=lambda length: (votes[length], length))
    check_width(width)
    fitting = [(row, count) for row, count in zip(rows, counts, strict=True) if len(row) == width]
    # A line of settings, such as "rate,100", holds fewer numbers than a row does.
    least = min(2, max(count for _, count in fitting))
    return tuple(row for row, count in fitting if count >= least)


def _usual_kind(cells: tuple[str, ...]) -> Kind:
    kinds = [kind(cell) for cell in cells]
    usual = max((Kind.NUMBER, Kind.STAMP, Kind.TEXT), key=kinds.count)
    return usual if usual in kinds else Kind.MISSING


def _delimiter(texts: list[str]) -> str:
    """The delimiter that puts the most digits into cells that are numbers or times."""
    joined = "".join(texts)
    present = [mark for mark in DELIMITERS if mark in joined]
    if len(present) < 2:
        return present[0] if present else ","
    return max(present, key=lambda mark: sum(_digits_explained(text, mark) for text in texts))


def _digits_explained(text: str, delimiter: str) -> float:
    cells = split(text, delimiter)
    if len(cells) < 2:
        return 0
    words = [cell for cell in filter(None, cells) if kind(cell) is Kind.TEXT]
    # Spaces also part the words of a note, so they count only where no other mark is at work.
    if delimiter == SPACES and (
        any(re.search(r"\d[,;|]|[,;|]-?\d", word) for word in words) or (words and "\t" in text)
    ):
        return 0
    return sum(sum(map(str.isdigit, cell)) for cell in filter(None, cells) if kind(cell) in VALUES)


def find_marks(shape: RowShape, data: Data) -> Marks:
    """The decimal mark that the config gives, or else that most sampled numbers prove."""
    if data.decimal and data.decimal == data.thousands:
        raise InputError(f"data.decimal and data.thousands are both '{data.decimal}'. Change one.")
    if data.thousands and re.search(r"[-+\deE]", data.thousands):
        raise InputError("data.thousands: give the mark between groups of digits, such as ','.")
    given = data.decimal or {".": ",", ",": "."}.get(data.thousands or "")
    return Marks(given or _proven_mark(shape), bool(given), data.thousands, shape.delimiter)


def _proven_mark(shape: RowShape) -> str | None:
    cells = [row[column] for row in shape.sample for column in shape.number_columns]
    proofs = (number.mark for number in map(read_number, cells) if number and number.mark)
    if not any("," in cell for cell in cells):
        # The first proof will do, which spares reading every cell of a wide file.
        return next(proofs, None)
    return next((mark for mark, _ in Counter(proofs).most_common(1)), None)


def one_byte_delimiter(content: bytes, given: str) -> tuple[bytes, str]:
    """The delimiter that the user has `given`, and `content` with a stand-in for a longer one."""
    delimiter = _DELIMITER_WORDS.get(given.lower(), given)
    delimiter = delimiter.strip(" ") or delimiter[:1]
    if not re.fullmatch(r'[^\w\n\r\0".+\-\ud800-\udfff]+', delimiter):
        raise InputError(
            f"{given!r} cannot part cells. Set data.delimiter to a mark such as ';', or to tab "
            "or spaces."
        )
    if len(delimiter.encode()) == 1:
        return content, delimiter
    return content.replace(delimiter.encode(), SEPARATOR.encode()), SEPARATOR
