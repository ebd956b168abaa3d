"""A grid seen as lines along one axis, for work on each cell's nearest good neighbours."""

from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids.axis import Axis

# A quintic follows a peak a few points wide.
DEGREE = 5
# Degrees of freedom left over, to show when it does not.
SPARE_FREEDOM = 2
NEIGHBOURS = DEGREE + 1 + SPARE_FREEDOM
# A polynomial fits if its residual variance is under this many times the noise's.
ADEQUATE_MISFIT = 2.0
# A prediction with more leverage than this reaches beyond its neighbours.
EXTRAPOLATING_LEVERAGE = 10.0
# Cells predicted at once, which bounds memory.
CELLS_AT_ONCE = 50_000
# Multiples of this, less their whole parts, spread evenly and never repeat.
GOLDEN = (5**0.5 - 1) / 2
# A large prime, whose powers hash the offsets of a cell's neighbours.
HASH_BASE = np.int64(1_000_003)


class LocalPrediction(NamedTuple):
    """What its good neighbours say of each cell asked about."""

    value: Floats
    leverage: Floats
    """The prediction's variance over that of the noise; infinite with no neighbours."""
    misfit: Floats
    """The neighbours' variance about the polynomial; infinite if too few to tell."""


class AxisLines:
    """The good cells of `values`, in order along the axis at `position`, line after line.

    A cell is numbered by its place in that order among all the cells, good or not.
    """

    def __init__(self, axis: Axis, position: int, values: Floats, good: Bools) -> None:
        self._axis = axis
        self._position = position
        self._values = np.moveaxis(values, position, -1)
        self._is_good = np.moveaxis(good, position, -1).ravel()
        self._good = np.flatnonzero(self._is_good)

    def _segment_bounds(self, cells: Ints) -> tuple[Ints, Ints]:
        point = cells % len(self._axis)
        segment = self._axis.segment[point]
        bounds = self._axis.bounds
        return cells - point + bounds[segment], cells - point + bounds[segment + 1]

    def windows(self, size: int, most: int) -> tuple[Ints, Floats]:
        """Points and values, (windows, size), of up to `most` windows of successive good cells."""
        count = max(len(self._good) - size + 1, 0)
        # A fixed stride could land on the same point of every line, so each window is shifted.
        strata = np.arange(min(count, most))
        first = ((strata + strata * GOLDEN % 1) * count // max(len(strata), 1)).astype(np.int64)
        cells = self._good[first[:, None] + np.arange(size)]
        cells = cells[cells[:, -1] < self._segment_bounds(cells[:, 0])[1]]
        return cells % len(self._axis), self._values.flat[cells]

    def predict(self, index: tuple[Ints, ...], variance: Floats) -> LocalPrediction:
        """Fit a polynomial to the good neighbours of each cell in `index`, none of them good.

        Its degree is one above the lowest that fits them to within the noise's `variance`.
        """
        moved = [*index[: self._position], *index[self._position + 1 :], index[self._position]]
        cells = np.ravel_multi_index(moved, self._values.shape)
        # Ranks among the good cells. The few that are not good are far quicker to search.
        bad = np.flatnonzero(~self._is_good)
        low, high, rank = (
            place - np.searchsorted(bad, place) for place in (*self._segment_bounds(cells), cells)
        )
        counts = np.minimum(high - low, NEIGHBOURS)
        start = np.clip(rank - NEIGHBOURS // 2, low, high - counts)
        result = np.zeros((3, len(cells)))
        result[1:] = np.inf
        for count in np.unique(counts[counts > 0]).tolist():
            group = np.flatnonzero(counts == count)
            for chunk in np.array_split(group, -(-len(group) // CELLS_AT_ONCE)):
                neighbours = self._good[start[chunk, None] + np.arange(count)]
                result[:, chunk] = self._fit(cells[chunk], neighbours, variance[chunk])
        return LocalPrediction(*result)

    def _polynomials(self, cells: Ints, neighbours: Ints, degree: int) -> tuple[Floats, Floats]:
        """Polynomials of rising degree that are orthonormal on each cell's `neighbours`.

        Returns their values there, (cells, neighbours, degree + 1), and at the cell.
        """
        coordinates = self._axis.coordinates
        offsets = coordinates[neighbours % len(coordinates)]
        offsets = offsets - coordinates[cells % len(coordinates), None]
        pattern = np.arange(len(cells))
        if self._axis.even:
            # On even steps few patterns of neighbours occur, and each is solved once.
            hashes = (neighbours - cells[:, None]) @ (HASH_BASE ** np.arange(neighbours.shape[1]))
            _, examples, pattern = np.unique(hashes, return_index=True, return_inverse=True)
            offsets = offsets[examples]
        centre = offsets.mean(axis=1, keepdims=True)
        radius = np.abs(offsets).max(axis=1, keepdims=True)
        powers = np.arange(degree + 1)
        basis, triangle = np.linalg.qr(((offsets - centre) / radius)[:, :, None] ** powers)
        at_cell = np.linalg.solve(triangle.mT, ((-centre / radius) ** powers)[:, :, None])
        return basis[pattern], at_cell[pattern, :, 0]

    def _fit(self, cells: Ints, neighbours: Ints, variance: Floats) -> LocalPrediction:
        """The value is Σ cₖqₖ and the leverage Σ qₖ², over the orthonormal polynomials used.

        Here qₖ is the k-th at the cell, and cₖ its coefficient.
        """
        count = neighbours.shape[1]
        degree = min(DEGREE, max(count - 1 - SPARE_FREEDOM, min(count - 1, 2)))
        basis, at_cell = self._polynomials(cells, neighbours, degree)
        values = self._values.flat[neighbours]
        coefficients = np.einsum("nij,ni->nj", basis, values)
        squares = ((values - np.einsum("nij,nj->ni", basis, coefficients)) ** 2).sum(axis=1)
        freedom = count - degree - 1
        misfit = squares / freedom if freedom else np.full(len(cells), np.inf)
        # Column k is the sum of squares that degree k - 1 leaves.
        left = squares[:, None] + np.cumsum(coefficients[:, ::-1] ** 2, axis=1)[:, ::-1]
        adequate = ADEQUATE_MISFIT * variance[:, None] * (count - np.arange(1, degree))
        at_cell[:, 2:] *= np.logical_and.accumulate(left[:, 1:-1] > adequate, axis=1)
        terms, leverage = coefficients * at_cell, (at_cell**2).sum(axis=1)
        if degree == DEGREE:
            # When extrapolating, the last terms show what the next ones would add.
            extrapolated = (at_cell[:, -1] != 0) & (leverage > EXTRAPOLATING_LEVERAGE)
            truncation = np.where(extrapolated, (terms[:, -2:] ** 2).sum(axis=1), 0.0)
            misfit = np.maximum(misfit, truncation / (1 + leverage))
        return LocalPrediction(terms.sum(axis=1), leverage, misfit)
