"""The data as a report shows it."""

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import arrange, rows_by_run
from subtsbr_cli.grids.dropped import Dropped
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.result.diagnostics import RunData

# More runs than this would crowd the page.
RUNS_SHOWN = 6


def _from_grid(data: Dataset, grid: Grid, run: int, left_out: Bools) -> RunData:
    part = grid.run == run
    measured, smooth, outlying = {}, {}, {}
    for name in data.names.measured:
        if name in grid.values:
            cleaned = data.cleaned.get((grid, name, True))
            measured[name] = grid.values[name][part]
            smooth[name] = cleaned.smoothed.values[part] if cleaned else measured[name]
            marked = left_out[grid.row] & (grid.row >= 0)
            outlying[name] = (marked | cleaned.outlying if cleaned else marked)[part]
    axes = {axis.name: axis.coordinates for axis in grid.axes}
    axes[grid.axes[0].name] = grid.axes[0].coordinates[part]
    return RunData(data.table.run_labels[run], axes, measured, smooth, outlying)


def shown_runs(data: Dataset, gridded: bool, left_out: Bools) -> tuple[RunData, ...]:
    """The first few runs. `left_out` marks the table rows that an equation found outlying."""
    table, names = data.table, list(data.names.measured)
    grids = data.grids if gridded else []
    if not grids and data.axes:
        try:
            grids = arrange(table, data.axes, names, 0, Dropped(table))
        except InputError:
            # With derivatives given, the rows need form no grid; they then show in file order.
            grids = []
    pairs = [(grid, run) for grid in grids for run in np.unique(grid.run).tolist()]
    if pairs:
        return tuple(_from_grid(data, grid, run, left_out) for grid, run in pairs[:RUNS_SHOWN])
    runs = []
    for label, rows in zip(
        table.run_labels[:RUNS_SHOWN], rows_by_run(table, np.arange(len(table))), strict=False
    ):
        measured = {name: table.columns[name][rows] for name in names}
        runs.append(RunData(label, {}, measured, measured, dict.fromkeys(names, left_out[rows])))
    return tuple(runs)
