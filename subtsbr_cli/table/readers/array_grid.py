"""Arrays that lie along the axes of one grid. Any box of its points can be laid out as rows."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.table.readers.dataframe import column_cells
from subtsbr_cli.table.sheet import Cells, Sheet

Box = tuple[range, ...]
"""Some points along each axis of a grid."""


def size_of(box: Sequence[range]) -> int:
    return math.prod(map(len, box))


@dataclass(frozen=True)
class GridColumn:
    header: str
    values: Any
    """An array, which may be `Stored`."""
    axes: tuple[str, ...]
    unit: str = ""


@dataclass(frozen=True)
class ArrayGrid:
    sizes: Mapping[str, int]
    columns: tuple[GridColumn, ...]

    @property
    def whole(self) -> Box:
        return tuple(map(range, self.sizes.values()))

    def values(self, column: int, box: Box) -> Cells:
        """In the shape of `box`."""
        one, spans = self.columns[column], dict(zip(self.sizes, box, strict=True))
        index = tuple(slice(spans[a].start, spans[a].stop, spans[a].step) for a in one.axes)
        values = np.asarray(one.values[index] if index else one.values)
        if values.dtype.kind not in "fiubcMm":
            values = column_cells(pd.Series(values.ravel())).reshape(values.shape)
        values = values.transpose([one.axes.index(axis) for axis in spans if axis in one.axes])
        values = values.reshape([len(spans[axis]) if axis in one.axes else 1 for axis in spans])
        return np.broadcast_to(values, tuple(map(len, box)))

    def rows(self, sheet: Sheet, box: Box, only: Collection[int] | None = None) -> Sheet:
        """`sheet` with the points of `box` as its rows. Columns other than `only` are empty."""
        empty = np.broadcast_to(np.nan, size_of(box))
        cells = tuple(
            self.values(at, box).reshape(-1) if only is None or at in only else empty
            for at in range(len(self.columns))
        )
        line = np.zeros(1, np.int64)
        for span, size in zip(box, self.sizes.values(), strict=True):
            line = np.add.outer(line * size, np.arange(span.start, span.stop, span.step)).ravel()
        return replace(sheet, cells=cells, line=line + 1)
