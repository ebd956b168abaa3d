"""Data to sheets: a file's bytes in any format, or what a Python caller holds in memory."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.config.data import Data
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, brief, listing, shown, suggest
from subtsbr_cli.table.readers.arrays.named import Array, array_sheet, dataset_arrays, split_records
from subtsbr_cli.table.readers.complex_values import split_complex
from subtsbr_cli.table.readers.compression import decompress
from subtsbr_cli.table.readers.dataframe import frame_sheet
from subtsbr_cli.table.readers.file_formats import TEXT, FileFormat, identify
from subtsbr_cli.table.readers.sources import content_hash
from subtsbr_cli.table.sheet import FRAME, NoTableError, ReadRequest, Sheet, Tables, source_name
from subtsbr_cli.table.table import Source
from subtsbr_cli.table.vocabulary import folded, matcher


def read_sheets(
    path: str, raw: bytes, data: Data, wanted: Collection[str] = (), *, sample: int | None = None
) -> list[Sheet]:
    """The sheets that `data.sheet` chooses from the file called `path`.

    `wanted` are headers to expect, which help to find the table. With no `data.sheet` there must
    be just one, unless a `sample` of about that many cells from each is asked for.
    """
    try:
        content, compression = decompress(raw)
        file_format = identify(content)
        with file_format.reading():
            tables = file_format.module().tables(content, ReadRequest(path, data, wanted, sample))
        sheets = _chosen(tables, file_format, data.sheet or ())
        if not (data.sheet or sample):
            sheets = [_only(sheets, wanted)]
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from None
    entries = {
        "format": None if file_format is TEXT else file_format.name,
        "compression": compression,
        "sheet": listing(sheet.part for sheet in sheets),
        **sheets[0].source.dialect,
    }
    dialect = {key: value for key, value in entries.items() if value}
    source = Source(path, "" if sample else content_hash(raw), dialect)
    return [split_complex(replace(sheet, source=source)) for sheet in sheets]


def _names(asked: str | int, names: list[str]) -> list[str]:
    if names == [""]:
        raise InputError("this file has no sheets to choose from. Remove data.sheet.")
    if isinstance(asked, int):
        matches = names[asked - 1 : asked]
    else:
        matches = [asked] if asked in names else list(filter(matcher(asked), names))
    if not matches:
        hint = suggest(str(asked), names)
        raise InputError(f"data.sheet: there is no sheet {shown(asked)}. {hint}")
    return matches


def _chosen(tables: Tables, file_format: FileFormat, asked: Collection[str | int]) -> list[Sheet]:
    """A sheet with no table is passed over, unless it alone was asked for."""
    sheets: dict[str, Sheet] = {}
    for names in [_names(entry, list(tables)) for entry in asked] or [list(tables)]:
        for name in names:
            try:
                with file_format.reading():
                    sheets[name] = replace(tables[name](), part=name)
            except InputError as error:
                if len(names) == 1 or not isinstance(error, NoTableError):
                    prefix = f"sheet {shown(name)}: " if name else ""
                    raise InputError(f"{prefix}{error}") from None
    if not sheets:
        raise InputError(
            "no sheet holds rows of numbers. One needs a row for each measurement and a column "
            "for each variable."
        )
    return list(sheets.values())


def _only(sheets: list[Sheet], wanted: Collection[str]) -> Sheet:
    """The one sheet that has the most of the `wanted` headers."""
    keys = set(map(folded, wanted))
    hits = [len(keys.intersection(map(folded, sheet.headers))) for sheet in sheets]
    best = [sheet for sheet, count in zip(sheets, hits, strict=True) if count == max(hits)]
    if len(best) > 1:
        raise InputError(
            f"several sheets hold a table: {listing(shown(sheet.part) for sheet in best)}. Name "
            "one in data.sheet, or set it to '*' to take each as a run."
        )
    return best[0]


def _bare_array(values: Any, settings: TableSettings) -> dict[str, Array]:
    """Columns that are as many as the variables take their names, in the order declared."""
    names, columns = settings.variables.names, values.reshape(len(values), -1).T
    for order in (names.measured, (*names.axes, *names.measured)):
        if values.ndim <= 2 and len(order) == len(columns) and not settings.variables.columns:
            return dict(zip(order, map(Array, columns), strict=True))
    return {"": Array(values)}


def _values(given: Any) -> Any:
    masked = isinstance(given, np.ma.MaskedArray)
    return np.where(np.ma.getmaskarray(given), np.nan, given.data) if masked else np.asarray(given)


def _arrays(table: Any, settings: TableSettings) -> dict[str, Array]:
    if hasattr(table, "to_dataset"):
        name = table.name or settings.variables.states[0]
        return dataset_arrays(table.to_dataset(name=name))
    if hasattr(table, "data_vars"):
        return dataset_arrays(table)
    if isinstance(table, Mapping):
        try:
            return {str(name): Array(_values(values)) for name, values in table.items()}
        except ValueError as error:
            message = f"a value is no array ({brief(error)}). Pass runs as a list."
            raise InputError(message) from None
    if isinstance(table, np.ndarray) and table.ndim and table.size:
        return {"": Array(table)} if table.dtype.names else _bare_array(_values(table), settings)
    raise InputError(
        "data must be a pandas DataFrame, an array, a mapping of arrays, an xarray Dataset or a "
        f"list of them, not {type(table).__name__}. Name a file under the config's 'data'."
    )


def _sheet(table: Any, name: str, settings: TableSettings, wanted: Collection[str]) -> Sheet:
    try:
        if isinstance(table, pd.DataFrame):
            sheet = frame_sheet(table, settings.data, settings.variables.time)
        else:
            arrays = split_records(_arrays(table, settings))
            sheet = array_sheet(arrays, ReadRequest(name, settings.data, wanted))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    digest = hashlib.sha256(repr(list(sheet.headers)).encode())
    for cells in sheet.cells:
        digest.update(repr(cells.tolist()).encode() if cells.dtype == object else cells.tobytes())
    source = Source(name, digest.hexdigest(), sheet.source.dialect)
    return split_complex(replace(sheet, source=source))


def memory_sheets(given: object, settings: TableSettings, wanted: Collection[str]) -> list[Sheet]:
    """For a DataFrame, an array, a mapping of arrays, an xarray object, or a list of them."""
    if not (isinstance(given, list | tuple) and given):
        return [_sheet(given, FRAME, settings, wanted)]
    return [_sheet(table, f"<table {n}>", settings, wanted) for n, table in enumerate(given, 1)]
