"""A discovery's data as a field that its PDE can be solved against."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.cleaning.clean import Cleaned, clean
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.model.system import System
from subtsbr_cli.problem.dataset import Dataset

# Data that the discovery had no need to clean are cut down to about this many cells first.
MAX_CLEANED = 100_000


@dataclass(frozen=True)
class Field:
    grid: Grid
    cleaned: Mapping[str, Cleaned]
    """Each state and input that the laws read."""
    stds: Mapping[str, float]
    """The standard deviation of each state that is solved for."""
    where: Bools | None
    """The cells where the laws hold. None for all."""

    def smoothing_error(self, name: str) -> float:
        """The noise that is left in a smoothed value."""
        cleaned = self.cleaned[name]
        return cleaned.noise * math.sqrt(math.prod(cleaned.smoothed.passed))


def _cropped(grid: Grid) -> Grid:
    """The first times, and the middle of the space."""
    sizes, cells_left = list(grid.shape), float(MAX_CLEANED)
    for rank, axis in enumerate(np.argsort(sizes)):
        sizes[axis] = min(sizes[axis], math.ceil(cells_left ** (1 / (len(sizes) - rank))))
        cells_left /= sizes[axis]
    firsts = [(whole - size) // 2 for whole, size in zip(grid.shape, sizes, strict=True)]
    firsts[0] = 0
    box = tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))
    axes = tuple(axis.part(part) for axis, part in zip(grid.axes, box, strict=True))
    values = {name: field[box] for name, field in grid.values.items()}
    return Grid(axes, values, grid.row[box], grid.run[box[0]])


def measured_field(data: Dataset, system: System) -> Field:
    """The largest grid, with the cleaning that the discovery did where it did any."""
    columns = system.columns
    grid = max(data.with_series(columns, shared=True).grids, key=lambda grid: grid.row.size)
    cleaned = {name: values for (on, name, _), values in data.cleaned.items() if on is grid}
    if not cleaned.keys() >= set(columns):
        grid, states = _cropped(grid), system.names.states
        cleaned = {
            name: clean(grid.axes, grid.values[name], repair=True, is_state=name in states)
            for name in columns
        }
    masks = [data.table.masks[law.where] for law in system.laws if law.where]
    where = np.all(masks, axis=0)[grid.row] & (grid.row >= 0) if masks else None
    stds = {name: float(cleaned[name].values.std()) for name in system.measured}
    return Field(grid, {name: cleaned[name] for name in columns}, stds, where)
