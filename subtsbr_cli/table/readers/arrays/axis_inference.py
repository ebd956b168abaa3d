"""Which axis each array lies along, where a format gives only shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.table.vocabulary import is_time_header

# A shorter vector beside a matrix lists parameters or components, not the points of an axis.
MIN_COORDINATES = 5
# Points along each axis that show whether an array on disk is from meshgrid.
MESH_CORNER = 16


Shape = tuple[int, ...]
Named = Mapping[str, NDArray[Any]]
"""Arrays by name."""


@dataclass(frozen=True)
class AxisLayout:
    sizes: Mapping[str, int]
    """Of each axis of the largest array."""
    axes: Mapping[str, tuple[str, ...]]
    """Of each array that fits it."""
    counted: Mapping[str, str]
    """Axes without coordinates, and the header of the column that numbers each."""
    components: str = ""
    """The axis whose entries are columns, as are the three of an n by 3 matrix."""
    warning: str = ""
    """What had to be assumed."""


def _is_coordinate(values: NDArray[Any]) -> bool:
    if values.ndim != 1 or len(values) < MIN_COORDINATES or values.dtype.kind not in "fiuMm":
        return False
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def _mesh_axis(values: NDArray[Any]) -> int | None:
    """The one axis along which `values` change, if they are coordinates from meshgrid."""
    if not isinstance(values, np.ndarray):
        values = np.asarray(values[(slice(MESH_CORNER),) * values.ndim])
    for axis in range(values.ndim):
        moved = np.moveaxis(values, axis, -1)
        line = moved[(0,) * (values.ndim - 1)]
        if _is_coordinate(line) and (moved == line).all():
            return axis
    return None


def _meshed_axes(arrays: Named, shape: Shape) -> set[int]:
    """The axes that have coordinates from meshgrid."""
    meshes = [_mesh_axis(values) for values in arrays.values() if values.shape == shape]
    axes = [axis for axis in meshes if axis is not None]
    # A lone array that varies along one axis is the field itself.
    return set(axes) if len(axes) > 1 else set()


def _axes_by_length(values: NDArray[Any], shape: Shape) -> Shape | None:
    """The axes of `shape` along which `values` lie, if their lengths leave no choice."""
    if values.shape == shape:
        return tuple(range(len(shape)))
    unique = all(shape.count(size) == values.shape.count(size) == 1 for size in values.shape)
    return tuple(map(shape.index, values.shape)) if unique else None


def _share_out(tied: list[str], places: list[int], order: Sequence[str]) -> tuple[list[str], str]:
    """The coordinates `tied` in the order of the equally long axes at `places`, and any warning."""
    if order:
        return [order[place] for place in places], ""
    if len(places) < 2 or not tied:
        return tied, ""
    fix = "List the coordinates in data.axes, in the order of the array's axes"
    if any(map(is_time_header, tied)):
        raise InputError(
            f"{listing(tied)} could lie along any of {len(places)} axes that are equally long. "
            f"{fix}, as in axes: [t, x]."
        )
    tied = sorted(tied)[: len(places)]
    return tied, f"{' and '.join(tied)} were taken in that order along equally long axes. {fix}. "


def _place(
    arrays: Named, shape: Shape, order: Sequence[str], meshed: set[int]
) -> tuple[dict[str, Shape], str]:
    """The axes of each array that fits `shape`, and what had to be assumed."""
    along = {name: _axes_by_length(values, shape) for name, values in arrays.items()}
    coordinates = [name for name in arrays if _is_coordinate(arrays[name])]
    free, warnings = sorted(set(range(len(shape))) - meshed), ""
    for size in {size for size in shape if shape.count(size) > 1}:
        places = [axis for axis in free if shape[axis] == size]
        tied = [name for name in coordinates if len(arrays[name]) == size]
        names, warning = _share_out(tied, places, order)
        along |= {name: (axis,) for name, axis in zip(names, places, strict=False) if name in tied}
        warnings += warning
    return {name: axes for name, axes in along.items() if axes is not None}, warnings.strip()


def infer_axes(arrays: Named, shape: Shape, order: Sequence[str]) -> AxisLayout:
    """Fit `arrays` to `shape` by their lengths. `order` names the coordinate of each axis.

    Of the axes that have no coordinate, the last holds components and the others count runs.
    """
    _check_order(arrays, shape, order)
    located = _meshed_axes(arrays, shape)
    along, warning = _place(arrays, shape, order, set() if order else located)
    for name, axes in along.items():
        named = name in order or is_time_header(name)
        if len(axes) == 1 and (named or _is_coordinate(arrays[name])):
            located.add(axes[0])
    # If no axis has coordinates, the longest is still taken for the rows.
    free = sorted(set(range(len(shape))) - (located or {shape.index(max(shape))}))
    *runs, components = list(map(str, free)) or [""]
    return AxisLayout(
        sizes={str(axis): size for axis, size in enumerate(shape)},
        axes={name: tuple(map(str, axes)) for name, axes in along.items()},
        counted={axis: f"run {n}" if n > 1 else "run" for n, axis in enumerate(runs, 1)},
        components=components,
        warning=warning,
    )


def _check_order(arrays: Named, shape: Shape, order: Sequence[str]) -> None:
    for name, size in zip(order, shape, strict=False):
        if len(order) != len(shape) or (name in arrays and arrays[name].shape != (size,)):
            raise InputError(
                f"data.axes: [{listing(order)}] does not fit an array of the shape {shape}. "
                "Name a coordinate for each of its axes, in order."
            )
