"""A grid that samples its signal far more finely than it needs, made coarser without loss."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.cleaning.clean import Cleaned
from subtsbr_cli.cleaning.smoothing import Smoothed
from subtsbr_cli.grids.axis import Axis, positions_within
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.grids.splines import Projection

# Points kept for each knot of the smoothing spline: enough for a cubic term not to alias, and for
# stencils to stay accurate.
POINTS_PER_KNOT = 3.0
# Each segment keeps at least this many points.
LEAST_POINTS = 24
# A grid smaller than this is quick as it is.
LEAST_CELLS = 10_000


def strides_for(grid: Grid, cleaned: Mapping[str, Cleaned], spacings: Sequence[float]) -> list[int]:
    """How far each axis can be thinned, given the `spacings` of the windows to be laid on it."""
    if grid.row.size < LEAST_CELLS:
        return [1] * len(grid.axes)
    knots = np.min([variable.smoothed.spacing for variable in cleaned.values()], axis=0)
    return [
        max(int(min(knot / POINTS_PER_KNOT, spacing / 2, axis.lengths.min() / LEAST_POINTS)), 1)
        for axis, knot, spacing in zip(grid.axes, knots, spacings, strict=True)
    ]


def _blocks(values: Any, kept: Sequence[Ints], reduce: np.ufunc) -> Any:
    """Reduce over the cells from each kept point up to the next."""
    for position, starts in enumerate(kept):
        if np.ndim(values) and len(starts) < values.shape[position]:
            values = reduce.reduceat(values, starts, axis=position)
    return values


def _thinned(
    grid: Grid, variable: Cleaned, kept: Sequence[Ints], strides: Sequence[int]
) -> Cleaned:
    # Fitting a spline first averages the noise of the cells left out into those that stay.
    values = variable.values
    for position, (axis, stride) in enumerate(zip(grid.axes, strides, strict=True)):
        if stride > 1:
            projection = Projection.on(axis, stride)
            coefficients = projection.compress(values, position)
            values = projection.expand(coefficients, position, kept[position])
    index, cells = np.ix_(*kept), math.prod(strides)

    def quieter(variance: Floats | float) -> Floats | float:
        total = _blocks(variance, kept, np.add)
        return total / cells**2 if np.ndim(variance) else variance / cells

    smoothed = Smoothed(
        variable.smoothed.values[index],
        tuple(np.divide(variable.smoothed.spacing, strides).tolist()),
        tuple(np.multiply(variable.smoothed.passed, strides).tolist()),
    )
    return Cleaned(
        values,
        smoothed,
        variable.noise / cells**0.5,
        quieter(variable.measured_variance),
        quieter(variable.variance),
        variable.outlying[index],
        variable.guessed[index],
        1.0,
    )


def thin(
    grid: Grid, cleaned: Mapping[str, Cleaned], usable: Bools, strides: Sequence[int]
) -> tuple[Grid, Mapping[str, Cleaned], Bools]:
    """Keep every `strides`-th point. A cell stays `usable` only if all that it stands for were."""
    if max(strides) == 1:
        return grid, cleaned, usable
    kept = [
        np.flatnonzero(positions_within(axis.lengths) % stride == 0)
        for axis, stride in zip(grid.axes, strides, strict=True)
    ]
    axes = tuple(
        Axis(axis.name, axis.coordinates[points], np.searchsorted(points, axis.bounds))
        for axis, points in zip(grid.axes, kept, strict=True)
    )
    coarse = Grid(axes, {}, grid.row[np.ix_(*kept)], grid.run[kept[0]])
    thinned = {name: _thinned(grid, variable, kept, strides) for name, variable in cleaned.items()}
    return coarse, thinned, _blocks(usable, kept, np.logical_and)
