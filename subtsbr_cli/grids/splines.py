"""B-spline bases over an axis's segments, and least-squares projection onto them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.axis import Axis, along, positions_within

# Quintic pieces follow sharp peaks closely and have four continuous derivatives.
SMOOTHING_DEGREE = 5
# With more splines per point than this, fitting saves little and grows ill-conditioned.
MAX_SPLINES_PER_POINT = 0.75
# Keeps the normal equations definite where points crowd together.
RIDGE = 1e-13


def spline_basis(axis: Axis, spacing: float, degree: int, trim: int = 0) -> sparse.csr_array:
    """A (points, splines) matrix, with a knot about every `spacing` points of each segment.

    `trim` leaves out that many splines at each end of a segment, so that the rest vanish there
    with their lower derivatives. A segment too short for splines gets the identity.
    """
    lengths, segment = axis.lengths, axis.segment
    pieces = np.maximum(np.rint(lengths / spacing).astype(np.int64), max(1, 2 * trim + 1 - degree))
    fitted = pieces + degree <= MAX_SPLINES_PER_POINT * lengths
    if not fitted.any():
        return sparse.eye_array(len(axis), format="csr")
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
    design = BSpline.design_matrix(laid, knots, degree)
    rows = np.repeat(np.arange(len(axis)), degree + 1)
    local = design.indices - (np.cumsum(knot_counts) - knot_counts)[segment[rows]] - trim
    counts = np.where(fitted, pieces + degree - 2 * trim, lengths)
    offset = (np.cumsum(counts) - counts)[segment]
    keep = fitted[segment[rows]] & (local >= 0) & (local < counts[segment[rows]])
    plain = np.flatnonzero(~fitted[segment])
    columns = [(offset[rows] + local)[keep], offset[plain] + plain - axis.bounds[segment[plain]]]
    entries = np.concatenate([design.data[keep], np.ones(len(plain))])
    return sparse.csr_array(
        (entries, (np.concatenate([rows[keep], plain]), np.concatenate(columns))),
        shape=(len(axis), int(counts.sum())),
    )


@dataclass(frozen=True)
class Projection:
    """Least-squares spline fitting, through an orthonormal basis: white noise stays white."""

    basis: sparse.csr_array
    factor: Floats
    """The Cholesky factor of the basis's Gram matrix, in lower band storage."""

    @classmethod
    def on(cls, axis: Axis, spacing: float) -> "Projection":
        def build() -> Projection:
            basis = spline_basis(axis, spacing, SMOOTHING_DEGREE)
            gram = basis.T @ basis
            band = np.zeros((SMOOTHING_DEGREE + 1, basis.shape[1]))
            for offset in range(min(len(band), basis.shape[1])):
                band[offset, : band.shape[1] - offset] = gram.diagonal(offset)
            band[0] += RIDGE * band[0].max()
            return cls(basis, cholesky_banded(band, lower=True, check_finite=False))

        return axis.remembered(("projection", spacing), build)

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])

    def _solve(self, values: Floats, axis: int, transpose: bool) -> Floats:
        moved = np.moveaxis(values, axis, 0)
        lines = moved.reshape(len(moved), -1)
        solved: Floats = dtbtrs(self.factor, lines, uplo="L", trans="T" if transpose else "N")[0]
        return np.moveaxis(solved.reshape(moved.shape), 0, axis)

    def compress(self, values: Floats, axis: int) -> Floats:
        return self._solve(along(self.basis.T, values, axis), axis, transpose=False)

    def expand(self, coefficients: Floats, axis: int, points: Ints | None = None) -> Floats:
        """The fitted values, at all points or at some."""
        basis = self.basis if points is None else self.basis[points]
        return along(basis, self._solve(coefficients, axis, transpose=True), axis)
