"""B-spline bases over an axis's segments, and least-squares projection onto them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.banded import solve_lower
from subtsbr_cli.compiled import compiled
from subtsbr_cli.grids.axis import Axis, along, positions_within

# Quintic pieces follow sharp peaks closely and have four continuous derivatives.
SMOOTHING_DEGREE = 5
# With more splines per point than this, fitting saves little and grows ill-conditioned.
MAX_SPLINES_PER_POINT = 0.75
# Keeps the normal equations definite where points crowd together.
RIDGE = 1e-13
# Projections are kept for the next variable up to this many points in all, some 15 MB.
KEPT_POINTS = 200_000


@compiled
def _de_boor(points: Floats, knots: Floats, last: Ints, values: Floats) -> None:
    """The splines up to the `last` at each point. SciPy's version is slow to import."""
    for p in range(len(points)):
        for degree in range(1, values.shape[1]):
            carried = 0.0
            for k in range(degree):
                low, high = knots[last[p] + k + 1 - degree], knots[last[p] + k + 1]
                share = values[p, k] / (high - low)
                values[p, k] = carried + share * (high - points[p])
                carried = share * (points[p] - low)
            values[p, degree] = carried


def _basis_pieces(axis: Axis, spacing: float, degree: int, trim: int) -> list[sparse.csr_array]:
    """The rows of `spline_basis` for each piece of the axis."""
    lengths, segment = axis.lengths, axis.segment
    pieces = np.maximum(np.rint(lengths / spacing).astype(np.int64), max(1, 2 * trim + 1 - degree))
    fitted = pieces + degree <= MAX_SPLINES_PER_POINT * lengths
    if not fitted.any():
        sizes = [(points.stop - points.start, points.start) for points in axis.pieces()]
        return [sparse.eye_array(size, len(axis), k=start, format="csr") for size, start in sizes]
    # Segment s is laid on [2s, 2s + 1], so that one knot vector serves them all.
    low, high = axis.coordinates[axis.bounds[:-1]], axis.coordinates[axis.bounds[1:] - 1]
    margin = np.where(lengths > 1, (high - low) / np.maximum(lengths - 1, 1) / 2, 1.0)
    laid = (
        2 * segment
        + (axis.coordinates - (low - margin)[segment]) / (high - low + 2 * margin)[segment]
    )
    knot_counts = pieces + 2 * degree + 1
    owner = np.repeat(np.arange(len(lengths)), knot_counts)
    fraction = np.clip((positions_within(knot_counts) - degree) / pieces[owner], 0, 1)
    place = axis.bounds[owner] + fraction * lengths[owner] - 0.5
    inner = np.interp(place, np.arange(len(axis)), laid)
    knots = np.where(fitted[owner] & (fraction > 0) & (fraction < 1), inner, 2 * owner + fraction)
    counts = np.where(fitted, pieces + degree - 2 * trim, lengths)
    offsets, firsts = np.cumsum(counts) - counts, np.cumsum(knot_counts) - knot_counts + trim

    def rows_of(points: slice) -> sparse.csr_array:
        own, size = segment[points], points.stop - points.start
        last = np.searchsorted(knots, laid[points], "right") - 1
        entries = np.ones((size, degree + 1))
        _de_boor(laid[points], knots, last, entries)
        local, plain = (last - firsts[own])[:, None] + np.arange(-degree, 1), ~fitted[own]
        keep = (local >= 0) & (local < counts[own, None]) & ~plain[:, None]
        local[plain, 0] = (np.arange(points.start, points.stop) - axis.bounds[own])[plain]
        entries[plain, 0] = keep[plain, 0] = True
        columns = (local + offsets[own, None])[keep].astype(np.int32)
        pointers = np.append(0, np.cumsum(keep.sum(axis=1))).astype(np.int32)
        return sparse.csr_array((entries[keep], columns, pointers), shape=(size, int(counts.sum())))

    return [rows_of(points) for points in axis.pieces()]


def spline_basis(axis: Axis, spacing: float, degree: int, trim: int = 0) -> sparse.csr_array:
    """A (points, splines) matrix, with a knot about every `spacing` points of each segment.

    `trim` leaves out that many splines at each end of a segment, so that the rest vanish there
    with their lower derivatives. A segment too short for splines gets the identity.
    """
    return sparse.csr_array(sparse.vstack(_basis_pieces(axis, spacing, degree, trim)))


@dataclass(frozen=True)
class Projection:
    """Least-squares spline fitting, through an orthonormal basis: white noise stays white."""

    basis: Sequence[tuple[slice, sparse.csr_array]]
    """Each piece of the axis, with its rows."""
    factor: Floats
    """The Cholesky factor of the basis's Gram matrix, in lower band storage."""

    @classmethod
    def on(cls, axis: Axis, spacing: float) -> "Projection":
        def build() -> Projection:
            basis = _basis_pieces(axis, spacing, SMOOTHING_DEGREE, 0)
            band = np.zeros((SMOOTHING_DEGREE + 1, basis[0].shape[1]))
            for rows in basis:
                gram = rows.T @ rows
                for offset in range(min(band.shape)):
                    band[offset, : band.shape[1] - offset] += gram.diagonal(offset)
            band[0] += RIDGE * band[0].max()
            factor = cholesky_banded(band, lower=True, check_finite=False)
            return cls(list(zip(axis.pieces(), basis, strict=True)), factor)

        room = axis.remembered_points + len(axis) <= KEPT_POINTS
        return axis.remembered(("projection", spacing), build, keep=room)

    @property
    def size(self) -> int:
        return int(self.factor.shape[1])

    def _solve(self, values: Floats, axis: int, transpose: bool) -> Floats:
        solved = solve_lower(self.factor, np.moveaxis(values, axis, 0), transposed=transpose)
        return np.moveaxis(solved, 0, axis)

    def compress(self, values: Floats, axis: int) -> Floats:
        before = (slice(None),) * axis
        sums = (along(rows.T, values[(*before, piece)], axis) for piece, rows in self.basis)
        return self._solve(reduce(np.add, sums), axis, transpose=False)

    def expand(self, coefficients: Floats, axis: int, points: Ints | None = None) -> Floats:
        """The fitted values, at all points or at some, which ascend."""
        weights, parts = self._solve(coefficients, axis, transpose=True), []
        for piece, rows in self.basis:
            if points is not None:
                rows = rows[points[(points >= piece.start) & (points < piece.stop)] - piece.start]
            parts.append(along(rows, weights, axis) if rows.shape[0] else weights.take([], axis))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)
