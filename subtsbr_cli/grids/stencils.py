"""Local polynomial stencils on even or uneven steps, as sparse matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.axis import Axis

if TYPE_CHECKING:
    from scipy import sparse

# Windows solved at once, which bounds the memory for a long uneven axis.
CHUNK = 10_000
# On an axis of more pieces than this, a misfit's matrix is too large to keep.
KEPT_PIECES = 4
# The most accurate stencil reaches this many points beyond the least that it needs.
MAX_EXTRA_POINTS = 6
# The precision of a least-squares stencil's weights.
ROUNDING = 1e-7


def first_nodes(axis: Axis, span: int) -> Ints:
    """Each point that has `span` more after it in its segment."""
    return np.flatnonzero(np.arange(len(axis)) + span < axis.bounds[axis.segment + 1])


def difference_weights(nodes: Floats) -> Floats:
    """The weights of the divided difference over each row of `nodes`."""
    gaps = nodes[:, :, None] - nodes[:, None, :] + np.eye(nodes.shape[1])
    weights: Floats = 1 / gaps.prod(axis=2)
    return weights


def _moments(nodes: Floats, order: int, degree: int) -> Floats:
    """Derivative `order` of 1, τ, τ², ..., averaged over the B-spline with knots `nodes`.

    That average is a divided difference of a higher power, which is a complete homogeneous
    symmetric polynomial of the knots.
    """
    span = nodes.shape[1] - 1
    symmetric = np.zeros((len(nodes), degree + 1))
    symmetric[:, 0] = 1
    for node in nodes.T:
        for power in range(1, degree + 1):
            symmetric[:, power] += node * symmetric[:, power - 1]
    moments = np.zeros_like(symmetric)
    for power in range(order, degree + 1):
        scale = math.perm(power, order) / math.comb(power - order + span, span)
        moments[:, power] = scale * symmetric[:, power - order]
    return moments


def _solve(
    axis: Axis, first: Ints, start: Ints, size: int, order: int, span: int, degree: int
) -> Floats:
    window = axis.coordinates[start[:, None] + np.arange(size)]
    centre = (window[:, :1] + window[:, -1:]) / 2
    radius = (window[:, -1:] - window[:, :1]) / 2 if size > 1 else np.ones_like(centre)
    nodes = (axis.coordinates[first[:, None] + np.arange(span + 1)] - centre) / radius
    moments = _moments(nodes, order, degree)[:, :, None]
    powers = np.polynomial.polynomial.polyvander((window - centre) / radius, degree)
    if size == degree + 1:
        weights = np.linalg.solve(powers.mT, moments)
    else:
        weights = powers @ np.linalg.solve(powers.mT @ powers, moments)
    return np.asarray(weights[:, :, 0] / radius**order, dtype=np.float64)


def _weights(axis: Axis, order: int, span: int, points: int, degree: int) -> tuple[Ints, Floats]:
    """Each row's first column and its (rows, points) weights, padded with zeros."""
    first = first_nodes(axis, span)
    segment = axis.segment[first]
    sizes = np.minimum(axis.lengths[segment], points)
    start = np.clip(
        first - (points - span - 1) // 2, axis.bounds[segment], axis.bounds[segment + 1] - sizes
    )
    weights = np.zeros((len(first), points))
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        shape = (size, order, span, min(degree, size - 1))
        if axis.even:
            _, samples, kind = np.unique(
                first[rows] - start[rows], return_index=True, return_inverse=True
            )
            solved = rows[samples]
            weights[rows, :size] = _solve(axis, first[solved], start[solved], *shape)[kind]
            continue
        for chunk in np.array_split(rows, -(-len(rows) // CHUNK)):
            weights[chunk, :size] = _solve(axis, first[chunk], start[chunk], *shape)
    return start, weights


def _matrix(axis: Axis, start: Ints, weights: Floats) -> sparse.csr_array:
    # Measuring noise, which is all that init needs of this file, takes no SciPy.
    from scipy import sparse

    used = weights != 0
    columns = (start[:, None] + np.arange(weights.shape[1]))[used]
    pointers = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
    return sparse.csr_array((weights[used], columns, pointers), shape=(len(start), len(axis)))


def _identity(axis: Axis) -> sparse.csr_array:
    return _matrix(axis, np.arange(len(axis)), np.ones((len(axis), 1)))


def stencil(axis: Axis, order: int, points: int, degree: int | None = None) -> sparse.csr_array:
    """Derivative `order`, at each point, of a polynomial fitted to the `points` around it.

    The polynomial interpolates unless `degree` is lower. Windows shift inward at the ends.
    """
    fitted = points - 1 if degree is None else degree
    return axis.remembered(
        ("stencil", order, points, fitted),
        lambda: _matrix(axis, *_weights(axis, order, 0, points, fitted)),
    )


def _misfit(axis: Axis, points: int, degree: int) -> sparse.csr_array:
    fit = _matrix(axis, *_weights(axis, 0, 0, points, degree))
    spare = 1 - fit.diagonal()
    # In a run too short to overdetermine the polynomial, nothing is left but rounding.
    scale = (spare > ROUNDING) / np.sqrt(np.maximum(spare, ROUNDING))
    misfit: sparse.csr_array = ((_identity(axis) - fit) * scale[:, None]).tocsr()
    return misfit


@dataclass(frozen=True)
class _LongMisfit:
    """Acts as the matrix would, while only one piece of that is ever in memory."""

    axis: Axis
    points: int
    degree: int

    def __matmul__(self, values: Floats) -> Floats:
        result = np.empty(values.shape)
        last: tuple[Axis, sparse.csr_array] | None = None
        for piece in self.axis.pieces():
            start = max(piece.start - self.points, 0)
            wide = slice(start, min(piece.stop + self.points, len(self.axis)))
            part = self.axis.part(wide)
            # On even steps, pieces with the same segments have the same matrix.
            if not (last and self.axis.even and np.array_equal(part.bounds, last[0].bounds)):
                last = part, _misfit(part, self.points, self.degree)
            result[piece] = (last[1] @ values[wide])[piece.start - start : piece.stop - start]
        return result


def misfit_stencil(axis: Axis, points: int, degree: int) -> sparse.csr_array | _LongMisfit:
    """Each point's distance from the local polynomial, scaled so that noise keeps its size."""
    if len(axis.pieces()) > KEPT_PIECES:
        return _LongMisfit(axis, points, degree)
    return axis.remembered(("misfit", points, degree), lambda: _misfit(axis, points, degree))


def stable_stencil(axis: Axis, order: int, span: int, gain: float) -> sparse.csr_array:
    """Derivative `order` at each point or, with a `span`, averaged over that many steps.

    The average is weighted by the B-spline on those points. Each row interpolates as many points
    as it can while it amplifies noise at most `gain` times as much as the narrowest stencil does;
    ends and crowded points get fewer.
    """

    def build() -> sparse.csr_array:
        least = span + 1 + 2 * ((order + 1) // 2)
        start, narrowest = _weights(axis, order, span, least, least - 1)
        bound = gain * np.linalg.norm(narrowest, axis=1)
        weights = np.pad(narrowest, ((0, 0), (0, MAX_EXTRA_POINTS)))
        for points in range(least + 2, least + MAX_EXTRA_POINTS + 1, 2):
            wider_start, wider = _weights(axis, order, span, points, points - 1)
            stable = np.linalg.norm(wider, axis=1) <= bound
            start[stable], weights[stable, :points] = wider_start[stable], wider[stable]
        return _matrix(axis, start, weights)

    if order == span == 0:
        return _identity(axis)
    return axis.remembered(("stable", order, span, gain), build)
