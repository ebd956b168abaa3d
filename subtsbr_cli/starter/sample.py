"""The files given to `init`, or enough of them, as one set of columns."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError, listing, shown
from subtsbr_cli.limits import MAX_DATA_BYTES
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.starter.axes import MIN_NAMED_POINTS, is_space_name
from subtsbr_cli.starter.columns import Column, read_columns, stacked
from subtsbr_cli.starter.layouts import MIN_POINTS, WELL, Layout, find_layout, long_form
from subtsbr_cli.table.cells import Kind, kind
from subtsbr_cli.table.digit_stamps import EVEN_WITHIN
from subtsbr_cli.table.readers.compression import decompress
from subtsbr_cli.table.readers.formats import is_binary_format
from subtsbr_cli.table.readers.read import read_sheets
from subtsbr_cli.table.readers.text.header import MAX_HEADER_LINES
from subtsbr_cli.table.sheet import Sheet, source_name
from subtsbr_cli.table.side_by_side import header_number
from subtsbr_cli.table.vocabulary import folded, is_time_header

# Text, or cells of other formats, read from all the files together. It takes about a second.
HEAD_BYTES, HEAD_CELLS = 16 << 20, 3_000_000
# Lines that a head has at least, however long they are, and files that are read.
MIN_HEAD_LINES, MAX_FILES = 40, 24


@dataclass(frozen=True)
class Sample:
    sheets: Sequence[Sheet]
    columns: Sequence[Column]
    """Those that every sheet has, with the sheets and any entries one below another."""
    outer: Ints
    """For each row, the run that its file, sheet and entry make."""
    layout: Layout | None
    options: Mapping[str, Any]
    """The keys under `data` that it takes to read the files so."""
    cut: bool
    """Whether rows or files were left unread."""
    uncommon: Sequence[Column] = ()
    notices: Sequence[Notice] = ()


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
    end += content[end : end + 3].count(0) * (content[end : end + 1] == b"\0" and end % 2)
    return content[:end] if content.count(b"\n", 0, end) >= MIN_HEAD_LINES else None


def _kin(sheets: Sequence[Sheet]) -> list[Sheet]:
    """The sheets with the same headers that together hold the most cells."""
    forms = [tuple(map(folded, filter(None, sheet.headers))) for sheet in sheets]
    cells: Counter[tuple[str, ...]] = Counter()
    for form, sheet in zip(forms, sheets, strict=True):
        cells[form] += len(sheet.line) * len(sheet.cells)
    best = cells.most_common(1)[0][0]
    return [sheet for form, sheet in zip(forms, sheets, strict=True) if form == best]


def _numbers_as_header(sheet: Sheet) -> dict[str, Any]:
    """The keys that make a header of a row of times or positions, if one was taken for data."""
    if any(sheet.headers) or len(sheet.cells) <= MIN_POINTS or "header" not in sheet.source.dialect:
        return {}
    labels = [str(cell).strip() for cell in sheet.cells[0][:MAX_HEADER_LINES]]
    timed = [row for row, label in enumerate(labels) if is_time_header(label)]
    row = timed[0] if timed else 0
    texts = [str(cells[row]).strip() for cells in sheet.cells[1 : MIN_POINTS + 1]]
    dated = all(kind(text) is Kind.STAMP for text in texts)
    steps = np.diff(np.array([*(range(MIN_POINTS) if dated else map(header_number, texts))], float))
    if not (steps > 0).all():
        return {}
    even = np.allclose(steps, steps[0], rtol=EVEN_WITHIN, atol=0)
    if sheet.cells[0].dtype != object:
        corner = sheet.cells[0][0]
        return {"header": True} if np.isnan(corner) or (even and corner == 0) else {}
    if not (timed or even or "well" in labels[0].lower()):
        return {}
    keys = {"header": True, "skip_rows": int(sheet.line[row]) - 1}
    # A plate reader logs its temperature in a row among the wells.
    below = [str(cell).strip() for cell in sheet.cells[0][row + 1 :]]
    others = [label for label in below if not WELL.fullmatch(label)]
    plain = not re.search(r"['`\\]", "".join([labels[row], *others]))
    if 0 < len(others) <= min(MAX_HEADER_LINES, len(below) / 2) and plain:
        return keys | {"where": " and ".join(f"`{labels[row]}` != '{one}'" for one in others)}
    return keys


def _read(
    contents: Mapping[str, bytes], given: Mapping[str, Any], cells: int, notices: list[Notice]
) -> tuple[list[Sheet], dict[str, Any]]:
    options, data = dict(given), Data(**given)
    files = [read_sheets(path, raw, data, sample=cells) for path, raw in contents.items()]
    sheets = [sheet for file in files for sheet in file]
    if data.header is None and (keys := _numbers_as_header(sheets[0])):
        return _read(contents, options | keys, cells, notices)
    if data.sheet is None and any(len(file) > 1 for file in files):
        kin = _kin(sheets)
        names = list(dict.fromkeys(sheet.part for sheet in kin))
        options["sheet"] = "*" if len(kin) == len(sheets) else names if names[1:] else names[0]
        if others := [shown(sheet.part) for sheet in sheets if sheet.part not in names]:
            message = f"Left out the sheets {listing(others)}, whose columns differ. To use one, "
            notices.append(data_notice("sheets_left_out", message + "name it in data.sheet."))
        sheets = [sheet for sheet in sheets if sheet.part in names]
    return sheets, options


def _sample(
    contents: Mapping[str, bytes], given: Mapping[str, Any], cells: int, cut: bool
) -> Sample:
    notices: list[Notice] = []
    sheets, options = _read(contents, given, cells, notices)
    cut = cut or any(sheet.cut for sheet in sheets)
    data = Data(**options)
    first = read_columns(sheets[0], data)
    layout = find_layout(first)
    tables, outer = [], list[Ints]()
    for sheet in sheets[:MAX_FILES]:
        columns, count = first if sheet is sheets[0] else read_columns(sheet, data), 1
        if own := layout and (layout if sheet is sheets[0] else find_layout(columns)):
            columns, count = long_form(columns, own)
        entries = np.arange(count) * (own is not None and own.across is None)
        outer.append(np.repeat(entries, len(sheet.line)) + (outer[-1][-1] + 1 if outer else 0))
        tables.append(columns)
    if len(tables) == 1:
        return Sample(sheets, tables[0], outer[0], layout, options, cut, (), notices)
    keyed = [{repr(one.key): one for one in table} for table in tables]
    common = [key for key in keyed[0] if all(key in table for table in keyed)]
    if not common:
        raise InputError(
            f"{sheets[0].name} and the other files have no columns in common, so they are not "
            "runs of one experiment. Name one file at a time."
        )
    columns = [stacked([table[key] for table in keyed]) for key in common]
    uncommon = {key: one for table in keyed for key, one in table.items() if key not in common}
    sample = Sample(sheets, columns, np.concatenate(outer), layout, options, cut)
    return replace(sample, uncommon=list(uncommon.values()), notices=notices)


def take_sample(contents: Mapping[str, bytes], given: Mapping[str, Any]) -> Sample:
    """`given` are keys under `data`."""
    files = dict(list(contents.items())[:MAX_FILES])
    heads = {path: _head(path, raw, HEAD_BYTES // len(files)) for path, raw in files.items()}
    cut = any(heads.values()) or len(files) < len(contents)
    short = {path: heads[path] or raw for path, raw in files.items()}
    sample = _sample(short, given, HEAD_CELLS // len(files), cut)
    axes = [one for one in sample.columns if one.names_time or is_space_name(one)]
    # The head of a large field may hold just one instant, or one line of its grid.
    gridded = any(map(is_space_name, axes)) and len(axes) > 1
    if (
        sample.cut
        and gridded
        and not sample.sheets[0].grid
        and min(one.distinct for one in axes) < MIN_NAMED_POINTS
    ):
        return _sample(files, given, MAX_DATA_BYTES, len(files) < len(contents))
    return sample
