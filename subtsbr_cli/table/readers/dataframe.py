"""A pandas DataFrame to a `Sheet`."""

from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.sheet import FRAME, Cells, Marks, Sheet
from subtsbr_cli.table.table import Source


def frame_sheet(frame: pd.DataFrame, data: Data, time: str) -> Sheet:
    """Named index levels follow the columns. An unnamed index of times is called `time`."""
    if frame.empty:
        raise InputError("there are no rows or no columns. Pass the measurements.")
    headers = [
        " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label).strip()
        for label in frame.columns
    ]
    cells = [column_cells(column) for _, column in frame.items()]
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        timed = isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
        name = time if label is None else str(label)
        if (timed or label is not None) and name not in headers:
            headers.append(name)
            cells.append(column_cells(pd.Series(values)))
    return replace(headed_sheet(headers, data), cells=tuple(cells), line=np.arange(len(frame)) + 1)


def headed_sheet(headers: Iterable[str], data: Data) -> Sheet:
    """One that has no rows yet, for data that is not written as lines of text."""
    marks = Marks(data.decimal or ".", data.decimal is not None, data.thousands)
    return Sheet(Source(FRAME, "", {}), tuple(headers), marks=marks, line_word="row")


def column_cells(column: "pd.Series[Any]") -> Cells:
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp().to_numpy()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(column).tz_convert(None).to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubcMm":
        return column.to_numpy()
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    objects = column.astype(object).where(column.notna(), np.nan)
    if pd.api.types.infer_dtype(objects.dropna()).startswith("timedelta"):
        return pd.to_timedelta(objects).to_numpy()
    return np.array([_cell(value) for value in objects], dtype=object)


def _cell(value: object) -> object:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return float(value) if isinstance(value, Real | Decimal) else str(value)
