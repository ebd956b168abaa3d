"""A grid seen as lines along one axis, for work on each cell's nearest good neighbours."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids.axis import Axis

# A quintic through four neighbours a side follows a peak a few points wide, and leaves two
# degrees of freedom to show when it does not.
NEIGHBOURS, DEGREE, SPARE = 8, 5, 2
# A polynomial fits if its residual variance is under this many times the noise's.
FITS = 2.0
# A prediction with more leverage than this reaches beyond its neighbours.
EXTRAPOLATING = 10.0
# Cells predicted at once, which bounds memory.
CHUNK = 50_000
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Prediction:
    """What its good neighbours say of each cell asked about."""

    value: Floats
    leverage: Floats
    """The prediction's variance over that of the noise; infinite with no neighbours."""
    misfit: Floats
    """The neighbours' variance about the polynomial; infinite if too few to tell."""


class Lines:
    """The good cells of `values`, in order along the axis at `position`, line after line."""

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
        """Points and values, (windows, size), of up to `most` runs of adjacent good cells."""
        count = max(len(self._good) - size + 1, 0)
        # A fixed stride could land on the same point of every line, so each window is shifted.
        shares = np.arange(min(count, most))
        first = ((shares + shares * GOLDEN % 1) * count // max(len(shares), 1)).astype(np.int64)
        cells = self._good[first[:, None] + np.arange(size)]
        cells = cells[cells[:, -1] < self._segment_bounds(cells[:, 0])[1]]
        return cells % len(self._axis), self._values.flat[cells]

    def predict(self, index: tuple[Ints, ...], variance: Floats) -> Prediction:
        """Fit a polynomial to the good neighbours of each cell in `index`, none of them good.

        Its degree is one above the lowest that fits them to within the noise's `variance`.
        """
        moved = [*index[: self._position], *index[self._position + 1 :], index[self._position]]
        cells = np.ravel_multi_index(moved, self._values.shape)
        # The few cells that are not good are far quicker to search.
        bad = np.flatnonzero(~self._is_good)
        low, high, own = (
            one - np.searchsorted(bad, one) for one in (*self._segment_bounds(cells), cells)
        )
        counts = np.minimum(high - low, NEIGHBOURS)
        start = np.clip(own - NEIGHBOURS // 2, low, high - counts)
        result = np.zeros((3, len(cells)))
        result[1:] = np.inf
        for count in np.unique(counts[counts > 0]).tolist():
            group = np.flatnonzero(counts == count)
            for chunk in np.array_split(group, -(-len(group) // CHUNK)):
                neighbours = self._good[start[chunk, None] + np.arange(count)]
                result[:, chunk] = self._fit(cells[chunk], neighbours, variance[chunk])
        return Prediction(*result)

    def _fit(
        self, cells: Ints, neighbours: Ints, variance: Floats
    ) -> tuple[Floats, Floats, Floats]:
        count = neighbours.shape[1]
        degree = min(DEGREE, max(count - 1 - SPARE, min(count - 1, 2)))
        coordinates = self._axis.coordinates
        offsets = coordinates[neighbours % len(coordinates)]
        offsets = offsets - coordinates[cells % len(coordinates), None]
        # On even steps few patterns of neighbours occur, and each is solved once.
        pattern = np.arange(len(cells))
        if self._axis.even:
            code = (neighbours - cells[:, None]) @ (np.int64(1_000_003) ** np.arange(count))
            _, samples, pattern = np.unique(code, return_index=True, return_inverse=True)
            offsets = offsets[samples]
        centre = offsets.mean(axis=1, keepdims=True)
        radius = np.abs(offsets).max(axis=1, keepdims=True)
        basis, triangle = np.linalg.qr(
            ((offsets - centre) / radius)[:, :, None] ** np.arange(degree + 1)
        )
        at_cell = np.linalg.solve(
            triangle.mT, ((-centre / radius) ** np.arange(degree + 1))[:, :, None]
        )
        values = self._values.flat[neighbours]
        basis, at_cell = basis[pattern], at_cell[pattern, :, 0]
        coefficients = np.einsum("nij,ni->nj", basis, values)
        residual = values - np.einsum("nij,nj->ni", basis, coefficients)
        spare = count - degree - 1
        misfit = (residual**2).sum(axis=1) / spare if spare else np.full(len(cells), np.inf)
        left = (residual**2).sum(axis=1, keepdims=True) + np.cumsum(
            coefficients[:, ::-1] ** 2, axis=1
        )[:, ::-1]
        # left[:, k] is the squared residual of degree k - 1.
        needed = left[:, 1:-1] > FITS * variance[:, None] * (count - np.arange(1, degree))
        at_cell[:, 2:] *= np.logical_and.accumulate(needed, axis=1)
        parts, leverage = coefficients * at_cell, (at_cell**2).sum(axis=1)
        if degree == DEGREE:
            # When extrapolating, the last terms show what the next ones would add.
            last = (
                (parts[:, -2:] ** 2).sum(axis=1)
                * (at_cell[:, -1] != 0)
                * (leverage > EXTRAPOLATING)
            )
            misfit = np.maximum(misfit, last / (1 + leverage))
        return parts.sum(axis=1), leverage, misfit
