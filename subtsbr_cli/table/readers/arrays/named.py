"""Named arrays to a `Sheet`: a field's points become rows, with their coordinates beside them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.errors import listing, shown
from subtsbr_cli.notices import data_notice
from subtsbr_cli.table.readers.arrays.axis_inference import AxisLayout, infer_axes
from subtsbr_cli.table.readers.compression import CELL_BYTES, check_expansion, check_width
from subtsbr_cli.table.readers.dataframe import column_cells, headed_sheet
from subtsbr_cli.table.readers.stored import Stored
from subtsbr_cli.table.sheet import ArrayGrid, GridColumn, NoTableError, ReadRequest, Sheet, Tables
from subtsbr_cli.table.table import Source
from subtsbr_cli.table.vocabulary import folded

MATLAB_OBJECT = "a MATLAB object, such as a table; save it with writetable"
# Groups and structs nested deeper than this hold no measurements.
MAX_NESTING = 12
# Single precision coordinates up to this many are read as the decimals that they stand for.
MAX_RESPELT = 100_000


@dataclass(frozen=True)
class Array:
    values: Any
    """A NumPy array, or one that is `Stored`."""
    axes: tuple[str, ...] | None = None
    """Their names, if the format has them."""
    unit: str = ""
    unread: str = ""
    """What it holds, if that is not read."""


def dataset_arrays(dataset: Any) -> dict[str, Array]:
    """The variables of an xarray Dataset."""
    arrays = {}
    for name, variable in dataset.variables.items():
        values = np.asarray(variable.values)
        if values.dtype == object and values.size and hasattr(values.flat[0], "calendar"):
            # Dates of a model's calendar, such as one of 360 days.
            values = (values - values.min()).astype("m8[us]")
        unit = str(variable.attrs.get("units") or variable.encoding.get("units", ""))
        dimensions = tuple(map(str, variable.dims))
        arrays[str(name)] = Array(values, dimensions, unit.partition(" since ")[0])
    return arrays


def split_records(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Each field of an array of records becomes an array."""
    fields = {}
    for path, array in arrays.items():
        for field in array.values.dtype.names or [""]:
            values = array.values[field] if field else array.values
            fields[f"{path}/{field}".strip("/")] = replace(array, values=values)
    return fields


def _by_last_name(arrays: Mapping[str, Array]) -> dict[str, Array]:
    lasts = {path: re.sub(r".*/(?!\d+$)", "", path).replace("/", "") for path in arrays}
    uses = Counter(lasts.values())
    return {last if uses[last] == 1 else path: arrays[path] for path, last in lasts.items()}


def array_tables(arrays: Mapping[str, Array], request: ReadRequest) -> Tables:
    """`arrays` are keyed by paths. Groups with the same members are sheets, and share the rest."""
    arrays = split_records(arrays)
    groups: dict[str, dict[str, Array]] = {}
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        if name.isdecimal() and array.values.squeeze().ndim > 1:
            # The entries of a cell array, each a matrix of its own.
            group, name = path, group.rpartition("/")[2]
        groups.setdefault(group, {})[name] = array
    shared = groups.pop("", {})
    signals = {
        group: frozenset(name for name, array in members.items() if array.values.size > 1)
        for group, members in groups.items()
    }
    uses = Counter(filter(None, signals.values()))
    alike = [group for group in groups if uses[signals[group]] > 1]
    if not alike:
        return {"": partial(array_sheet, _by_last_name(arrays), request)}
    return {group: partial(array_sheet, shared | groups[group], request) for group in alike}


def _squeezed(array: Array) -> Array:
    """Without axes of length one, and in native byte order."""
    axes, values = array.axes, array.values.squeeze()
    if axes:
        axes = tuple(axis for axis, size in zip(axes, array.values.shape, strict=True) if size > 1)
    if not isinstance(values, Stored):
        if values.dtype == np.float32 and values.ndim == 1 and values.size <= MAX_RESPELT:
            values = values.astype(str).astype(float)
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return replace(array, values=values, axes=axes)


def _main(arrays: Mapping[str, Array], request: ReadRequest) -> Array:
    """The largest array of numbers, among those that the config names if it names any."""
    keys = set(map(folded, request.wanted))
    keys |= {re.sub(r"\d*(?:_re|_im)?$", "", key) for key in keys}
    numeric = {name: array for name, array in arrays.items() if array.values.dtype.kind in "fiubcO"}
    named = [array for name, array in numeric.items() if folded(name) in keys and array.values.ndim]
    chosen = _largest(named)
    spans_all = all({*array.values.shape} <= {*chosen.values.shape} for array in named)
    has_labels = arrays.keys() >= set(request.data.run)
    if spans_all and has_labels and (len(named) > 1 or chosen.values.ndim > 1):
        return chosen
    return _largest(numeric.values())


