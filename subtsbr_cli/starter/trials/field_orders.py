"""Tries laws on a field along one axis of space, to find its orders in time and in space.

The law is ∂ₜᵐu = Σ ∂ₓʲ pⱼ(u) for j up to n, with polynomials pⱼ and, if m = 2, a damping ∂ₜu. It is
fitted in weak form: both sides are averaged under bumps φ(t)ψ(x), which take over the derivatives
by integration by parts. `problem/weak/` does so with B-splines, whose kernel is slow to load.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.schema import Basis
from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.starter.trials.polynomial_laws import monomial_matrix, residuals_of

# Bumps along each axis: their square is several times the terms of the longest law.
BUMPS = 24
# A bump is (1 - s²) to this power, so that its fourth derivative still fades out smoothly.
BUMP_POWER = 7
# A bump reaches at least this many points to each side, or a sum would not match its integral.
MIN_REACH = 9
# It also reaches this share of the axis, so that neighbouring bumps overlap.
REACH_SHARE = 0.06
# A longer law is chosen only if its relative misfit is smaller by this factor.
CLEAR_GAIN = 3.0
# A law with a misfit below this needs nothing more.
GOOD_MISFIT = 0.03
# Larger fields are tried on their first points along each axis, to stay quick.
MAX_AXIS_POINTS = 600


class FieldOrders(NamedTuple):
    time: int = 1
    space: int = Basis().max_derivative


# From the shortest law to the longest.
_TRIED = (FieldOrders(), FieldOrders(1, 3), FieldOrders(2, 2), FieldOrders(1, 4), FieldOrders(2, 4))


def _bumps(axis: Floats) -> list[Floats]:
    """For each order k, the (bumps, points) matrix of ∫φ ∂ᵏu = (-1)ᵏ ∫(∂ᵏφ) u, up to a factor."""
    reach = max(MIN_REACH, int(REACH_SHARE * len(axis)))
    centres = np.unique(np.linspace(reach, len(axis) - 1 - reach, BUMPS).astype(int))
    low, high = axis[centres - reach, None], axis[centres + reach, None]
    s = np.clip((2 * axis - low - high) / (high - low), -1, 1)
    bump = Polynomial([1, 0, -1]) ** BUMP_POWER
    weights = np.gradient(axis) / (high - low) * (np.abs(s) < 1)
    orders = range(MAX_DERIVATIVE_ORDER + 1)
    return [bump.deriv(order)(s) * weights / (low - high) ** order for order in orders]


def _misfits(times: Floats, places: Floats, fields: Floats) -> dict[FieldOrders, float]:
    """For each law, that of the state which it follows worst, relative to that state's rate.

    `fields` has the shape (states, times, places).
    """
    in_time, in_space = _bumps(times), _bumps(places)
    monomials = monomial_matrix([field.ravel() for field in fields], fields[0].size)
    monomials = in_time[0] @ monomials.T.reshape(-1, *fields[0].shape)
    rates = {order: in_time[order] @ fields @ in_space[0].T for order in (1, 2)}
    misfits = {}
    for orders in _TRIED:
        terms = [*monomials @ in_space[0].T]
        for bumps in in_space[1 : orders.space + 1]:
            terms.extend(monomials[1:] @ bumps.T)
        if orders.time == 2:
            terms.extend(rates[1])
        design = np.column_stack([term.ravel() for term in terms])
        misfits[orders] = max(
            float(np.linalg.norm(residuals_of(design, rate.ravel())) / (np.linalg.norm(rate) or 1))
            for rate in rates[orders.time]
        )
    return misfits


def field_orders(times: Floats, places: Floats, *states: Floats) -> FieldOrders:
    """From the rows of one run, which must fill a grid. Each array has the shape (rows,)."""
    time_axis, time_index = np.unique(times, return_inverse=True)
    space_axis, space_index = np.unique(places, return_inverse=True)
    shape = min(len(time_axis), MAX_AXIS_POINTS), min(len(space_axis), MAX_AXIS_POINTS)
    if min(shape) < 3 * MIN_REACH or not np.isfinite([*time_axis, *space_axis]).all():
        return FieldOrders()
    inside = (time_index < shape[0]) & (space_index < shape[1])
    fields = np.full((len(states), *shape), np.nan)
    fields[:, time_index[inside], space_index[inside]] = [state[inside] for state in states]
    if not np.isfinite(np.var(fields)):
        return FieldOrders()
    misfits = _misfits(time_axis[: shape[0]], space_axis[: shape[1]], fields)
    allowed = max(CLEAR_GAIN * min(misfits.values()), GOOD_MISFIT)
    return next((orders for orders in _TRIED if misfits[orders] <= allowed), FieldOrders())
