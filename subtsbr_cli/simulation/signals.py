"""Quantities that are given rather than solved for: formulas and measured samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.names import Names, Orders

DEGREES = {"cubic": 3, "linear": 1, "hold": 0}
# Coordinates written to six digits may fall this share of their span short of a round limit.
RANGE_TOLERANCE = 1e-5

Positions: TypeAlias = tuple[Floats | None, ...]
"""The coordinates along each space axis. The points are their grid, flattened."""


def grid_shape(x: Positions) -> tuple[int, ...]:
    return tuple(1 if line is None else len(line) for line in x)


@dataclass(frozen=True)
class Samples:
    """`values` has shape (times, points), with NaN in gaps. An axis that is None has length 1."""

    name: str
    t: Floats | None
    x: Positions
    values: Floats
    degree: int = DEGREES["cubic"]

    @property
    def steady(self) -> bool:
        return bool((np.fmax.reduce(self.values) == np.fmin.reduce(self.values)).all())


Signal: TypeAlias = ex.Expression | Samples
OfTime: TypeAlias = Callable[[Any], Any]
"""Takes a time and gives shape (points,), or times of shape (n, 1, 1) and gives (n, 1, points)."""


def check_covered(name: str, axis: str, known: Floats, low: float, high: float) -> None:
    slack = RANGE_TOLERANCE * (known[-1] - known[0])
    if low < known[0] - slack or high > known[-1] + slack:
        raise InputError(
            f"The data give {name} for {axis} from {known[0]:.10g} to {known[-1]:.10g}, but it is "
            f"needed from {low:.10g} to {high:.10g}. Extend the data or narrow the simulation."
        )


def _filled(name: str, axis: Floats, values: Floats) -> Floats:
    """`values` with the gaps along its first axis bridged by straight lines."""
    filled = values.reshape(len(values), -1).copy()
    for column in np.flatnonzero(np.isnan(filled).any(axis=0)):
        known = ~np.isnan(filled[:, column])
        if not known.any():
            raise InputError(f"The data hold no value of {name} where one is needed. Add some.")
        filled[:, column] = np.interp(axis, axis[known], filled[known, column])
    return filled.reshape(values.shape)


def _spline(samples: Samples, axis: Floats, values: Floats, order: int, degree: int) -> Any:
    degree = min(degree, len(axis) - 1)
    if order > degree:
        raise InputError(
            f"A derivative of {samples.name} of order {order} is needed, and its interpolation is "
            "too coarse for that. Use --interpolation cubic, or give a formula."
        )
    spline = make_interp_spline(axis, _filled(samples.name, axis, values), k=degree)
    return lambda at: spline(at, nu=order)


def _regridded(samples: Samples, values: Floats, orders: Orders, x: tuple[Floats, ...]) -> Floats:
    """A space derivative of `values`, which are some times of `samples`, at the points `x`."""
    values = values.reshape(-1, *grid_shape(samples.x))
    # An edge has one position along its normal, which leaves little for the other axis to do.
    for axis in sorted(range(len(x)), key=lambda axis: len(x[axis])):
        if (own := samples.x[axis]) is None:
            values = values.repeat(len(x[axis]), axis + 1) * (not orders[axis])
        else:
            lines = values.swapaxes(0, axis + 1)
            spline = _spline(samples, own, lines, orders[axis], DEGREES["cubic"])
            values = spline(x[axis]).swapaxes(0, axis + 1)
    return values.reshape(len(values), -1)


def _sampled(samples: Samples, orders: Orders, x: tuple[Floats, ...]) -> OfTime:
    values = samples.values
    if samples.t is None or samples.steady:
        times, values = None, np.fmax.reduce(values, keepdims=True) * (not orders[0])
    else:
        present = ~np.isnan(values).all(axis=1)
        times, values = samples.t[present], values[present]
    if x:
        values = _regridded(samples, values, orders[1:], x)
    if times is None:
        return lambda _: values[0]
    spline = _spline(samples, times, values, orders[0], samples.degree)
    return lambda t: spline(t[..., 0] if isinstance(t, np.ndarray) else t)


def of_time(
    signal: Signal, orders: Orders, names: Names, fixed: Mapping[str, Any], x: tuple[Floats, ...]
) -> OfTime:
    """A derivative of `signal` at the points `x`. `fixed` holds the constants and `x`."""
    if isinstance(signal, Samples):
        return _sampled(signal, orders, x)
    formula = signal
    for axis, order in zip(names.axes, orders, strict=True):
        for _ in range(order):
            formula = ex.differentiate(formula, axis)
    return lambda t: ex.evaluate(formula, {**fixed, names.time: t})
