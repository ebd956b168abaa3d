"""The windows along one axis, as one matrix for each order of derivative."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.splines import spline_basis
from subtsbr_cli.grids.stencils import first_nodes, stable_stencil

# Up to this many entries, a dense product beats a sparse one on a field.
MAX_DENSE = 200_000


def fastest(matrix: Any, dimensions: int) -> Any:
    """`matrix` in the form that applies fastest to a grid of that many `dimensions`."""
    small = matrix.shape[0] * matrix.shape[1] <= MAX_DENSE
    return matrix.toarray() if dimensions > 1 and small else sparse.csr_array(matrix)


@dataclass(frozen=True)
class Windows:
    """`kernels[order] @ values` is each window's average of that derivative of `values`."""

    kernels: tuple[Any, ...]
    transposed: tuple[Any, ...]
    first: Ints
    """The first window that touches each point."""
    touching: Floats
    """(orders, points, depth): the kernels' entries for windows `first`, `first` + 1, ..."""
    spacing: float

    def __len__(self) -> int:
        return int(self.kernels[0].shape[0])


def _difference(axis: Axis, span: int) -> sparse.csr_array:
    """From a function's B-spline averages over `span` - 1 steps to its slope's over `span`."""
    first = first_nodes(axis, span)
    narrower = first_nodes(axis, span - 1)
    left = np.searchsorted(narrower, first)
    slope = span / (axis.coordinates[first + span] - axis.coordinates[first])
    return sparse.csr_array(
        (
            np.column_stack([-slope, slope]).ravel(),
            np.column_stack([left, left + 1]).ravel(),
            2 * np.arange(len(first) + 1),
        ),
        shape=(len(first), len(narrower)),
    )


def _blend(axis: Axis, order: int, spacing: float, degree: int, trim: int) -> sparse.csr_array:
    """Smooth weights that merge the narrowest averages into windows `spacing` points apart."""
    first = first_nodes(axis, order)
    nodes = axis.coordinates[first[:, None] + np.arange(order + 1)]
    lengths = axis.lengths - order
    # Greville's points: there a spline's coefficients come closest to its values.
    inner = nodes[:, 1:-1] if order > 1 else nodes
    centres = Axis(axis.name, inner.mean(axis=1), np.append(0, np.cumsum(lengths[lengths > 0])))
    widths = np.ptp(nodes, axis=1) if order else np.ones(len(first))
    weights = spline_basis(centres, spacing, degree, trim).T * widths
    return sparse.csr_array(weights / weights.sum(axis=1)[:, None])


def windows(
    axis: Axis, order: int, spacing: float, degree: int, trim: int, gain: float, dimensions: int
) -> Windows:
    """B-spline windows of `degree` for derivatives up to `order`.

    A divided difference is exactly the B-spline average of a derivative. Blending such differences
    moves the derivative onto the window by summation by parts, on any steps, without error.
    """
    blend = _blend(axis, order, spacing, degree, trim)
    kernels = []
    for span in range(order, -1, -1):
        kernels.append(sparse.csc_array(blend @ stable_stencil(axis, 0, span, gain)))
        if span:
            blend = blend @ _difference(axis, span)
    entries = [kernel.tocoo() for kernel in kernels]
    first = np.full(len(axis), kernels[0].shape[0] - 1)
    for entry in entries:
        np.minimum.at(first, entry.col, entry.row)
    depth = 1 + max(int((entry.row - first[entry.col]).max()) for entry in entries)
    touching = np.zeros((len(kernels), len(axis), depth))
    for block, entry in zip(touching, entries, strict=True):
        block[entry.col, entry.row - first[entry.col]] = entry.data
    return Windows(
        tuple(fastest(kernel, dimensions) for kernel in kernels),
        tuple(fastest(kernel.T, dimensions) for kernel in kernels),
        first,
        touching,
        spacing,
    )
