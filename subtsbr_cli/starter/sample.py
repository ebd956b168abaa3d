"""The files given to `init`, or enough of them, as one set of columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_DATA_BYTES
from subtsbr_cli.starter.columns import Column, read_columns, stacked
from subtsbr_cli.starter.placing import MIN_NAMED_POINTS
from subtsbr_cli.starter.wide_tables import MIN_POSITIONS, WELL, long_form
from subtsbr_cli.table.dates.digit_stamps import EVEN_WITHIN
from subtsbr_cli.table.layouts.side_by_side import header_number
from subtsbr_cli.table.parsing.cells import Kind, kind
from subtsbr_cli.table.readers.compression import decompress
from subtsbr_cli.table.readers.file_formats import is_binary_format
from subtsbr_cli.table.readers.read import read_sheets
from subtsbr_cli.table.readers.text.header import MAX_HEADER_LINES
from subtsbr_cli.table.sheet import Sheet, source_name
from subtsbr_cli.table.vocabulary import folded, is_time_header

# Text read from all the files together. It takes about a second.
HEAD_BYTES = 16 << 20
# Cells of other formats, which take as long.
HEAD_CELLS = 3_000_000
# Lines that a head has at least, however long they are.
MIN_HEAD_LINES = 40
# Files that are read, and sheets that are stacked. More would not change a guess.
MAX_FILES = 24


@dataclass(frozen=True)
class Sample:
    paths: list[str]
    """Of all the files, read or not."""
    sheets: Sequence[Sheet]
    columns: Sequence[Column]
    """Those that every sheet has, with the sheets and any entries one below another."""
    outer: Ints
    """For each row, the run that its file, sheet and entry make."""
    options: Mapping[str, Any]
    """The keys under `data` that it takes to read the files so."""
    cut: bool
    """Whether rows or files were left unread."""
    uncommon: Sequence[Column]
    """The columns that some sheet lacks."""
    other_sheets: Sequence[str]
    """The names of those left out, since their columns differ."""


def _head(path: str, raw: bytes, size: int) -> bytes | None:
    """The first lines of a text that is longer than `size`."""
    try:
        content = decompress(raw, 2 * size)[0]
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from None
    if len(content) <= size or is_binary_format(content):
        return None
    end = content.rfind(b"\n", 0, size) + 1
    # In UTF-16 and UTF-32, zero bytes complete the line feed.
    if content.startswith(b"\0", end):
        width = 4 if content.startswith(b"\0\0\0", end) else 2
        end += -end % width
    return content[:end] if content.count(b"\n", 0, end) >= MIN_HEAD_LINES else None


def _chosen_sheets(sheets: Sequence[Sheet]) -> tuple[str | list[str], list[str]]:
    """`data.sheet` for the sheets of like headers that hold most cells, and the others' names."""
    families: dict[tuple[str, ...], list[Sheet]] = {}
    for sheet in sheets:
        families.setdefault(tuple(map(folded, filter(None, sheet.headers))), []).append(sheet)
    if len(families) == 1:
        return "*", []
    cells = [sum(sum(map(len, sheet.cells)) for sheet in like) for like in families.values()]
    family = list(families.values())[np.argmax(cells)]
    names = list(dict.fromkeys(sheet.part for sheet in family))
    others = [sheet.part for sheet in sheets if sheet.part not in names]
    return names if len(names) > 1 else names[0], others


def _header_steps(sheet: Sheet, row: int) -> Floats:
    """Between the first few cells of `row`, read as the headers of a wide table."""
    texts = [str(cells[row]).strip() for cells in sheet.cells[1 : MIN_POSITIONS + 1]]
    if all(kind(text) is Kind.STAMP for text in texts):
        return np.ones(MIN_POSITIONS - 1)
    return np.diff(np.array([header_number(text) for text in texts], dtype=float))


def _only_wells(header: str, labels: Sequence[str]) -> dict[str, str]:
    """A plate reader logs its temperature in a row among the wells, which `where` leaves out."""
    others = [label for label in labels if not WELL.fullmatch(label)]
    quotable = not re.search(r"['`\\]", "".join([header, *others]))
    if 0 < len(others) <= min(MAX_HEADER_LINES, len(labels) / 2) and quotable:
        return {"where": " and ".join(f"`{header}` != '{label}'" for label in others)}
    return {}


