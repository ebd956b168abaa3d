"""The windows along each axis: their matrices, and their spacing, which the data choose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.cleaning.clean import Cleaned
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.splines import spline_basis
from subtsbr_cli.grids.stencils import first_nodes, stable_stencil

# Up to this many entries, a dense product beats a sparse one on a field.
MAX_DENSE = 200_000
# Windows stand this many to each knot of the most detailed state's smoothing spline. Terms hold
# finer detail than the states do, and closer windows cost only time.
SERIES_WINDOWS_PER_KNOT = 4.0
# On a field the counts along the axes multiply, so fewer can be afforded.
FIELD_WINDOWS_PER_KNOT = 1.0
# A series of more points than this can afford to pair them, which quiets each row.
PAIRED_FROM = 100
# A long series gets about this many rows, unless its signal turns too quickly for that.
SERIES_ROWS = 4_000
# Even a featureless series keeps this many rows, enough to judge its residuals.
LEAST_SERIES_ROWS = 100
# The most rows on a field's grid, by its number of axes. Whitening costs their cube, nearly.
FIELD_ROWS = {2: 900, 3: 2_000, 4: 2_000}
# Each axis of a field keeps this many knot intervals, so that several windows fit.
LEAST_PIECES = 6
# Stencils may always amplify noise this much.
LEAST_GAIN = 3.0
# They may amplify it more while it stays under this share of the signal.
HARMLESS_NOISE = 1e-3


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
    entries = np.column_stack([-slope, slope]).ravel()
    columns = np.column_stack([left, left + 1]).ravel()
    row_starts = 2 * np.arange(len(first) + 1)
    return sparse.csr_array((entries, columns, row_starts), shape=(len(first), len(narrower)))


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


def _windows(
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
    forward = tuple(fastest(kernel, dimensions) for kernel in kernels)
    transposed = tuple(fastest(kernel.T, dimensions) for kernel in kernels)
    return Windows(forward, transposed, first, touching, spacing)


def stencil_gain(states: Sequence[Cleaned]) -> float:
    """How much stencils may amplify the noise: LEAST_GAIN times a whole power of ten."""
    signal_to_noise = min(float(state.smoothed.values.std()) / state.noise for state in states)
    harmless = max(LEAST_GAIN, HARMLESS_NOISE * signal_to_noise)
    return float(10 ** round(math.log10(harmless / LEAST_GAIN)) * LEAST_GAIN)


def _time_scale(axis: Axis, state: Cleaned) -> float:
    """The points that the signal takes to change by its own standard deviation."""
    values = state.smoothed.values
    change = float(np.sqrt(np.mean(axis.changes(values) ** 2)))
    return float(values.std()) / change if change else math.inf


def series_spacing(axis: Axis, states: Sequence[Cleaned], variables: Sequence[Cleaned]) -> float:
    """Points between windows."""
    # Where cells share their noise, each window must hold several independent measurements.
    correlation_length = max(variable.correlation_length for variable in variables)
    if len(axis) <= PAIRED_FROM and correlation_length == 1:
        return 1.0
    knots = min(state.smoothed.spacing[0] for state in states)
    affordable = min(len(axis) / SERIES_ROWS, *(_time_scale(axis, state) for state in states))
    wanted = min(knots / SERIES_WINDOWS_PER_KNOT, len(axis) / LEAST_SERIES_ROWS)
    return max(2.0 * correlation_length, wanted, affordable)


def field_spacings(
    axes: Sequence[Axis], orders: Sequence[int], states: Sequence[Cleaned], grids: int
) -> list[float]:
    """Points between windows along each axis, on one of that many `grids`."""
    knots = np.min([state.smoothed.spacing for state in states], axis=0)
    lengths = np.array([len(axis) for axis in axes])
    least = np.array([LEAST_PIECES * len(axis.lengths) for axis in axes])
    # Rows go to each axis in proportion to the detail along it, as far as the budget reaches.
    # A high derivative shows only in fine detail, so its axis gives way more slowly.
    yielding = np.maximum(orders, 1) ** -0.5
    detail = lengths / np.maximum(knots / FIELD_WINDOWS_PER_KNOT, 2.0)
    for share in np.geomspace(1, 1e-8, 200):
        pieces = np.maximum(share**yielding * detail, least)
        if pieces.prod() <= FIELD_ROWS[len(axes)] / grids:
            break
    return [max(float(spacing), 1.0) for spacing in lengths / pieces]


def lay_windows(
    axes: Sequence[Axis], orders: Sequence[int], spacings: Sequence[float], gain: float
) -> list[Windows]:
    """Windows for derivatives up to `orders`.

    A series keeps its outermost windows, since a transient at its start may be all that tells two
    terms apart. On a field they would only add rows.
    """
    if len(axes) == 1:
        (axis,), (order,), (spacing,) = axes, orders, spacings
        return [_windows(axis, order, spacing, max(3, order + 1), order - 1, gain, 1)]
    return [
        _windows(axis, order, spacing, order + 1, order, gain, len(axes))
        for axis, order, spacing in zip(axes, orders, spacings, strict=True)
    ]
