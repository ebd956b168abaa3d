"""Quantities that are given rather than solved for: formulas and measured samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.model.system import Interpolation
from subtsbr_cli.simulation import INTERPOLATIONS
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.names import Names, Orders
from subtsbr_cli.trajectory.interpolation import MIN_SPLINE_SAMPLES, curve_through

# Coordinates written to six digits may fall this share of their span short of a round limit.
RANGE_TOLERANCE = 1e-5
# A held input jumps this share of a step early, so that a rounded time never reads the old value.
EARLY_JUMP = 1e-5

Positions: TypeAlias = tuple[Floats | None, ...]
"""The coordinates along each space axis. The points are their grid, flattened."""


@dataclass(frozen=True)
class Samples:
    """`values` has shape (times, points), with NaN in gaps. An axis that is None has length 1."""

    name: str
    t: Floats | None
    x: Positions
    values: Floats
    interpolation: Interpolation = "cubic"
    """In time. In space it is always cubic."""

    @property
    def steady(self) -> bool:
        return bool((np.fmax.reduce(self.values) == np.fmin.reduce(self.values)).all())

    @property
    def on_grid(self) -> Floats:
        """The values with shape (times, *positions)."""
        return self.values.reshape(-1, *(1 if line is None else len(line) for line in self.x))


@dataclass(frozen=True)
class Observed:
    """The samples of one run, which share their times and positions."""

    label: str
    t: Floats | None
    x: Positions
    values: Mapping[str, Floats]

    @property
    def times(self) -> Floats:
        return np.zeros(1) if self.t is None else self.t

    def samples(self, name: str) -> Samples:
        return Samples(name, self.t, self.x, self.values[name])

    def at(self, times: Floats) -> "Observed":
        keep = np.isin(self.times, times)
        values = {name: field[keep] for name, field in self.values.items()}
        return replace(self, t=self.times[keep], values=values)

    def between(self, start: float, end: float) -> "Observed":
        return self.at(self.times[(start <= self.times) & (self.times <= end)])


Signal: TypeAlias = ex.Expression | Samples
OfTime: TypeAlias = Callable[[Any], Any]
"""Takes a time and gives shape (points,), or times of shape (..., 1) and gives (..., points)."""


def short_label(label: str) -> str:
    """A run's label, for use after the word "run"."""
    return label.removeprefix("run=")


def check_covered(name: str, axis: str, known: Floats, low: float, high: float) -> None:
    slack = RANGE_TOLERANCE * (known[-1] - known[0])
    if low < known[0] - slack or high > known[-1] + slack:
        raise InputError(
            f"The data give {name} for {axis} from {known[0]:.10g} to {known[-1]:.10g}, but it is "
            f"needed from {low:.10g} to {high:.10g}. Extend the data or narrow the simulation."
        )


def _check_order(name: str, order: int, degree: int) -> None:
    if order > degree:
        raise InputError(
            f"A derivative of {name} of order {order} is needed, and its interpolation is "
            "too coarse for that. Use --interpolation cubic, or give a formula."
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


def _regridded(samples: Samples, orders: Orders, x: tuple[Floats, ...]) -> Floats:
    """A space derivative of `samples` at the points `x`, with shape (times, points)."""
    values = samples.on_grid
    # An edge has one position along its normal, which leaves little for the other axis to do.
    for axis in sorted(range(len(x)), key=lambda axis: len(x[axis])):
        positions, order = samples.x[axis], orders[axis]
        if positions is None:
            values = (np.zeros_like(values) if order else values).repeat(len(x[axis]), axis + 1)
            continue
        degree = min(INTERPOLATIONS["cubic"], len(positions) - 1)
        _check_order(samples.name, order, degree)
        lines = _filled(samples.name, positions, values.swapaxes(0, axis + 1))
        spline = make_interp_spline(positions, lines, k=degree)
        values = spline(x[axis], nu=order).swapaxes(0, axis + 1)
    return values.reshape(len(values), -1)


def _sampled(samples: Samples, orders: Orders, x: tuple[Floats, ...], *, delayed: bool) -> OfTime:
    if samples.t is None or samples.steady:
        level = replace(samples, values=np.fmax.reduce(samples.values, keepdims=True))
        (profile,) = _regridded(level, orders[1:], x)
        return lambda _: np.zeros_like(profile) if orders[0] else profile
    present = ~np.isnan(samples.values).all(axis=1)
    times = samples.t[present]
    values = _regridded(replace(samples, values=samples.values[present]), orders[1:], x)
    degree = INTERPOLATIONS[samples.interpolation]
    _check_order(
        samples.name, orders[0], degree if len(times) >= MIN_SPLINE_SAMPLES else min(degree, 1)
    )
    step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    knots, cubics, shift = curve_through(
        times, _filled(samples.name, times, values), samples.interpolation, step, delayed=delayed
    )
    if samples.interpolation == "hold" and not shift:
        shift = -EARLY_JUMP * step
    curve = PPoly(cubics[:, ::-1].swapaxes(0, 1), np.append(knots, knots[-1] + step) + shift)
    return lambda t: curve(t[..., 0] if np.ndim(t) else t, orders[0])


def of_time(
    signal: Signal,
    orders: Orders,
    names: Names,
    fixed: Mapping[str, Any],
    x: tuple[Floats, ...],
    *,
    delayed: bool = False,
) -> OfTime:
    """A derivative of `signal` at the points `x`. `fixed` holds the constants and `x`.

    A formula is the user's own, so it follows plain arithmetic and not the model's rules.
    """
    if isinstance(signal, Samples):
        return _sampled(signal, orders, x, delayed=delayed)
    formula = signal
    for axis, order in zip(names.axes, orders, strict=True):
        for _ in range(order):
            formula = ex.differentiate(formula, axis)
    return lambda t: ex.evaluate(formula, {**fixed, names.time: t})