def _largest(arrays: Iterable[Array]) -> Array:
    return max(arrays, key=lambda array: array.values.size, default=Array(np.empty(0)))


def _layout(arrays: Mapping[str, Array], main: Array, order: Sequence[str]) -> AxisLayout:
    """By the names of the axes where the format has them, and else by their lengths."""
    if main.axes is None:
        values = {name: array.values for name, array in arrays.items()}
        return infer_axes(values, main.values.shape, order)
    sizes = dict(zip(main.axes, main.values.shape, strict=True))
    every = {name: array.axes or () for name, array in arrays.items()}
    axes = {name: along for name, along in every.items() if sizes.keys() >= set(along)}
    # The one axis of a series needs no column that counts its points.
    counted = [axis for axis in sizes if len(sizes) > 1 and (axis,) not in axes.values()]
    return AxisLayout(sizes, axes, {axis: axis for axis in counted})


def _cells(values: Any) -> Any:
    if values.dtype.kind in "fiubcMm":
        return values
    return column_cells(pd.Series(values.ravel())).reshape(values.shape)


def _columns(arrays: Mapping[str, Array], layout: AxisLayout) -> Iterator[GridColumn]:
    for axis, name in layout.counted.items():
        yield GridColumn(name, np.arange(1, layout.sizes[axis] + 1), (axis,))
    for name, axes in layout.axes.items():
        values, unit = _cells(arrays[name].values), arrays[name].unit
        if layout.components not in axes:
            yield GridColumn(name, values, axes, unit)
        elif len(axes) > 1:
            rest = tuple(axis for axis in axes if axis != layout.components)
            before = (slice(None),) * axes.index(layout.components)
            for index in range(layout.sizes[layout.components]):
                header = f"{name}{index + 1}" if name else ""
                yield GridColumn(header, values[*before, index], rest, unit)


def _grid(arrays: Mapping[str, Array], layout: AxisLayout) -> ArrayGrid:
    check_width(layout.sizes.get(layout.components, 0))
    columns = list(_columns(arrays, layout))
    for index, column in enumerate(columns):
        header, values = column.header, column.values
        if isinstance(values, Stored) and values.dtype.kind == "c":
            columns[index] = replace(column, header=f"{header}_re", values=values["real"])
            columns.append(replace(column, header=f"{header}_im", values=values["imag"]))
    check_width(len(columns))
    sizes = {axis: size for axis, size in layout.sizes.items() if axis != layout.components}
    return ArrayGrid(sizes, tuple(columns))


def _with_rows(sheet: Sheet, grid: ArrayGrid, request: ReadRequest, on_disk: bool) -> Sheet:
    """With all the points of `grid`, a sample of them, or just a corner of a large field."""
    large = on_disk and math.prod(grid.sizes.values()) > request.data.max_points
    if not large:
        check_expansion(grid.cells(grid.whole) * CELL_BYTES)
    box = tuple(span[:2] for span in grid.whole) if large else grid.whole
    if request.enough:
        # A corner of a large field may be land, or all but constant.
        box = grid.sample(request.enough, strided=large and len(grid.sizes) > 1)
    return replace(grid.rows(sheet, box), cut=box != grid.whole, grid=grid if large else None)


def array_sheet(given: Mapping[str, Array], request: ReadRequest) -> Sheet:
    """The main array's points as rows, with a column for each array that fits its axes."""
    arrays, left_out = {}, []
    for name, array in given.items():
        if array.unread:
            left_out.append(f"{shown(name)} holds {array.unread}")
        elif array.values.size and array.values.dtype.kind != "V":
            arrays[name] = _squeezed(array)
    main = _main(arrays, request)
    if main.values.size < 2:
        cause = f" ({listing(left_out)})" if left_out else ""
        raise NoTableError(f"found no arrays of numbers{cause}. Save each variable as one.")
    layout, shape = _layout(arrays, main, request.data.axes or ()), main.values.shape
    left_out += [
        f"{shown(name)} has the shape {array.values.shape}, which does not fit {shape}"
        for name, array in arrays.items()
        if name not in layout.axes
    ]
    dialect = {"shape": " by ".join(map(str, shape))}
    if left_out:
        dialect["left out"] = listing(left_out)
    grid = _grid(arrays, layout)
    notice = data_notice("array_axes", f"{request.path}: {layout.warning}")
    sheet = replace(
        headed_sheet((column.header for column in grid.columns), request.data),
        source=Source(request.path, "", dialect),
        units={index: column.unit for index, column in enumerate(grid.columns) if column.unit},
        notices=(notice,) if layout.warning else (),
    )
    return _with_rows(sheet, grid, request, on_disk=isinstance(main.values, Stored))
