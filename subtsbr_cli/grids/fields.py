"""Rows of a long file, in any order, to grids of two to four axes."""

import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.coordinates import gaps, grid_lines
from subtsbr_cli.grids.dropped import Dropped
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.grids.replicates import merge_repeats
from subtsbr_cli.table.table import Table

# Points must fill this share of the grid that their coordinates span. Under that share they are
# scattered; in between, they are more likely runs on different grids.
MIN_FILLED, SCATTERED = 0.4, 0.05
# A gap splits an axis only if each side keeps this many lines.
MIN_SEGMENT = 5


def _axis(name: str, coordinates: Floats) -> Axis:
    bounds = np.concatenate([[0], np.flatnonzero(gaps(coordinates)) + 1, [len(coordinates)]])
    if np.diff(bounds).min() < MIN_SEGMENT:
        return Axis.whole(name, coordinates)
    return Axis(name, coordinates, bounds)


def _scattered(
    table: Table, rows: Ints, index: int, names: Sequence[str], needed: list[str]
) -> Grid | None:
    # SciPy's splines are slow to import.
    from subtsbr_cli.grids.scattered import Cells

    cells = Cells.holding([table.columns[name][rows] for name in names])
    if cells is None or not all(np.isfinite(table.columns[name][rows]).any() for name in needed):
        return None
    first = np.full(math.prod(cells.shape), -1)
    first[cells.cell] = rows
    values = {name: cells.means(table.columns[name][rows]) for name in needed}
    axes = tuple(map(Axis.whole, names, cells.centres))
    return Grid(axes, values, first.reshape(cells.shape), np.full(cells.shape[0], index))


def _run(
    table: Table, rows: Ints, index: int, names: Sequence[str], needed: list[str], dropped: Dropped
) -> Grid:
    coordinates, lines = zip(
        *(grid_lines(table.columns[name][rows]) for name in names), strict=True
    )
    shape = tuple(map(len, coordinates))
    size = math.prod(shape)
    if len(rows) < SCATTERED * size and (grid := _scattered(table, rows, index, names, needed)):
        return grid
    if len(rows) < MIN_FILLED * size:
        counts = ", ".join(f"{count} of {name}" for name, count in zip(names, shape, strict=True))
        raise InputError(
            f"The points form no grid: {len(rows)} rows hold these distinct values: {counts}. "
            "Scattered points must number some hundreds and fill a box, or come with their "
            "derivatives as columns. If runs "
            "differ in their grids, name the column that tells them apart in data.run."
        )
    cell = np.ravel_multi_index(lines, shape)
    columns, first = merge_repeats(table, rows, cell, size, needed, dropped)
    incomplete = np.any([np.isnan(column) for column in columns.values()], axis=0)
    dropped.add(first[incomplete & (first >= 0)], "lack a value, which was interpolated")
    dropped.add_absent(int((first < 0).sum()))
    axes = tuple(map(_axis, names, coordinates))
    values = {name: column.reshape(shape) for name, column in columns.items()}
    return Grid(axes, values, first.reshape(shape), np.full(shape[0], index))


def _stack(grids: list[Grid]) -> Grid:
    if len(grids) == 1:
        return grids[0]
    leading = [grid.axes[0] for grid in grids]
    axis = Axis(
        leading[0].name,
        np.concatenate([one.coordinates for one in leading]),
        np.concatenate([[0], np.cumsum(np.concatenate([one.lengths for one in leading]))]),
    )
    return Grid(
        (axis, *grids[0].axes[1:]),
        {name: np.concatenate([grid.values[name] for grid in grids]) for name in grids[0].values},
        np.concatenate([grid.row for grid in grids]),
        np.concatenate([grid.run for grid in grids]),
    )


def field_grids(
    table: Table, runs: list[Ints], names: Sequence[str], needed: list[str], dropped: Dropped
) -> list[Grid]:
    """One grid for each set of runs that share every axis but the first."""
    groups: dict[tuple[bytes, ...], list[Grid]] = {}
    for index, rows in enumerate(runs):
        if len(rows):
            grid = _run(table, rows, index, names, needed, dropped)
            key = tuple(axis.coordinates.tobytes() for axis in grid.axes[1:])
            groups.setdefault(key, []).append(grid)
    return [_stack(group) for group in groups.values()]
