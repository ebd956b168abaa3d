"""Named arrays to a `Sheet`: a field's points become rows, with their coordinates beside them."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from subtsbr_cli.errors import listing, shown
from subtsbr_cli.notices import data_notice
from subtsbr_cli.table.readers.array_axes import Shaped, infer_axes
from subtsbr_cli.table.readers.array_grid import ArrayGrid, Box, GridColumn, size_of
from subtsbr_cli.table.readers.compression import check_expansion
from subtsbr_cli.table.readers.dataframe import given_marks
from subtsbr_cli.table.readers.stored import Stored
from subtsbr_cli.table.readers.text.dialect import check_width
from subtsbr_cli.table.sheet import CELL_BYTES, NoTableError, Request, Sheet, Tables
from subtsbr_cli.table.table import Source
from subtsbr_cli.table.vocabulary import folded

MATLAB_OBJECT = "a MATLAB object, such as a table; save it with writetable"
# Groups and structs nested deeper than this hold no measurements.
MAX_NESTING = 12
# Single precision coordinates up to this many are read as the decimals that they stand for.
MAX_RESPELT = 100_000
# A sample keeps this many points along each axis, enough to know it for one.
MIN_SAMPLED = 32


@dataclass(frozen=True)
class Array:
    values: Any
    """A NumPy array, or one that is `Stored`."""
    axes: tuple[str, ...] | None = None
    """Their names, if the format has them."""
    unit: str = ""
    unread: str = ""
    """What it holds, if that is not read."""


def split_records(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Each field of an array of records becomes an array."""
    found = {}
    for path, array in arrays.items():
        for field in array.values.dtype.names or [""]:
            values = array.values[field] if field else array.values
            found[f"{path}/{field}".strip("/")] = replace(array, values=values)
    return found


def _by_last_name(arrays: Mapping[str, Array]) -> dict[str, Array]:
    lasts = {path: re.sub(r".*/(?!\d+$)", "", path).replace("/", "") for path in arrays}
    uses = Counter(lasts.values())
    return {last if uses[last] == 1 else path: arrays[path] for path, last in lasts.items()}


def array_tables(arrays: Mapping[str, Array], request: Request) -> Tables:
    """`arrays` are keyed by paths. Groups with the same members are sheets, and share the rest."""
    arrays = split_records(arrays)
    groups: dict[str, dict[str, Array]] = {}
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        if name.isdecimal() and array.values.squeeze().ndim > 1:
            # The entries of a cell array, each a matrix of its own.
            group, name = path, group.rpartition("/")[2]
        groups.setdefault(group, {})[name] = array
    signals = {
        group: frozenset(name for name, one in members.items() if one.values.size > 1)
        for group, members in groups.items()
    }
    uses = Counter(names for group, names in signals.items() if group and names)
    alike = [group for group in groups if group and uses[signals[group]] > 1]
    if not alike:
        return {"": partial(array_sheet, _by_last_name(arrays), request)}
    return {one: partial(array_sheet, groups.get("", {}) | groups[one], request) for one in alike}


def _squeezed(array: Array) -> Array:
    shape = array.values.shape
    axes = array.axes and tuple(a for a, size in zip(array.axes, shape, strict=True) if size > 1)
    values = array.values.squeeze()
    if isinstance(values, Stored):
        return replace(array, values=values, axes=axes)
    if values.dtype.kind == "S":
        values = np.strings.decode(values, errors="replace")
    elif values.dtype == np.float32 and values.ndim == 1 and values.size <= MAX_RESPELT:
        values = values.astype(str).astype(float)
    return replace(
        array, values=values.astype(values.dtype.newbyteorder("="), copy=False), axes=axes
    )


def _main(arrays: Mapping[str, Array], request: Request) -> Array:
    """The largest array of numbers, among those that the config names if it names any."""
    keys = {folded(one) for one in request.wanted}
    keys |= {re.sub(r"\d*(?:_re|_im)?$", "", key) for key in keys}
    numeric = {name: one for name, one in arrays.items() if one.values.dtype.kind in "fiubcO"}
    named = [one for name, one in numeric.items() if folded(name) in keys and one.values.ndim]
    largest, chosen = (
        max(group, key=lambda one: one.values.size, default=Array(np.empty(0)))
        for group in (numeric.values(), named)
    )
    spanned = all({*one.values.shape} <= {*chosen.values.shape} for one in named)
    labelled = all(key in arrays for key in request.data.run)
    return chosen if spanned and labelled and (named[1:] or chosen.values.ndim > 1) else largest


