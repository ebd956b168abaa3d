"""Tries laws on a field along one axis of space, to find its orders in time and in space."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.schema import Basis
from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.starter.regression import monomials, residuals_of

# The field is averaged under this many bumps along each axis, of this smoothness.
BUMPS, POWER = 24, 7
# A bump reaches at least this many points to each side, and this share of the axis.
MIN_REACH, REACH_SHARE = 9, 0.06
# A longer law is chosen only if it leaves a misfit smaller by this factor, and below this share.
BETTER, FOLLOWS = 3.0, 0.3
# A law that misses by less than this share needs nothing more.
GOOD = 0.03
# Larger fields are tried on their first points along each axis.
MAX_POINTS = 600


def _bumps(axis: Floats) -> list[Floats]:
    """For each order, the matrix that averages that derivative under each bump."""
    reach = max(MIN_REACH, int(REACH_SHARE * len(axis)))
    centres = np.unique(np.linspace(reach, len(axis) - 1 - reach, BUMPS).astype(int))
    low, high = axis[centres - reach, None], axis[centres + reach, None]
    place = np.clip((2 * axis - low - high) / (high - low), -1, 1)
    bump = Polynomial([1, 0, -1]) ** POWER
    weights = np.gradient(axis) / (high - low) * (np.abs(place) < 1)
    orders = range(MAX_DERIVATIVE_ORDER + 1)
    return [bump.deriv(order)(place) * weights / (low - high) ** order for order in orders]


def field_orders(times: Floats, places: Floats, states: Sequence[Floats]) -> tuple[int, int]:
    """The order in time and the highest in space, from the rows of one run."""
    usual = (1, Basis().max_derivative)
    (axis_t, at_t), (axis_x, at_x) = (
        np.unique(one, return_inverse=True) for one in (times, places)
    )
    shape = min(len(axis_t), MAX_POINTS), min(len(axis_x), MAX_POINTS)
    if min(shape) < 3 * MIN_REACH or not np.isfinite([*axis_t, *axis_x]).all():
        return usual
    inside = (at_t < shape[0]) & (at_x < shape[1])
    fields = np.full((len(states), *shape), np.nan)
    fields[:, at_t[inside], at_x[inside]] = [state[inside] for state in states]
    if not np.isfinite(np.var(fields)):
        return usual
    in_time, in_space = _bumps(axis_t[: shape[0]]), _bumps(axis_x[: shape[1]])
    products = monomials([field.ravel() for field in fields], fields[0].size).T[1:]
    averages = [in_time[0] @ product.reshape(shape) for product in products]
    ones = in_time[0] @ np.ones(shape) @ in_space[0].T

    def share(order: int, highest: int) -> float:
        rates = [in_time[lower] @ field for field in fields for lower in range(1, order)]
        terms = [ones, *(rate @ in_space[0].T for rate in rates)]
        terms += [one @ bump.T for one in averages for bump in in_space[: highest + 1]]
        design = np.column_stack([term.ravel() for term in terms])
        targets = [(in_time[order] @ field @ in_space[0].T).ravel() for field in fields]
        return max(
            float(np.linalg.norm(residuals_of(design, one)) / (np.linalg.norm(one) or 1))
            for one in targets
        )

    shares = {usual: share(*usual)}
    if shares[usual] > GOOD:
        shares |= {orders: share(*orders) for orders in ((1, 3), (2, 2), (1, 4), (2, 4))}
    least = min(shares.values())
    enough = (orders for orders, one in shares.items() if one <= max(BETTER * least, GOOD))
    return next(enough, usual) if least < FOLLOWS else usual
