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


@dataclass(frozen=True)
class Samples:
    """`values` has shape (times, points), with NaN in gaps. An axis that is None has length 1."""

    name: str
    t: Floats | None
    x: Floats | None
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
    filled = values.copy()
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        known = ~np.isnan(values[:, column])
        if not known.any():
            raise InputError(f"The data hold no value of {name} where one is needed. Add some.")
        filled[:, column] = np.interp(axis, axis[known], values[known, column])
    return filled


def _spline(samples: Samples, axis: Floats, values: Floats, order: int, degree: int) -> Any:
    degree = min(degree, len(axis) - 1)
    if order > degree:
        raise InputError(
            f"A derivative of {samples.name} of order {order} is needed, and its interpolation is "
            "too coarse for that. Use --interpolation cubic, or give a formula."
        )
    spline = make_interp_spline(axis, _filled(samples.name, axis, values), k=degree)
    return lambda at: spline(at, nu=order)


def _sampled(samples: Samples, orders: Orders, x: Floats | None) -> OfTime:
    values = samples.values
    if samples.t is None or samples.steady:
        times, values = None, np.fmax.reduce(values, keepdims=True) * (not orders[0])
    else:
        present = ~np.isnan(values).all(axis=1)
        times, values = samples.t[present], values[present]
    if samples.x is not None and x is not None:
        values = _spline(samples, samples.x, values.T, orders[1], DEGREES["cubic"])(x).T
    elif any(orders[1:]):
        values = 0 * values
    if times is None:
        return lambda _: values[0]
    spline = _spline(samples, times, values, orders[0], samples.degree)
    return lambda t: spline(t[..., 0] if isinstance(t, np.ndarray) else t)


def of_time(
    signal: Signal, orders: Orders, names: Names, fixed: Mapping[str, Any], x: Floats | None
) -> OfTime:
    """A derivative of `signal` at the points `x`. `fixed` holds the constants and `x`."""
    if isinstance(signal, Samples):
        return _sampled(signal, orders, x)
    formula = signal
    for axis, order in zip(names.axes, orders, strict=True):
        for _ in range(order):
            formula = ex.differentiate(formula, axis)
    return lambda t: ex.evaluate(formula, {**fixed, names.time: t})
