"""Runs of measurements on one to four axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids.axis import Axis


@dataclass(frozen=True, eq=False)
class Grid:
    """Runs that share their space coordinates, laid end to end along the first axis."""

    axes: tuple[Axis, ...]
    values: Mapping[str, Floats]
    """Every column but the axes, in the shape of the grid; NaN where missing."""
    row: Ints
    """Each cell's row of the table, or -1."""
    run: Ints
    """The run of each point of the first axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.row.shape

    @property
    def coordinates(self) -> dict[str, Floats]:
        """Each axis's coordinates, shaped to broadcast over the grid."""
        meshed = np.ix_(*(axis.coordinates for axis in self.axes))
        return {axis.name: values for axis, values in zip(self.axes, meshed, strict=True)}

    def cells_of(self, rows: Bools) -> Bools:
        """The cells of the table rows marked in `rows`, and the cells that have no row."""
        return np.asarray(rows[self.row] | (self.row < 0))


def end_to_end(grids: Sequence[Grid]) -> Grid:
    """`grids`, which share all their other axes, as successive segments of the first."""
    if len(grids) == 1:
        return grids[0]
    first, *others = grids[0].axes
    coordinates = np.concatenate([grid.axes[0].coordinates for grid in grids])
    lengths = np.concatenate([grid.axes[0].lengths for grid in grids])
    return Grid(
        (Axis.of_lengths(first.name, coordinates, lengths), *others),
        {name: np.concatenate([grid.values[name] for grid in grids]) for name in grids[0].values},
        np.concatenate([grid.row for grid in grids]),
        np.concatenate([grid.run for grid in grids]),
    )
