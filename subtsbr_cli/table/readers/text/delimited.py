"""A text file's bytes to a `Sheet`. The other modules of this folder are its steps."""

import re
from collections.abc import Collection, Set
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError, shown
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.cells import read_number
from subtsbr_cli.table.parsing.decimal_mark import leaps_at_marks
from subtsbr_cli.table.readers.compression import check_width
from subtsbr_cli.table.readers.text.bulk import SEPARATOR, RowParser
from subtsbr_cli.table.readers.text.captions import find_blocks
from subtsbr_cli.table.readers.text.decode import decode
from subtsbr_cli.table.readers.text.dialect import (
    DELIMITERS,
    RowShape,
    find_marks,
    find_shape,
    holds_value,
)
from subtsbr_cli.table.readers.text.header import Header, find_header
from subtsbr_cli.table.readers.text.named_values import as_table, holds_named_values
from subtsbr_cli.table.readers.text.row_screening import RowScreen
from subtsbr_cli.table.readers.text.text_lines import SPACES, TextLines, records
from subtsbr_cli.table.sheet import (
    Cells,
    Marks,
    NoTableError,
    ReadRequest,
    Sheet,
    Tables,
    counted,
    line_list,
    source_name,
)
from subtsbr_cli.table.table import Source

_DELIMITER_WORDS = {
    **{word: mark for mark, word in DELIMITERS.items()},
    **{"\\t": "\t", "pipe": "|", "space": SPACES, "whitespace": SPACES, "\\s+": SPACES},
}
_SEP_LINE = re.compile(rb'"?sep=([ -~\t])"?[,;\t ]*\n', re.IGNORECASE)
_NO_ROWS = "there are no rows of data below the header. Check the file and data.skip_rows."


def tables(content: bytes, request: ReadRequest) -> Tables:
    return {"": lambda: read_sheet(request.path, content, request.data, request.wanted)}


def read_sheet(path: str, raw: bytes, data: Data, wanted: Collection[str] = ()) -> Sheet:
    """Read the text called `path`. `wanted` are headers to expect, which help to find them."""
    content, dialect = decode(raw, data.encoding, wanted)
    if content.isspace():
        raise NoTableError("the file is empty. Export the data again.")
    declared = _SEP_LINE.match(content)
    delimiter = declared[1].decode() if declared and data.delimiter is None else data.delimiter
    if delimiter is not None:
        content, delimiter = _one_byte_delimiter(content, delimiter)
    lines = records(content)
    start = max(data.skip_rows or 0, bool(declared))
    if start >= len(lines):
        raise NoTableError(
            f"the file has only {counted(len(lines), 'line')}. Check data.skip_rows."
        )
    if delimiter is None and data.header is None and holds_named_values(lines, start):
        return _log_sheet(path, lines, start, data, dialect)
    shape, header = _layout(lines, start, delimiter, data, wanted)
    return _table_sheet(path, RowScreen(lines, shape, header), data, dialect)


def _table_sheet(path: str, screen: RowScreen, data: Data, decoding: dict[str, str]) -> Sheet:
    lines, shape, header = screen.lines, screen.shape, screen.header
    rows = range(header.first_row, screen.footer_start())
    if not rows:
        raise NoTableError(_NO_ROWS)
    marks = find_marks(shape, data)
    columns, counts = _parse(screen, rows, marks)
    keep, dropped = screen.sort_out(rows, columns, counts)
    if not keep.any():
        raise NoTableError(_NO_ROWS)
    line = np.arange(rows.start + 1, rows.stop + 1)
    if not keep.all():
        columns, line = [column[keep] for column in columns], line[keep]

    dialect = dict(decoding)
    names = header.names + [""] * (len(columns) - len(header.names))
    captions: Set[int] = set()
    if blocks := find_blocks(screen, line - 1, columns):
        names, columns, captions = (
            [*names, blocks.header],
            [*columns, blocks.labels],
            blocks.captions,
        )
        dialect["blocks"] = f"labelled in the column {shown(blocks.header)}"
    lost = []
    if data.step:
        left_out = set((rows.start + np.flatnonzero(~keep)).tolist()) - captions
        lost = sorted(filter(screen.held_a_row, left_out))
    footer = list(filter(screen.is_content, range(rows.stop, len(lines))))
    dropped = [index for index in dropped if index not in captions] + header.doubtful
    dropped += [index for index in footer if holds_value(screen.cells(index))]
    dialect["delimiter"] = DELIMITERS.get(shape.delimiter, data.delimiter or shape.delimiter)
    return Sheet(
        source=Source(path, "", dialect | _described(marks, header, line, footer)),
        headers=tuple(names),
        units=dict(enumerate(header.units)),
        cells=tuple(columns),
        line=line,
        marks=marks,
        notices=_dropped_notices(path, lines, sorted(dropped)),
        blocks=len(columns) - 1 if blocks else None,
        lost=np.array(lost, np.int64) + 1,
    )


