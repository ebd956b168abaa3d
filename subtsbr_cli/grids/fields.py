"""Rows of a long file, in any order, to grids of two to four axes."""

import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.coordinates import gaps, grid_lines
from subtsbr_cli.grids.dropped import Dropped
from subtsbr_cli.grids.grid import Grid, end_to_end
from subtsbr_cli.grids.replicates import merge_repeats
from subtsbr_cli.table.table import Table

# Points must fill this share of the grid that their coordinates span.
MIN_FILLED = 0.4
# Under this share they are scattered. In between, they are more likely runs on different grids.
SCATTERED_SHARE = 0.05
# A gap splits an axis only if each side keeps this many lines.
MIN_SEGMENT = 5


def _axis(name: str, coordinates: Floats) -> Axis:
    bounds = np.concatenate([[0], np.flatnonzero(gaps(coordinates)) + 1, [len(coordinates)]])
    if np.diff(bounds).min() < MIN_SEGMENT:
        return Axis.whole(name, coordinates)
    return Axis(name, coordinates, bounds)


def _scattered_grid(
    table: Table, rows: Ints, run: int, names: Sequence[str], needed: list[str]
) -> Grid | None:
    # SciPy's splines are slow to import.
    from subtsbr_cli.grids.scattered import Binning

    bins = Binning.finest(np.array([table.columns[name][rows] for name in names]))
    if bins is None or not all(np.isfinite(table.columns[name][rows]).any() for name in needed):
        return None
    row = np.full(bins.shape, -1)
    row.flat[bins.cell] = rows
    values = {name: bins.means(table.columns[name][rows]) for name in needed}
    return Grid(tuple(map(Axis.whole, names, bins.centres)), values, row, np.full(len(row), run))


def _run_grid(
    table: Table, rows: Ints, run: int, names: Sequence[str], needed: list[str], dropped: Dropped
) -> Grid:
    coordinates, lines = zip(
        *(grid_lines(table.columns[name][rows]) for name in names), strict=True
    )
    shape = tuple(map(len, coordinates))
    size = math.prod(shape)
    if len(rows) < SCATTERED_SHARE * size:
        grid = _scattered_grid(table, rows, run, names, needed)
        if grid:
            return grid
    if len(rows) < MIN_FILLED * size:
        counts = ", ".join(f"{count} of {name}" for name, count in zip(names, shape, strict=True))
        raise InputError(
            f"The points form no grid: {len(rows)} rows hold these distinct values: {counts}. "
            "Scattered points must number some hundreds and fill a box, or come with their "
            "derivatives as columns. If runs differ in their grids, name the column that tells "
            "them apart in data.run."
        )
    cell = np.ravel_multi_index(lines, shape)
    columns, first = merge_repeats(table, rows, cell, size, needed, dropped)
    incomplete = np.any([np.isnan(column) for column in columns.values()], axis=0)
    dropped.add(first[incomplete & (first >= 0)], "lack a value, which was interpolated")
    dropped.add_absent(int((first < 0).sum()))
    axes = tuple(map(_axis, names, coordinates))
    values = {name: column.reshape(shape) for name, column in columns.items()}
    return Grid(axes, values, first.reshape(shape), np.full(shape[0], run))


def field_grids(
    table: Table, runs: list[Ints], names: Sequence[str], needed: list[str], dropped: Dropped
) -> list[Grid]:
    """One grid for each set of runs that share every axis but the first."""
    groups: dict[tuple[bytes, ...], list[Grid]] = {}
    for run, rows in enumerate(runs):
        if len(rows):
            grid = _run_grid(table, rows, run, names, needed, dropped)
            key = tuple(axis.coordinates.tobytes() for axis in grid.axes[1:])
            groups.setdefault(key, []).append(grid)
    return [end_to_end(group) for group in groups.values()]
