"""The data as a report shows it."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import arrange, rows_by_run
from subtsbr_cli.grids.dropped import DroppedRows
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
    marked = {}
    for name in data.names.measured:
        cells = [outlier for outlier in result.outliers if outlier.column in (name, None)]
        listed = [cell.line * len(sources) + sources.get(cell.file, 0) for cell in cells]
        marked[name] = np.isin(codes, listed)
    return marked


def _smoothed(data: Dataset, grid: Grid, name: str) -> Floats:
    """As the fit read it. An input that is set, rather than measured, has no noise to remove."""
    values, cleaned = grid.values[name], data.cleaned.get((grid, name, True))
    if cleaned is None:
        return values
    # This needs SciPy's filters, which a discovery that cleans nothing does without.
    from subtsbr_cli.cleaning.switched_inputs import is_set

    if name in data.names.inputs and values.ndim == 1 and is_set(values, cleaned.noise):
        return np.where(np.isfinite(values), values, cleaned.smoothed.values)
    return cleaned.smoothed.values


def _from_grid(data: Dataset, grid: Grid, run: int, marked: Mapping[str, Bools]) -> RunData:
    part = grid.run == run
    measured, smooth, outlying = {}, {}, {}
    for name in data.names.measured:
        if name in grid.values:
            measured[name] = grid.values[name][part]
            smooth[name] = _smoothed(data, grid, name)[part]
            outlying[name] = (marked[name][grid.row] & (grid.row >= 0))[part]
    axes = {axis.name: axis.coordinates for axis in grid.axes}
    axes[grid.axes[0].name] = grid.axes[0].coordinates[part]
    return RunData(data.table.run_labels[run], axes, measured, smooth, outlying)


def runs_for_report(data: Dataset, result: Findings) -> tuple[RunData, ...]:
    """The first few runs."""
    table, names = data.table, list(data.names.measured)
    marked, grids = _outlying_rows(data, result), data.grids if data.gridded else []
    if not grids and data.axes:
        # With derivatives given, the rows need form no grid; they then show in file order.
        with suppress(InputError):
            grids = arrange(table, data.axes, names, 0, DroppedRows(table))
    pairs = [(grid, run) for grid in grids for run in np.unique(grid.run).tolist()]
    if pairs:
        return tuple(_from_grid(data, grid, run, marked) for grid, run in pairs[:RUNS_SHOWN])
    runs = []
    for run, rows in enumerate(rows_by_run(table, np.arange(len(table)))[:RUNS_SHOWN]):
        measured = {name: table.columns[name][rows] for name in names}
        outlying = {name: marked[name][rows] for name in names}
        runs.append(RunData(table.run_labels[run], {}, measured, measured, outlying))
    return tuple(runs)
