"""B-spline bases over an axis's segments, and least-squares projection onto them."""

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
    """The Cox-de Boor recurrence, since SciPy's is slow to import.

    `last` is the last knot at or before each point. `values` (points, degree + 1) comes with ones
    in its first column, and is filled with the splines that are not zero there.
    """
    for p in range(len(points)):
        for degree in range(1, values.shape[1]):
            carried = 0.0
            for k in range(degree):
                low, high = knots[last[p] + k + 1 - degree], knots[last[p] + k + 1]
                share = values[p, k] / (high - low)
                values[p, k] = carried + share * (high - points[p])
                carried = share * (points[p] - low)
            values[p, degree] = carried


def _laid_out(axis: Axis) -> Floats:
    """The coordinates with segment s mapped into [2s, 2s + 1], half a mean step from each end.

    One knot vector then serves all the segments.
    """
    lengths, segment = axis.lengths, axis.segment
    low, high = axis.coordinates[axis.bounds[:-1]], axis.coordinates[axis.bounds[1:] - 1]
    margin = np.where(lengths > 1, (high - low) / np.maximum(lengths - 1, 1) / 2, 1.0)
    start, width = low - margin, high - low + 2 * margin
    return np.asarray(2 * segment + (axis.coordinates - start[segment]) / width[segment])


def _basis_pieces(axis: Axis, spacing: float, degree: int, trim: int) -> list[sparse.csr_array]:
    """The rows of `spline_basis` for each piece of the axis."""
    lengths = axis.lengths
    min_intervals = max(1, 2 * trim + 1 - degree)
    intervals = np.maximum(np.rint(lengths / spacing).astype(np.int64), min_intervals)
    has_splines = intervals + degree <= MAX_SPLINES_PER_POINT * lengths
    if not has_splines.any():
        sizes = [(points.stop - points.start, points.start) for points in axis.pieces()]
        return [sparse.eye_array(size, len(axis), k=start, format="csr") for size, start in sizes]
    # Knots lie at equal counts of points, and those at a segment's ends are repeated.
    positions, knot_counts = _laid_out(axis), intervals + 2 * degree + 1
    owner = np.repeat(np.arange(len(lengths)), knot_counts)
    fraction = np.clip((positions_within(knot_counts) - degree) / intervals[owner], 0, 1)
    place = axis.bounds[owner] + fraction * lengths[owner] - 0.5
    inner = has_splines[owner] & (fraction > 0) & (fraction < 1)
    knots = np.where(inner, np.interp(place, np.arange(len(axis)), positions), 2 * owner + fraction)
    column_counts = np.where(has_splines, intervals + degree - 2 * trim, lengths)
    first_column = np.cumsum(column_counts) - column_counts
    first_knot = np.cumsum(knot_counts) - knot_counts + trim

    def rows_of(points: slice) -> sparse.csr_array:
        segment = axis.segment[points]
        last = np.searchsorted(knots, positions[points], "right") - 1
        entries = np.ones((len(segment), degree + 1))
        _de_boor(positions[points], knots, last, entries)
        # Columns are first counted within their segment.
        columns = (last - first_knot[segment])[:, None] + np.arange(-degree, 1)
        identity = ~has_splines[segment]
        stored = (columns >= 0) & (columns < column_counts[segment, None]) & ~identity[:, None]
        within_segment = np.arange(points.start, points.stop) - axis.bounds[segment]
        columns[identity, 0] = within_segment[identity]
        entries[identity, 0] = stored[identity, 0] = True
        columns = (columns + first_column[segment, None])[stored].astype(np.int32)
        pointers = np.append(0, np.cumsum(stored.sum(axis=1))).astype(np.int32)
        shape = (len(segment), int(column_counts.sum()))
        return sparse.csr_array((entries[stored], columns, pointers), shape=shape)

    return [rows_of(points) for points in axis.pieces()]


def spline_basis(axis: Axis, spacing: float, degree: int, trim: int = 0) -> sparse.csr_array:
    """A (points, splines) matrix, with a knot about every `spacing` points of each segment.

    `trim` leaves out that many splines at each end of a segment, so that the rest vanish there
    with their lower derivatives. A segment too short for splines gets the identity.
    """
    return sparse.csr_array(sparse.vstack(_basis_pieces(axis, spacing, degree, trim)))


class Projection:
    """Least-squares spline fitting, through an orthonormal basis: white noise stays white.

    With B the (points, splines) basis and BᵀB = LLᵀ, the columns of Q = BL⁻ᵀ are orthonormal.
    `compress` applies Qᵀ along an axis of an array, and `expand` applies Q.
    """

    def __init__(self, axis: Axis, spacing: float) -> None:
        basis = _basis_pieces(axis, spacing, SMOOTHING_DEGREE, 0)
        self._pieces = list(zip(axis.pieces(), basis, strict=True))
        # BᵀB, and then L, in lower band storage.
        band = np.zeros((SMOOTHING_DEGREE + 1, basis[0].shape[1]))
        for rows in basis:
            gram = rows.T @ rows
            for offset in range(min(band.shape)):
                band[offset, : band.shape[1] - offset] += gram.diagonal(offset)
        band[0] += RIDGE * band[0].max()
        self.size: int = band.shape[1]
        self._factor = cholesky_banded(band, lower=True, check_finite=False)

    @classmethod
    def on(cls, axis: Axis, spacing: float) -> "Projection":
        return axis.remembered(("projection", spacing), lambda: cls(axis, spacing), KEPT_POINTS)

    def _solve(self, values: Floats, axis: int, transpose: bool) -> Floats:
        solved = solve_lower(self._factor, np.moveaxis(values, axis, 0), transposed=transpose)
        return np.moveaxis(solved, 0, axis)

    def compress(self, values: Floats, axis: int) -> Floats:
        before = (slice(None),) * axis
        sums = (along(rows.T, values[(*before, piece)], axis) for piece, rows in self._pieces)
        return self._solve(reduce(np.add, sums), axis, transpose=False)

    def expand(self, coefficients: Floats, axis: int, points: Ints | None = None) -> Floats:
        """The fitted values, at all points or at some, which ascend."""
        weights, parts = self._solve(coefficients, axis, transpose=True), []
        for piece, rows in self._pieces:
            if points is not None:
                rows = rows[points[(points >= piece.start) & (points < piece.stop)] - piece.start]
            parts.append(along(rows, weights, axis) if rows.shape[0] else weights.take([], axis))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)
