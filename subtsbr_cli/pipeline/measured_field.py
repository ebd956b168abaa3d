"""A discovery's data as a field that its PDE can be solved against."""

import math

import numpy as np

from subtsbr_cli.cleaning.clean import clean
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.patches import Field

# Data that the discovery had no need to clean are cut down to about this many cells first.
MAX_CLEANED = 100_000


def _cropped(grid: Grid) -> Grid:
    """The first times, and the middle of the space."""
    sizes, left = list(grid.shape), float(MAX_CLEANED)
    for rank, at in enumerate(np.argsort(sizes)):
        sizes[at] = min(sizes[at], math.ceil(left ** (1 / (len(sizes) - rank))))
        left /= sizes[at]
    firsts = [
        0,
        *((whole - size) // 2 for whole, size in zip(grid.shape[1:], sizes[1:], strict=True)),
    ]
    box = tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))
    axes = tuple(axis.part(part) for axis, part in zip(grid.axes, box, strict=True))
    values = {name: one[box] for name, one in grid.values.items()}
    return Grid(axes, values, grid.row[box], grid.run[box[0]])


def measured_field(data: Dataset, system: System) -> Field:
    """The largest grid, with the cleaning that the discovery did where it did any."""
    names = system.names
    states = [name for name in system.states if name in system.variables]
    columns = [*states, *dict.fromkeys(names.split(n)[0] for n in system.drivers(system.symbols))]
    grid = max(data.with_series(columns, shared=True).grids, key=lambda one: one.row.size)
    cleaned = {name: one for (on, name, _), one in data.cleaned.items() if on is grid}
    if not cleaned.keys() >= set(columns):
        grid = _cropped(grid)
        cleaned = {
            name: clean(grid.axes, grid.values[name], repair=True, is_state=name in names.states)
            for name in columns
        }
    masks = [data.table.masks[law.equation.where] for law in system.laws if law.equation.where]
    lawful = np.all(masks, axis=0)[grid.row] & (grid.row >= 0) if masks else None
    spread = {name: float(cleaned[name].values.std()) for name in states}
    return Field(grid.axes, grid.values, {name: cleaned[name] for name in columns}, spread, lawful)
