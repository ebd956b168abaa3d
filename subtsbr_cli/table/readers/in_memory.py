"""What Python callers pass as data: DataFrames, arrays, xarray objects, and lists of them."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, brief
from subtsbr_cli.table.readers.arrays.named import Array, array_sheet, dataset_arrays, split_records
from subtsbr_cli.table.readers.complex_values import split_complex
from subtsbr_cli.table.readers.dataframe import frame_sheet
from subtsbr_cli.table.sheet import FRAME, ReadRequest, Sheet
from subtsbr_cli.table.table import Source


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
    if not (isinstance(given, list | tuple) and given):
        return [_sheet(given, FRAME, settings, wanted)]
    return [_sheet(table, f"<table {n}>", settings, wanted) for n, table in enumerate(given, 1)]
