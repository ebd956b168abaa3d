"""One file's bytes to a `Sheet`."""

import hashlib
import re
from collections.abc import Collection

import numpy as np

from subtsbr_cli.config.schema import Data
from subtsbr_cli.errors import InputError, Notice
from subtsbr_cli.table.bulk import SEPARATOR, parse_rows
from subtsbr_cli.table.cells import VALUES, kind
from subtsbr_cli.table.decode import decode
from subtsbr_cli.table.header import Header, find_header
from subtsbr_cli.table.lines import SPACES, Lines, records, split
from subtsbr_cli.table.screen import Screen
from subtsbr_cli.table.shape import DELIMITERS, Shape, check_width, find_marks, find_shape
from subtsbr_cli.table.sheet import Sheet, counted, line_list, shown, source_name
from subtsbr_cli.table.table import Source

_DELIMITER_WORDS = {
    **{word: mark for mark, word in DELIMITERS.items()},
    **{"\\t": "\t", "pipe": "|", "space": SPACES, "whitespace": SPACES, "\\s+": SPACES},
}
_SEP_LINE = re.compile(rb'"?sep=([ -~\t])"?[,;\t ]*\n', re.IGNORECASE)
_NO_ROWS = "there are no rows of data below the header. Check the file and data.skip_rows."


def read_sheet(path: str, raw: bytes, data: Data, wanted: Collection[str] = ()) -> Sheet:
    """Read the file called `path`. `wanted` are headers to expect, which help to find them."""
    try:
        return _read(path, raw, data, wanted)
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from None


def _read(path: str, raw: bytes, data: Data, wanted: Collection[str]) -> Sheet:
    content, dialect = decode(raw, data.encoding, wanted)
    if content.isspace():
        raise InputError("the file is empty. Export the data again.")
    declared = _SEP_LINE.match(content)
    delimiter = declared[1].decode() if declared and data.delimiter is None else data.delimiter
    if delimiter is not None:
        content, delimiter = _one_byte_delimiter(content, delimiter)
    lines = records(content)
    start = max(data.skip_rows or 0, bool(declared))
    if start >= len(lines):
        raise InputError(f"the file has only {counted(len(lines), 'line')}. Check data.skip_rows.")

    shape, header = _layout(lines, start, delimiter, data, wanted)
    screen = Screen(lines, shape, header)
    rows = range(header.first_row, screen.footer_start())
    if not rows:
        raise InputError(_NO_ROWS)
    marks = find_marks(shape, data)
    # Where semicolons part the cells, 1,234 is a fraction unless another cell shows otherwise.
    decimal = marks.decimal or ("," if shape.delimiter == ";" else ".")
    width = max(len(shape.kinds), len(header.names))
    check_width(width)
    columns, counts = parse_rows(lines, rows, shape, width, decimal)
    keep, dropped = screen.sort_out(rows, columns, counts)
    if not keep.any():
        raise InputError(_NO_ROWS)
    line = np.arange(rows.start + 1, rows.stop + 1)
    if not keep.all():
        columns, line = [column[keep] for column in columns], line[keep]

    footer = [index for index in range(rows.stop, len(lines)) if screen.is_content(index)]
    dropped += header.doubtful + [
        index
        for index in footer
        if any(kind(cell) in VALUES for cell in split(lines[index], shape.delimiter))
    ]
    dialect["delimiter"] = DELIMITERS.get(shape.delimiter, data.delimiter or shape.delimiter)
    dialect["decimal"] = "comma" if decimal == "," else "point"
    dialect["header"] = "none" if header.line is None else f"line {header.line + 1}"
    if header.units_line is not None:
        dialect["units"] = f"line {header.units_line + 1}"
    dialect["data"] = f"lines {line[0]} to {line[-1]}"
    if footer:
        dialect["footer"] = f"from line {footer[0] + 1}"
    return Sheet(
        source=Source(path, hashlib.sha256(raw).hexdigest(), dialect),
        headers=(*header.names, *[""] * (width - len(header.names))),
        units=dict(enumerate(header.units)),
        cells=tuple(columns),
        line=line,
        marks=marks,
        notices=(_dropped_notice(path, lines, sorted(dropped)),) if dropped else (),
    )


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
    lines: Lines, start: int, delimiter: str | None, data: Data, wanted: Collection[str]
) -> tuple[Shape, Header]:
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


def _dropped_notice(path: str, lines: Lines, dropped: list[int]) -> Notice:
    return Notice(
        "rows_dropped",
        f"{source_name(path)}: dropped {counted(len(dropped), 'line')} that did not fit the "
        f"table ({line_list([index + 1 for index in dropped])}), such as "
        f"{shown(lines[dropped[0]])}. Mend any that hold measurements.",
    )