def _numbers_as_header(sheet: Sheet) -> dict[str, Any]:
    """The keys that make a header of a row of times or positions, if one was taken for data."""
    is_text_file = "header" in sheet.source.dialect
    if any(sheet.headers) or len(sheet.cells) <= MIN_POSITIONS or not is_text_file:
        return {}
    first = sheet.cells[0]
    timed = [is_time_header(str(cell).strip()) for cell in first[:MAX_HEADER_LINES]]
    row = int(np.argmax(timed))
    steps = _header_steps(sheet, row)
    if not (steps > 0).all():
        return {}
    even = np.allclose(steps, steps[0], rtol=EVEN_WITHIN, atol=0)
    if first.dtype != object:
        # The corner of a matrix of numbers is empty, or a zero that fills its place.
        return {"header": True} if np.isnan(first[0]) or (even and first[0] == 0) else {}
    if not (any(timed) or even or "well" in str(first[0]).lower()):
        return {}
    header, *labels = (str(cell).strip() for cell in first[row:])
    return {"header": True, "skip_rows": int(sheet.line[row]) - 1, **_only_wells(header, labels)}


def _stacked_sheets(sheets: Sequence[Sheet], data: Data) -> tuple[list[Column], list[Column], Ints]:
    """The `columns`, the `uncommon` columns and the `outer` runs of a sample."""
    tables: list[dict[str, Column]] = []
    run_lengths = []
    for sheet in sheets:
        columns = read_columns(sheet, data)
        # Later sheets are read as wide tables only if the first is one.
        if not tables or any(column.side_by_side for column in tables[0].values()):
            columns = long_form(columns)
        tables.append({repr(column.key): column for column in columns})
        rows = len(columns[0].labels)
        # The entries of a wide table are runs, unless its headers give an axis.
        runs = 1 if any(column.from_headers for column in columns) else rows // len(sheet.line)
        run_lengths += [rows // runs] * runs
    shared = set(tables[0]).intersection(*tables)
    if not shared:
        raise InputError(
            f"{sheets[0].name} and the other files have no columns in common, so they are not "
            "runs of one experiment. Name one file at a time."
        )
    common = [stacked([table[key] for table in tables]) for key in tables[0] if key in shared]
    uncommon = {key: table[key] for table in tables for key in table if key not in shared}
    return common, list(uncommon.values()), np.repeat(np.arange(len(run_lengths)), run_lengths)


def _read(contents: Mapping[str, bytes], options: dict[str, Any], cells: int, cut: bool) -> Sample:
    """Up to so many `cells` of each file. `cut` says that `contents` are not the whole."""
    data = Data(**options)
    paths = list(contents)
    files = [read_sheets(path, contents[path], data, sample=cells) for path in paths[:MAX_FILES]]
    sheets = [sheet for file in files for sheet in file]
    if data.header is None and (keys := _numbers_as_header(sheets[0])):
        return _read(contents, options | keys, cells, cut)
    others: list[str] = []
    if data.sheet is None and len(sheets) > len(files):
        choice, others = _chosen_sheets(sheets)
        sheets = [sheet for sheet in sheets if sheet.part not in others]
        options = options | {"sheet": choice}
    columns, uncommon, outer = _stacked_sheets(sheets[:MAX_FILES], data)
    cut = cut or len(files) < len(paths) or any(sheet.cut for sheet in sheets)
    return Sample(paths, sheets, columns, outer, options, cut, uncommon, others)


def _is_slice_of_field(sample: Sample) -> bool:
    """The head of a large field may hold just one instant, or one line of its grid."""
    axes = [column for column in sample.columns if column.names_time or column.names_space]
    gridded = len(axes) > 1 and any(axis.names_space for axis in axes)
    return gridded and min(axis.distinct for axis in axes) < MIN_NAMED_POINTS


def take_sample(contents: Mapping[str, bytes], options: Mapping[str, Any]) -> Sample:
    """`options` are keys under `data`."""
    paths = list(contents)[:MAX_FILES]
    heads = {path: _head(path, contents[path], HEAD_BYTES // len(paths)) for path in paths}
    short = {path: heads.get(path) or raw for path, raw in contents.items()}
    sample = _read(short, dict(options), HEAD_CELLS // len(paths), cut=any(heads.values()))
    if sample.cut and not sample.sheets[0].grid and _is_slice_of_field(sample):
        return _read(contents, dict(options), MAX_DATA_BYTES, cut=False)
    return sample
