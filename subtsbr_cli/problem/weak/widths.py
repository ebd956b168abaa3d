"""How far apart the windows stand along each axis, chosen from the data."""

import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.cleaning.clean import Cleaned
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.problem.weak.windows import Windows, windows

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


def _series_spacing(axis: Axis, states: Sequence[Cleaned], variables: Sequence[Cleaned]) -> float:
    # Where cells share their noise, each window must hold several independent measurements.
    correlation_length = max(variable.correlation_length for variable in variables)
    if len(axis) <= PAIRED_FROM and correlation_length == 1:
        return 1.0
    knots = min(state.smoothed.spacing[0] for state in states)
    affordable = min(len(axis) / SERIES_ROWS, *(_time_scale(axis, state) for state in states))
    return max(
        2.0 * correlation_length,
        min(knots / SERIES_WINDOWS_PER_KNOT, len(axis) / LEAST_SERIES_ROWS),
        affordable,
    )


def _field_spacings(
    axes: Sequence[Axis], orders: Sequence[int], states: Sequence[Cleaned], budget: float
) -> list[float]:
    knots = np.min([state.smoothed.spacing for state in states], axis=0)
    lengths = np.array([len(axis) for axis in axes])
    least = np.array([LEAST_PIECES * len(axis.lengths) for axis in axes])
    # Rows go to each axis in proportion to the detail along it, as far as the budget reaches.
    # A high derivative shows only in fine detail, so its axis gives way more slowly.
    yielding = np.maximum(orders, 1) ** -0.5
    detail = lengths / np.maximum(knots / FIELD_WINDOWS_PER_KNOT, 2.0)
    for share in np.geomspace(1, 1e-8, 200):
        pieces = np.maximum(share**yielding * detail, least)
        if pieces.prod() <= budget:
            break
    return [max(float(spacing), 1.0) for spacing in lengths / pieces]


def window_spacings(
    axes: Sequence[Axis],
    orders: Sequence[int],
    states: Sequence[Cleaned],
    variables: Sequence[Cleaned],
    grids: int,
) -> list[float]:
    """Points between windows along each axis, on one of that many `grids`."""
    if len(axes) == 1:
        return [_series_spacing(axes[0], states, variables)]
    return _field_spacings(axes, orders, states, FIELD_ROWS[len(axes)] / grids)


def lay_windows(
    axes: Sequence[Axis], orders: Sequence[int], spacings: Sequence[float], gain: float
) -> list[Windows]:
    """Windows for derivatives up to `orders`.

    A series keeps its outermost windows, since a transient at its start may be all that tells two
    terms apart. On a field they would only add rows.
    """
    if len(axes) == 1:
        (axis,), (order,), (spacing,) = axes, orders, spacings
        return [windows(axis, order, spacing, max(3, order + 1), order - 1, gain, 1)]
    return [
        windows(axis, order, spacing, order + 1, order, gain, len(axes))
        for axis, order, spacing in zip(axes, orders, spacings, strict=True)
    ]
