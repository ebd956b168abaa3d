"""The variables of a config on a grid that stays in its file, read one box at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.table.layouts.side_by_side import split_parts
from subtsbr_cli.table.layouts.variable_values import RowFilter, variable_values
from subtsbr_cli.table.readers.stored import Stored
from subtsbr_cli.table.sheet import ArrayGrid, Box, Cells, Sheet


class NoFieldError(Exception):
    """The points are no grid over the config's axes. The message completes 'because ...'."""


@dataclass(frozen=True)
class StoredField:
    sheet: Sheet
    grid: ArrayGrid
    settings: TableSettings
    columns: Mapping[str, int]
    """Of each variable and axis."""
    axes: Mapping[int, str]
    """The name of each axis of the grid that is time or space. The others count runs."""
    coordinates: tuple[Floats, ...]
    """Along every axis of the grid."""

    @property
    def variables(self) -> dict[str, int]:
        return {name: self.columns[name] for name in self.columns if name not in self.axes.values()}

    @property
    def grain(self) -> tuple[int, ...]:
        """The shape that costs about as much to read as any part of it."""
        arrays = [self.grid.columns[column] for column in self.variables.values()]
        largest = max(arrays, key=lambda array: array.values.size)
        grain = largest.values.grain if isinstance(largest.values, Stored) else ()
        along = dict(zip(largest.axes, grain, strict=False))
        return tuple(along.get(axis, 1) for axis in self.grid.sizes)

    def row_filter(self, sheet: Sheet) -> RowFilter:
        """For some rows of the field."""
        places = {name: [(sheet, column)] for name, column in self.columns.items()}
        return RowFilter([sheet], places, self.settings)

    def read_by(self, condition: str) -> set[int]:
        """The columns that `condition` names."""
        named = self.row_filter(self.sheet).named(condition, "where")
        return {places[0][1] for _, _, places in named}

    def chosen(self, box: Box, where: str) -> Bools:
        """The points of `box` that meet the condition `where`."""
        row_filter = self.row_filter(self.grid.rows(self.sheet, box, self.read_by(where)))
        columns = {
            variable: variable_values(variable, places, self.settings, [])
            for _, variable, places in row_filter.named(where, "where")
            if variable
        }
        return row_filter.rows(where, "data.where", columns).reshape(tuple(map(len, box)))

    def read(self, box: Box) -> Iterator[tuple[str, Floats]]:
        """Each variable in turn, with NaN where it is missing or `data.where` leaves it out."""
        where = self.settings.data.where
        chosen = self.chosen(box, where) if where else None
        for name, column in self.variables.items():
            values = self.grid.values(column, box).astype(float, order="C")
            values[np.isinf(values)] = np.nan
            if chosen is not None:
                values[~chosen] = np.nan
            yield name, values


def _line(grid: ArrayGrid, axis: int, end: int) -> Box:
    """Along `axis`, at the first (0) or last (-1) point of the others."""
    ends = [range(span[end], span[end] + 1) for span in grid.whole]
    return (*ends[:axis], grid.whole[axis], *ends[axis + 1 :])


def _axis_of(grid: ArrayGrid, column: int, name: str) -> tuple[int, ArrayGrid]:
    """The axis along which a coordinate changes, and `grid` with a vector in place of a mesh."""
    corner = grid.values(column, tuple(span[:2] for span in grid.whole))
    moving = [axis for axis in range(corner.ndim) if (corner != corner.take([0], axis)).any()]
    if len(moving) == 1:
        first, last = (grid.values(column, _line(grid, moving[0], end)).ravel() for end in (0, -1))
        if np.array_equal(first, last):
            columns, along = list(grid.columns), list(grid.sizes)[moving[0]]
            columns[column] = replace(columns[column], values=first, axes=(along,))
            return moving[0], replace(grid, columns=tuple(columns))
    raise NoFieldError(f"'{name}' does not lie along one axis of its arrays")


def _check_axis(name: str, cells: Cells, coordinates: Floats, *, taken: bool) -> None:
    """`coordinates` were read from `cells`, along an axis that another name may have `taken`."""
    steps = np.diff(coordinates)
    if taken or not ((steps > 0).all() or (steps < 0).all()):
        raise NoFieldError(f"'{name}' does not rise or fall along an axis of its own")
    # Such dates are counted from the earliest in view, which would differ between chunks.
    if cells.dtype.kind not in "Mm" and not np.array_equal(cells, coordinates):
        raise NoFieldError(f"'{name}' is written as text, or as the digits of dates")


def field_of(sheet: Sheet, grid: ArrayGrid, settings: TableSettings) -> StoredField:
    sheet, (part, *others) = replace(sheet, grid=None), split_parts(sheet, settings)
    columns = {name: column for name, (_, column) in part.places.items()}
    if others or settings.data.step or settings.data.across or not settings.variables.space:
        raise NoFieldError("it lacks a coordinate for an axis, or has runs side by side")
    axes, coordinates = {}, [np.arange(size, dtype=float) for size in grid.sizes.values()]
    for name in (name for name in settings.variables.names.axes if name in columns):
        axis, grid = _axis_of(grid, columns[name], name)
        line = grid.rows(sheet, _line(grid, axis, 0), [columns[name]])
        coordinates[axis] = variable_values(name, [(line, columns[name])], settings, [])
        _check_axis(name, line.cells[columns[name]], coordinates[axis], taken=axis in axes)
        axes[axis] = name
    field = StoredField(sheet, grid, settings, columns, axes, tuple(coordinates))
    for name, column in field.variables.items():
        if grid.columns[column].values.dtype.kind not in "fiub":
            raise NoFieldError(f"'{name}' is not stored as numbers")
    return field
