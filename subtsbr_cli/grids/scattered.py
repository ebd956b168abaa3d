"""Scattered points, as from moving sensors, averaged in the cells of an even grid.

A smooth surface carries each reading to the centre of its cell. No reading serves two cells, so the
noise stays independent, as it would not under interpolation.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import lsqr

from subtsbr_cli.arrays import Floats, Ints

# Cells hold at least this many points on average, and are widened until this share hold any.
POINTS, FILLED, WIDENING = 3.0, 0.93, 1.1
# No derivative can be had from fewer cells along an axis.
LEAST_CELLS = 8
# Cells to each knot of the surface, and the damping that holds it where there are no points.
CELLS_TO_A_KNOT, DAMPING = 1.7, 1e-3


class Cells:
    def __init__(self, points: Sequence[Floats], counts: Sequence[int]) -> None:
        self.shape = tuple(counts)
        lows = [one.min() for one in points]
        spans = [np.ptp(one) or 1.0 for one in points]
        self._shares = [
            (one - low) / span for one, low, span in zip(points, lows, spans, strict=True)
        ]
        self._middles = [(np.arange(count) + 0.5) / count for count in counts]
        self.centres = [
            low + span * one for one, low, span in zip(self._middles, lows, spans, strict=True)
        ]
        self._lines = [
            np.minimum(one * count, count - 1).astype(np.int64)
            for one, count in zip(self._shares, counts, strict=True)
        ]
        self.cell: Ints = np.ravel_multi_index(self._lines, self.shape)

    @classmethod
    def holding(cls, points: Sequence[Floats]) -> "Cells | None":
        """None if the points are too few, or leave much of their bounding box empty."""
        count = (len(points[0]) / POINTS) ** (1 / len(points))
        distinct = [len(np.unique(one)) for one in points]
        while count >= LEAST_CELLS:
            cells = cls(points, [min(round(count), most) for most in distinct])
            if len(np.unique(cells.cell)) >= FILLED * math.prod(cells.shape):
                return cells
            count /= WIDENING
        return None

    def _splines(self, shares: Sequence[Floats]) -> sparse.csr_array:
        """Tensor products of cubic B-splines, with a row for each point."""
        columns = np.zeros((len(self.cell), 1), np.int64)
        values = np.ones((len(self.cell), 1))
        width = 1
        for one, count in zip(shares, self.shape, strict=True):
            knots = np.pad(np.linspace(0, 1, math.ceil(count / CELLS_TO_A_KNOT) + 1), 3, "edge")
            own = BSpline.design_matrix(one, knots, 3)
            columns = (columns[:, :, None] * own.shape[1] + own.indices.reshape(-1, 1, 4)).reshape(
                len(one), -1
            )
            values = (values[:, :, None] * own.data.reshape(-1, 1, 4)).reshape(len(one), -1)
            width *= own.shape[1]
        starts = np.arange(len(values) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))

    def means(self, values: Floats) -> Floats:
        """In the shape of the grid; NaN in a cell with no reading."""
        known = np.flatnonzero(np.isfinite(values))
        own = self._splines(self._shares)[known]
        centred = self._splines(
            [one[line] for one, line in zip(self._middles, self._lines, strict=True)]
        )[known]
        weights = lsqr(own, values[known] - values[known].mean(), DAMPING, iter_lim=300)[0]
        moved, size = values[known] + centred @ weights - own @ weights, math.prod(self.shape)
        counts = np.bincount(self.cell[known], minlength=size)
        means = np.bincount(self.cell[known], moved, size) / np.where(counts, counts, np.nan)
        return np.asarray(means.reshape(self.shape))
