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


@dataclass(frozen=True)
class Shaped:
    sizes: Mapping[str, int]
    """Of each axis of the largest array."""
    axes: Mapping[str, tuple[str, ...]]
    """Of each array that fits it."""
    counted: Mapping[str, str]
    """Axes without coordinates, and the header of the column that numbers each."""
    components: str = ""
    """The axis whose entries are columns, as are the three of an n by 3 matrix."""
    doubt: str = ""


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


def _share_out(tied: list[str], places: list[int], order: Sequence[str]) -> tuple[list[str], str]:
    """The coordinates `tied` in the order of the equally long axes at `places`, and any doubt."""
    if order:
        return [order[place] for place in places if place < len(order)], ""
    fix = "List the coordinates in data.axes, in the order of the array's axes"
    if any(map(is_time_header, tied)):
        raise InputError(
            f"{listing(tied)} could lie along any of {len(places)} axes that are equally long. "
            f"{fix}, as in axes: [t, x]."
        )
    tied = sorted(tied)[: len(places)]
    return tied, f"{' and '.join(tied)} were taken in that order along equally long axes. {fix}."


def infer_axes(
    arrays: Mapping[str, NDArray[Any]], shape: tuple[int, ...], order: Sequence[str]
) -> Shaped:
    """Fit `arrays` to `shape` by their lengths. `order` names the coordinate of each axis."""
    for name, size in zip(order, shape, strict=False):
        if len(order) != len(shape) or (name in arrays and arrays[name].shape != (size,)):
            raise InputError(
                f"data.axes: [{listing(order)}] does not fit an array of the shape {shape}. "
                "Name a coordinate for each of its axes, in order."
            )
    along: dict[str, tuple[int, ...]] = {}
    located: set[int | None] = set()
    meshes = 0
    for name, values in arrays.items():
        if values.shape == shape:
            along[name] = tuple(range(len(shape)))
            located.add(mesh := _mesh_axis(values))
            meshes += mesh is not None
        elif len({*values.shape}) == values.ndim and all(shape.count(n) == 1 for n in values.shape):
            along[name] = tuple(map(shape.index, values.shape))
    # A lone array that varies along one axis is the field itself.
    located = located if meshes > 1 else set()
    doubts = []
    for size in {size for size in shape if shape.count(size) > 1}:
        places = [place for place, length in enumerate(shape) if length == size]
        tied = [
            name for name, one in arrays.items() if one.shape == (size,) and _is_coordinate(one)
        ]
        places = places if order else [place for place in places if place not in located]
        if tied and places:
            names, doubt = (tied, "") if len(places) == 1 else _share_out(tied, places, order)
            along |= {name: (at,) for name, at in zip(names, places, strict=False) if name in tied}
            doubts.append(doubt)
    vectors = {name: axes[0] for name, axes in along.items() if len(axes) == 1}
    located |= {axis for name, axis in vectors.items() if _is_coordinate(arrays[name])}
    located |= {axis for name, axis in vectors.items() if name in order or is_time_header(name)}
    if located <= {None}:
        located.add(shape.index(max(shape)))
    free = [str(axis) for axis in range(len(shape)) if axis not in located]
    return Shaped(
        {str(axis): size for axis, size in enumerate(shape)},
        {name: tuple(map(str, along[name])) for name in arrays if name in along},
        {axis: f"run {at}" if at > 1 else "run" for at, axis in enumerate(free[:-1], 1)},
        free[-1] if free else "",
        " ".join(doubts).strip(),
    )
