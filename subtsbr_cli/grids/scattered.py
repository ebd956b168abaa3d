"""Scattered points, as from moving sensors, averaged in the cells of an even grid.

A smooth surface f is fitted to all the readings, and each reading y at x counts as
y + f(centre of its cell) - f(x). No reading serves two cells, so the noise stays independent, as it
would not under interpolation.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import NdBSpline
from scipy.sparse.linalg import lsqr

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.table.table import Table

# Cells hold at least this many points on average.
POINTS_PER_CELL = 3.0
# They are widened until this share of them hold any,
MIN_FILLED = 0.93
# by this ratio at a time.
WIDENING = 1.1
# No derivative can be had from fewer cells along an axis.
MIN_CELLS = 8
# The surface has fewer knots than cells, so that it does not follow the noise.
CELLS_PER_KNOT = 1.7
# The ridge that holds the surface where there are no points.
DAMPING = 1e-3
# The surface only corrects the readings, so its fit need not converge.
MAX_ITERATIONS = 300


def _cell_means(positions: Floats, index: Ints, shape: Ints, readings: Floats) -> Floats:
    """NaN in a cell with no reading. Each is at a row of `positions`, in that cell of `index`."""
    intervals = [math.ceil(count / CELLS_PER_KNOT) for count in shape]
    knots = tuple(np.pad(np.linspace(0, 1, count + 1), 3, "edge") for count in intervals)
    cubics = NdBSpline.design_matrix(np.vstack([positions, (index + 0.5) / shape]), knots, 3)
    at_points, at_centres = cubics[: len(readings)], cubics[len(readings) :]
    weights = lsqr(at_points, readings - readings.mean(), DAMPING, iter_lim=MAX_ITERATIONS)[0]
    moved = readings + at_centres @ weights - at_points @ weights
    cell = np.ravel_multi_index(tuple(index.T), shape)
    counts = np.bincount(cell, minlength=shape.prod())
    means = np.bincount(cell, moved, shape.prod()) / np.where(counts, counts, np.nan)
    return np.asarray(means.reshape(shape))


def scattered_grid(table: Table, rows: Ints, axes: Sequence[str], needed: list[str]) -> Grid | None:
    """The finest grid that the `rows` of one run fill, over their bounding box.

    None if they are too few, leave much of that box empty, or lack one of the `needed` columns.
    """
    points = np.column_stack([table.columns[name][rows] for name in axes])
    lows, spans = points.min(axis=0), np.ptp(points, axis=0)
    spans[spans == 0] = 1.0
    positions = (points - lows) / spans
    distinct = [len(np.unique(coordinate)) for coordinate in points.T]
    per_axis = (len(rows) / POINTS_PER_CELL) ** (1 / len(axes))
    while per_axis >= MIN_CELLS:
        shape = np.minimum(round(per_axis), distinct)
        index = np.minimum(positions * shape, shape - 1).astype(np.int64)
        row = np.full(shape, -1)
        row[tuple(index.T)] = rows
        if np.count_nonzero(row >= 0) >= MIN_FILLED * row.size:
            break
        per_axis /= WIDENING
    else:
        return None
    values = {}
    for name in needed:
        readings = table.columns[name][rows]
        known = np.isfinite(readings)
        if not known.any():
            return None
        values[name] = _cell_means(positions[known], index[known], shape, readings[known])
    centres = [
        low + span * ((np.arange(count) + 0.5) / count)
        for low, span, count in zip(lows, spans, shape, strict=True)
    ]
    run = np.full(len(row), table.run[rows[0]])
    return Grid(tuple(map(Axis.whole, axes, centres)), values, row, run)