def _described(marks: Marks, header: Header, line: Ints, footer: list[int]) -> dict[str, str]:
    """The entries of `Source.dialect` that say where the table lay."""
    dialect = {
        "decimal": "comma" if _parsing_mark(marks) == "," else "point",
        "header": "none" if header.line is None else f"line {header.line + 1}",
    }
    if header.units_line is not None:
        dialect["units"] = f"line {header.units_line + 1}"
    dialect["data"] = f"lines {line[0]} to {line[-1]}"
    if footer:
        dialect["footer"] = f"from line {footer[0] + 1}"
    return dialect


def _log_sheet(
    path: str, lines: TextLines, start: int, data: Data, dialect: dict[str, str]
) -> Sheet:
    text, numbers = as_table(lines, start)
    plain = {"delimiter": "\t", "encoding": "utf-8", "skip_rows": 0, "header": True}
    sheet = read_sheet(path, text, data.model_copy(update=plain))
    line = numbers[sheet.line - 1]
    dialect |= {"layout": "name=value", "data": f"lines {line[0]} to {line[-1]}"}
    dropped = (np.setdiff1d(numbers[1:], line) - 1).tolist()
    notices = _dropped_notices(path, lines, dropped)
    return replace(sheet, source=Source(path, "", dialect), line=line, notices=notices)


def _parsing_mark(marks: Marks) -> str:
    """Where semicolons part the cells, 1,234 is a fraction unless another cell shows otherwise."""
    return marks.decimal or ("," if marks.delimiter == ";" else ".")


def _parse(screen: RowScreen, rows: range, marks: Marks) -> tuple[list[Cells], Ints]:
    """As `RowParser.parse`. Columns whose decimal mark is in doubt stay text, for `settle_mark`."""
    shape = screen.shape
    width = max(len(shape.kinds), len(screen.header.names))
    check_width(width)
    parser = RowParser(screen.lines, shape, width, _parsing_mark(marks), as_text=())
    if marks.given or marks.delimiter == "," or marks.thousands == "":
        return parser.parse(rows)
    ambiguous = set() if marks.decimal else _ambiguous_columns(shape)
    columns, counts = replace(parser, as_text=ambiguous).parse(rows)
    # A column's own values may cast doubt on the mark, whatever the sampled lines showed.
    leaping = {
        column for column in shape.number_columns if leaps_at_marks(_parsed(columns[column]))
    }
    if leaping:
        return replace(parser, as_text=ambiguous | leaping).parse(rows)
    return columns, counts


def _ambiguous_columns(shape: RowShape) -> set[int]:
    """Those in which the sample has a number such as 1.234."""
    return {
        column
        for row in shape.sample
        for column in shape.value_columns
        if (number := read_number(row[column])) and number.ambiguous
    }


def _parsed(cells: Cells) -> Floats:
    """The cells that are numbers already."""
    if cells.dtype == object:
        return np.array([cell for cell in cells if isinstance(cell, float)], float)
    return np.asarray(cells, float)


def _one_byte_delimiter(content: bytes, given: str) -> tuple[bytes, str]:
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


def _layout(
    lines: TextLines, start: int, delimiter: str | None, data: Data, wanted: Collection[str]
) -> tuple[RowShape, Header]:
    shape = find_shape(lines, start, delimiter)
    # Tabs that merely align the cells leave a column that is empty throughout.
    padded = delimiter is None and shape.delimiter == "\t"
    padded = padded and any(not any(column) for column in zip(*shape.sample, strict=True))
    try:
        return shape, find_header(lines, start, shape, data, wanted)
    except InputError:
        if not padded:
            raise
    shape = find_shape(lines, start, SPACES)
    return shape, find_header(lines, start, shape, data, wanted)


def _dropped_notices(path: str, lines: TextLines, dropped: list[int]) -> tuple[Notice, ...]:
    if not dropped:
        return ()
    message = (
        f"{source_name(path)}: dropped {counted(len(dropped), 'line')} that did not fit the "
        f"table ({line_list([index + 1 for index in dropped])}), such as "
        f"{shown(lines[dropped[0]])}. Mend any that hold measurements."
    )
    return (data_notice("malformed_lines", message),)
