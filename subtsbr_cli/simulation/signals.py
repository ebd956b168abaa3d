"""Quantities that are given rather than solved for: formulas and measured samples."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.model.system import Interpolation
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.simulation import INTERPOLATIONS
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.names import Orders
from subtsbr_cli.trajectory.interpolation import MIN_SPLINE_SAMPLES, curve_through

# Coordinates written to six digits may fall this share of their span short of a round limit.
RANGE_TOLERANCE = 1e-5
# A held input jumps this share of a step early, so that a rounded time never reads the old value.
EARLY_JUMP = 1e-5

Signal: TypeAlias = ex.Expression | RunData
"""A formula, or the run in which the quantity was sampled."""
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


def samples_of(name: str, run: RunData) -> tuple[Floats, Floats]:
    """The times at which `name` was measured, and its values. If it never varies, one time."""
    values = run.measured[name]
    highest = np.fmax.reduce(values, keepdims=True)
    if (highest == np.fmin.reduce(values)).all():
        return run.times[:1], highest
    present = ~np.isnan(run.values[name]).all(axis=1)
    return run.times[present], values[present]


def sampled(
    name: str,
    run: RunData,
    orders: Orders,
    x: tuple[Floats, ...],
    interpolation: Interpolation,
    *,
    delayed: bool,
) -> OfTime:
    """A derivative of `name` on the grid `x`. In space, the interpolation is always cubic."""
    times, values = samples_of(name, run)
    # An edge has one position along its normal, which leaves little for the other axis to do.
    for axis in sorted(range(len(x)), key=lambda axis: len(x[axis])):
        positions, order = run.positions[axis], orders[axis + 1]
        if len(positions) == 1:
            values = (np.zeros_like(values) if order else values).repeat(len(x[axis]), axis + 1)
            continue
        degree = min(INTERPOLATIONS["cubic"], len(positions) - 1)
        _check_order(name, order, degree)
        lines = _filled(name, positions, values.swapaxes(0, axis + 1))
        spline = make_interp_spline(positions, lines, k=degree)
        values = spline(x[axis], nu=order).swapaxes(0, axis + 1)
    values = values.reshape(len(times), -1)
    if len(times) == 1:
        return lambda _: np.zeros_like(values[0]) if orders[0] else values[0]
    degree = INTERPOLATIONS[interpolation]
    _check_order(name, orders[0], degree if len(times) >= MIN_SPLINE_SAMPLES else min(degree, 1))
    step = float(np.median(np.diff(times)))
    knots, cubics, shift = curve_through(times, values, interpolation, step, delayed=delayed)
    if interpolation == "hold" and not shift:
        shift = -EARLY_JUMP * step
    curve = PPoly(cubics[:, ::-1].swapaxes(0, 1), np.append(knots, knots[-1] + step) + shift)
    return lambda t: curve(t[..., 0] if np.ndim(t) else t, orders[0])
