"""The data as a report shows it."""

from collections.abc import Mapping

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import arrange, rows_by_run
from subtsbr_cli.grids.dropped import Dropped
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Findings

# More runs than this would crowd the page.
RUNS_SHOWN = 6


def _outlying_rows(data: Dataset, result: Findings) -> dict[str, Bools]:
    """For each measured column, the table rows that the result lists as outliers."""
    table = data.table
    sources = {source.path: at for at, source in enumerate(table.sources)}
    codes = table.line * len(sources) + table.source
    return {
        name: np.isin(
            codes,
            [
                one.line * len(sources) + sources.get(one.file, 0)
                for one in result.outliers
                if one.column in (name, None)
            ],
        )
        for name in data.names.measured
    }


def _from_grid(data: Dataset, grid: Grid, run: int, marked: Mapping[str, Bools]) -> RunData:
    part = grid.run == run
    measured, smooth, outlying = {}, {}, {}
    for name in data.names.measured:
        if name in grid.values:
            cleaned = data.cleaned.get((grid, name, True))
            measured[name] = grid.values[name][part]
            smooth[name] = cleaned.smoothed.values[part] if cleaned else measured[name]
            outlying[name] = (marked[name][grid.row] & (grid.row >= 0))[part]
    axes = {axis.name: axis.coordinates for axis in grid.axes}
    axes[grid.axes[0].name] = grid.axes[0].coordinates[part]
    return RunData(data.table.run_labels[run], axes, measured, smooth, outlying)


def runs_for_report(data: Dataset, result: Findings) -> tuple[RunData, ...]:
    """The first few runs."""
    table, names = data.table, list(data.names.measured)
    marked, grids = _outlying_rows(data, result), data.grids if data.gridded else []
    if not grids and data.axes:
        try:
            grids = arrange(table, data.axes, names, 0, Dropped(table))
        except InputError:
            # With derivatives given, the rows need form no grid; they then show in file order.
            grids = []
    pairs = [(grid, run) for grid in grids for run in np.unique(grid.run).tolist()]
    if pairs:
        return tuple(_from_grid(data, grid, run, marked) for grid, run in pairs[:RUNS_SHOWN])
    runs = []
    for label, rows in zip(
        table.run_labels[:RUNS_SHOWN], rows_by_run(table, np.arange(len(table))), strict=False
    ):
        measured = {name: table.columns[name][rows] for name in names}
        runs.append(
            RunData(label, {}, measured, measured, {name: marked[name][rows] for name in names})
        )
    return tuple(runs)
