"""Derivatives and local polynomial fits along an axis, as sparse matrices."""

import numpy as np
from scipy import sparse

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.axis import Axis, along
from subtsbr_cli.stencils import derivative_weights, stencil_matrix

# Stencils solved at once, which bounds the memory for a long uneven axis.
STENCILS_AT_ONCE = 10_000
# On an axis of more pieces than this, a misfit's matrix is too large to keep.
MAX_KEPT_PIECES = 4
# The most accurate stencil reaches this many points beyond the least that it needs.
MAX_EXTRA_POINTS = 6
# The precision of a least-squares stencil's weights.
WEIGHT_PRECISION = 1e-7


def first_nodes(axis: Axis, span: int) -> Ints:
    """Each point that has `span` more after it in its segment."""
    return np.flatnonzero(np.arange(len(axis)) + span < axis.bounds[axis.segment + 1])


def _weights(axis: Axis, order: int, span: int, points: int, degree: int) -> tuple[Ints, Floats]:
    """The first column (rows,) and weights (rows, points) of a stencil at each of `first_nodes`.

    In a segment of fewer than `points`, the stencil is narrower and is padded with zeros.
    """
    first = first_nodes(axis, span)
    segment = axis.segment[first]
    sizes = np.minimum(axis.lengths[segment], points)
    start = np.clip(
        first - (points - span - 1) // 2, axis.bounds[segment], axis.bounds[segment + 1] - sizes
    )

    def solve(rows: Ints, size: int) -> Floats:
        nodes = axis.coordinates[start[rows, None] + np.arange(size)]
        knots = axis.coordinates[first[rows, None] + np.arange(span + 1)]
        return derivative_weights(nodes, knots, order, min(degree, size - 1))

    weights = np.zeros((len(first), points))
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        if axis.even:
            # The weights depend only on where in its window a point lies.
            places = first[rows] - start[rows]
            _, examples, pattern = np.unique(places, return_index=True, return_inverse=True)
            weights[rows, :size] = solve(rows[examples], size)[pattern]
        else:
            for chunk in np.array_split(rows, -(-len(rows) // STENCILS_AT_ONCE)):
                weights[chunk, :size] = solve(chunk, size)
    return start, weights


def _identity(axis: Axis) -> sparse.csr_array:
    return stencil_matrix(np.arange(len(axis)), np.ones((len(axis), 1)), len(axis))


def stencil(axis: Axis, order: int, points: int, degree: int | None = None) -> sparse.csr_array:
    """Derivative `order`, at each point, of a polynomial fitted to the `points` around it.

    The polynomial interpolates unless `degree` is lower. Windows shift inward at the ends.
    """
    fitted = points - 1 if degree is None else degree
    return axis.remembered(
        ("stencil", order, points, fitted),
        lambda: stencil_matrix(*_weights(axis, order, 0, points, fitted), len(axis)),
    )


def _misfit(axis: Axis, points: int, degree: int) -> sparse.csr_array:
    fit = stencil_matrix(*_weights(axis, 0, 0, points, degree), len(axis))
    variance = 1 - fit.diagonal()
    # In a run too short to overdetermine the polynomial, nothing is left but rounding.
    scale = 1 / np.sqrt(np.where(variance > WEIGHT_PRECISION, variance, np.inf))
    misfit: sparse.csr_array = ((_identity(axis) - fit) * scale[:, None]).tocsr()
    return misfit


def local_residuals(axis: Axis, values: Floats, position: int, points: int, degree: int) -> Floats:
    """Each cell's residual from the least-squares polynomial on the `points` around it.

    That is (yᵢ - ŷᵢ) / √(1 - hᵢᵢ), where hᵢᵢ is the leverage, so white noise keeps its size.
    """
    if len(axis.pieces()) <= MAX_KEPT_PIECES:
        matrix = axis.remembered(("misfit", points, degree), lambda: _misfit(axis, points, degree))
        return along(matrix, values, position)
    lines = np.moveaxis(values, position, 0)
    residuals, bounds = np.empty(lines.shape), axis.bounds
    for piece in axis.pieces():
        padded = slice(max(piece.start - points, 0), min(piece.stop + points, len(axis)))
        part = axis.part(padded)
        # On even steps, pieces with the same segments have the same matrix.
        if not (axis.even and np.array_equal(part.bounds, bounds)):
            bounds, matrix = part.bounds, _misfit(part, points, degree)
        unpadded = slice(piece.start - padded.start, piece.stop - padded.start)
        residuals[piece] = along(matrix, lines[padded], 0)[unpadded]
    return np.moveaxis(residuals, 0, position)


def stable_stencil(axis: Axis, order: int, span: int, gain: float) -> sparse.csr_array:
    """Derivative `order` at each point or, with a `span`, averaged over that many steps.

    The average is weighted by the B-spline on those points. Each row interpolates as many points
    as it can while it amplifies noise at most `gain` times as much as the narrowest stencil does;
    ends and crowded points get fewer. There is a row for each of `first_nodes`.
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
        return stencil_matrix(start, weights, len(axis))

    if order == span == 0:
        return _identity(axis)
    return axis.remembered(("stable", order, span, gain), build)
