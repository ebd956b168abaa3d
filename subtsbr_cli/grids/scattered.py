"""Scattered points, as from moving sensors, averaged in the cells of an even grid.

A smooth surface f is fitted to all the readings, and each reading y at x counts as
y + f(centre of its cell) - f(x). No reading serves two cells, so the noise stays independent, as it
would not under interpolation.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import lsqr

from subtsbr_cli.arrays import Floats, Ints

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


def _cubic_splines(positions: Floats, counts: Sequence[int]) -> sparse.csr_array:
    """Tensor products of cubic B-splines, with a row for each of `positions` (axes, points)."""
    points = positions.shape[1]
    columns, values, width = np.zeros((points, 1, 1), np.int64), np.ones((points, 1, 1)), 1
    for position, count in zip(positions, counts, strict=True):
        knots = np.pad(np.linspace(0, 1, math.ceil(count / CELLS_PER_KNOT) + 1), 3, "edge")
        # Four splines are not zero at each point.
        splines = BSpline.design_matrix(position, knots, 3)
        columns = columns.reshape(points, -1, 1) * splines.shape[1]
        columns = columns + splines.indices.reshape(points, 1, 4)
        values = values.reshape(points, -1, 1) * splines.data.reshape(points, 1, 4)
        width *= splines.shape[1]
    starts = np.arange(points + 1) * values[0].size
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (points, width))


class Binning:
    """Points, with shape (axes, points), sorted into an even grid over their bounding box."""

    def __init__(self, points: Floats, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        lows, spans = points.min(axis=1), np.ptp(points, axis=1)
        spans[spans == 0] = 1.0
        self.centres = [
            low + span * ((np.arange(count) + 0.5) / count)
            for low, span, count in zip(lows, spans, shape, strict=True)
        ]
        # Within the unit box: each point, and the centre of its cell.
        counts = np.array(shape)[:, None]
        self._positions = (points - lows[:, None]) / spans[:, None]
        index = np.minimum(self._positions * counts, counts - 1).astype(np.int64)
        self._centred = (index + 0.5) / counts
        self.cell: Ints = np.ravel_multi_index(list(index), self.shape)

    @classmethod
    def finest(cls, points: Floats) -> "Binning | None":
        """None if the points are too few, or leave much of their bounding box empty."""
        count = (points.shape[1] / POINTS_PER_CELL) ** (1 / len(points))
        distinct = [len(np.unique(coordinate)) for coordinate in points]
        while count >= MIN_CELLS:
            binning = cls(points, [min(round(count), most) for most in distinct])
            if len(np.unique(binning.cell)) >= MIN_FILLED * math.prod(binning.shape):
                return binning
            count /= WIDENING
        return None

    def means(self, values: Floats) -> Floats:
        """In the shape of the grid; NaN in a cell with no reading."""
        known = np.isfinite(values)
        readings, cell, size = values[known], self.cell[known], math.prod(self.shape)
        at_points = _cubic_splines(self._positions[:, known], self.shape)
        at_centres = _cubic_splines(self._centred[:, known], self.shape)
        weights = lsqr(at_points, readings - readings.mean(), DAMPING, iter_lim=MAX_ITERATIONS)[0]
        moved = readings + at_centres @ weights - at_points @ weights
        counts = np.bincount(cell, minlength=size)
        means = np.bincount(cell, moved, size) / np.where(counts, counts, np.nan)
        return np.asarray(means.reshape(self.shape))