def _named_axes(arrays: Mapping[str, Array], main: Array) -> Shaped:
    sizes = dict(zip(main.axes or (), main.values.shape, strict=True))
    axes = {name: one.axes or () for name, one in arrays.items() if {*(one.axes or ())} <= {*sizes}}
    located = {along[0] for along in axes.values() if len(along) == 1} if len(sizes) > 1 else sizes
    return Shaped(sizes, axes, {axis: axis for axis in sizes if axis not in located})


def _grid(arrays: Mapping[str, Array], shaped: Shaped) -> ArrayGrid:
    sizes = {axis: size for axis, size in shaped.sizes.items() if axis != shaped.components}
    columns = [
        GridColumn(name, np.arange(1, sizes[axis] + 1), (axis,))
        for axis, name in shaped.counted.items()
    ]
    for name, axes in shaped.axes.items():
        array = arrays[name]
        if shaped.components not in axes:
            columns.append(GridColumn(name, array.values, axes, array.unit))
        elif len(axes) > 1:
            check_width(count := shaped.sizes[shaped.components])
            rest = tuple(axis for axis in axes if axis != shaped.components)
            before = (slice(None),) * axes.index(shaped.components)
            columns += [
                GridColumn(name and f"{name}{at + 1}", array.values[*before, at], rest, array.unit)
                for at in range(count)
            ]
    for at, one in enumerate(columns):
        if isinstance(one.values, Stored) and one.values.dtype.kind == "c":
            columns[at] = replace(one, header=f"{one.header}_re", values=one.values["real"])
            columns.append(replace(one, header=f"{one.header}_im", values=one.values["imag"]))
    check_width(len(columns))
    return ArrayGrid(sizes, tuple(columns))


def _sampled(grid: ArrayGrid, points: float, *, spread: bool) -> Box:
    """About that many points: the first along each axis, or else `spread` over all of it."""
    box = list(grid.whole)
    for _ in range(size_of(box).bit_length()):
        at, span = max(enumerate(box), key=lambda pair: len(pair[1]))
        if size_of(box) > points and len(span) > MIN_SAMPLED:
            box[at] = span[::2] if spread else span[: max(len(span) // 2, MIN_SAMPLED)]
    return tuple(box)


def array_sheet(given: Mapping[str, Array], request: Request) -> Sheet:
    unread = [f"{shown(name)} holds {one.unread}" for name, one in given.items() if one.unread]
    arrays = {
        name: _squeezed(one)
        for name, one in given.items()
        if one.values.size and one.values.dtype.kind != "V"
    }
    main = _main(arrays, request)
    if main.values.size < 2:
        cause = f" ({listing(unread)})" if unread else ""
        raise NoTableError(f"found no arrays of numbers{cause}. Save each variable as one.")
    if main.axes is None:
        values = {name: one.values for name, one in arrays.items()}
        shaped = infer_axes(values, main.values.shape, request.data.axes or ())
    else:
        shaped = _named_axes(arrays, main)
    grid = _grid(arrays, shaped)
    misfits = [
        f"{shown(name)} has the shape {one.values.shape}, which does not fit {main.values.shape}"
        for name, one in arrays.items()
        if name not in shaped.axes
    ]
    dialect = {"shape": " by ".join(map(str, main.values.shape))}
    if unread or misfits:
        dialect["left out"] = listing([*unread, *misfits])
    sheet = Sheet(
        source=Source(request.path, "", dialect),
        headers=tuple(one.header for one in grid.columns),
        units={at: one.unit for at, one in enumerate(grid.columns) if one.unit},
        cells=(),
        line=np.arange(0),
        marks=given_marks(request.data),
        notices=(data_notice("array_axes", f"{request.path}: {shaped.doubt}"),)
        if shaped.doubt
        else (),
        line_word="row",
    )
    points, width = math.prod(grid.sizes.values()), sum(bool(one.axes) for one in grid.columns)
    large = isinstance(main.values, Stored) and points > request.data.max_points
    if not large:
        check_expansion(points * width * CELL_BYTES)
    if request.enough:
        # A corner of a large field may be land, or all but constant.
        box = _sampled(grid, request.enough / width, spread=large and len(grid.sizes) > 1)
    else:
        box = tuple(span[:2] for span in grid.whole) if large else grid.whole
    return replace(grid.rows(sheet, box), cut=box != grid.whole, grid=grid if large else None)
