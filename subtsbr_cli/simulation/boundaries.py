"""The domain of a PDE and the conditions on its edges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.estimates import Estimates
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.scenario import AtStart, Source, Space
from subtsbr_cli.simulation.signals import RANGE_TOLERANCE, Samples, check_covered, grid_shape
from subtsbr_cli.terms.expression import ZERO
from subtsbr_cli.terms.names import Names

# A last point repeats the first if they differ by less than this share of a step between points.
REPEAT_SHARE = 0.25
# Samples copied from the far side of a periodic domain: enough for a spline to forget its ends.
WRAP_POINTS = 8
# Samples cover a period if the gap across its ends is at most this many of their widest steps.
MAX_WRAP_GAP = 1.5

# The options that give the conditions at the low and high ends of each space axis.
SIDES = (("left", "right"), ("bottom", "top"))

Edges = tuple[dict[str, Source], dict[str, Source]]
"""Those at the two ends of one axis."""


def normal_derivative(names: Names, state: str, axis: int, order: int) -> str:
    return names.derivative(state, (0, *(order * (at == axis) for at in range(len(names.space)))))


def space_orders(system: System, axis: int) -> dict[str, int]:
    """The highest derivative along a space axis of each state that has any."""
    orders: dict[str, int] = {}
    for state, own in map(system.names.split, system.symbols):
        if own[axis + 1] and state in system.states:
            orders[state] = max(own[axis + 1], orders.get(state, 0))
    return orders


def settable(system: System, axis: int) -> dict[str, list[str]]:
    """For each state, what a condition at an end of this axis may prescribe, by order."""
    return {
        state: [normal_derivative(system.names, state, axis, slope) for slope in range(order)]
        for state, order in space_orders(system, axis).items()
    }


def period_of(x: Floats, profiles: Sequence[Samples], axis: int) -> float:
    """The period of samples whose last point either repeats the first or stops a step short."""
    fields = [one.values.reshape(-1, *grid_shape(one.x)) for one in profiles if one.x[axis] is x]
    first, second, penultimate, last = (
        np.concatenate([field.take(place, axis + 1).ravel() for field in fields])
        for place in (0, 1, -2, -1)
    )
    step = min(np.nansum(np.abs(second - first)), np.nansum(np.abs(last - penultimate)))
    repeats = np.nansum(np.abs(last - first)) < REPEAT_SHARE * step
    return float(np.ptp(x) * (1 if repeats else len(x) / (len(x) - 1)))


def spread_over(samples: Samples, space: Space, axes: Sequence[str]) -> Samples:
    """`samples`, checked to cover the domain and continued around it where it is periodic."""
    positions, values = list(samples.x), samples.values.reshape(-1, *grid_shape(samples.x))
    for axis, (x, extent) in enumerate(zip(samples.x, space, strict=True)):
        if x is None:
            continue
        period = extent.high - extent.low
        if not extent.periodic or period - np.ptp(x) > MAX_WRAP_GAP * np.diff(x).max(initial=0):
            check_covered(samples.name, axes[axis], x, extent.low, extent.high)
            continue
        own = np.flatnonzero(x < x[0] + period * (1 - RANGE_TOLERANCE))
        turns, places = np.divmod(np.arange(-WRAP_POINTS, len(own) + WRAP_POINTS), len(own))
        positions[axis], values = x[places] + turns * period, values.take(places, axis + 1)
    return replace(samples, x=tuple(positions), values=values.reshape(len(values), -1))


def _extra_side(
    system: System, highest: str, order: int, data: Observed, estimates: Estimates
) -> int:
    """The edge that takes the odd condition: the one that the highest derivative carries in."""
    values = dict.fromkeys(system.symbols, 1.0) | {
        name: float(np.nanmean(field)) for name, field in data.values.items()
    }
    law = next((law for law in system.laws if highest in law.symbols), None)
    if law is None:
        return 0
    weights = estimates.mean[estimates.places[law.index]]
    with np.errstate(all="ignore"):
        up, down = (law.evaluate(values | {highest: size}, weights) for size in (1.0, 0.0))
    return int((up > down) == (order == 1))


def measured_edges(system: System, axis: int, data: Observed, estimates: Estimates) -> Edges:
    """Each state's value, and its slope where the order needs that too, from the data."""
    edges: Edges = ({}, {})
    for state, allowed in settable(system, axis).items():
        if state not in data.values:
            continue
        order = len(allowed)
        highest = normal_derivative(system.names, state, axis, order)
        for side, edge in enumerate(edges):
            extra = order % 2 and side == _extra_side(system, highest, order, data, estimates)
            edge |= dict.fromkeys(allowed[: order // 2 + extra], data.samples(state))
    return edges


def zero_flux(system: System, axis: int) -> dict[str, Source]:
    """The odd derivatives vanish, as at a mirror."""
    return {name: ZERO for allowed in settable(system, axis).values() for name in allowed[1::2]}


def fixed_values(initial: Mapping[str, Source]) -> dict[str, Source]:
    return {name: AtStart(source) for name, source in initial.items()}


def overlay(system: System, axis: int, *layers: Mapping[str, Source]) -> dict[str, Source]:
    """One edge's conditions. Each state takes all of its own from the first layer that has any."""
    edge: dict[str, Source] = {}
    for allowed in settable(system, axis).values():
        options = ({name: layer[name] for name in allowed if name in layer} for layer in layers)
        edge |= next(filter(None, options), {})
    return edge


def _only_carried(system: System, axis: int, state: str, edges: Edges) -> bool:
    """Whether the state moves along the axis only with another that is zero at both its ends."""
    slope = normal_derivative(system.names, state, axis, 1)
    still = {name for name in edges[0] if edges[0][name] == edges[1].get(name) == ZERO}
    return all(
        (still - {state}) & part.term.powers.keys()
        for law in system.laws
        for part in law.numerator + law.denominator
        if slope in part.term.symbols
    )


def check_edges(system: System, axis: int, edges: Edges) -> None:
    """A problem with too few conditions, or too many, has no single solution."""
    names, orders = system.names, space_orders(system, axis)
    for name in system.symbols:
        state, own = names.split(name)
        if state in system.states and own[0] and own[axis + 1]:
            raise InputError(
                f"The mixed derivative {name} can be solved with --boundary periodic only."
            )
    counts = {
        state: [sum(names.split(name)[0] == state for name in edge) for edge in edges]
        for state in orders
    }
    given, needed = sum(map(len, edges)), sum(orders.values())
    # No flow crosses a wall, so what it only carries needs no condition there.
    spared = sum(orders[one] == 1 and _only_carried(system, axis, one, edges) for one in orders)
    if needed - spared <= given <= needed and all(
        min(counts[state]) >= orders[state] // 2 for state in orders
    ):
        return
    example = ",".join(
        f"{name}=0"
        for allowed in settable(system, axis).values()
        for name in allowed[: max(len(allowed) // 2, 1)]
    )
    rule = " and ".join(
        f"{order} for {state}" + (f" (at least {order // 2} on each edge)" if order > 1 else "")
        for state, order in orders.items()
    )
    along, (low, high) = f" along {names.space[axis]}" * (len(names.space) > 1), SIDES[axis]
    raise InputError(
        f"The PDE needs boundary conditions{along}: {rule}. There are {len(edges[0])} on the {low} "
        f"and {len(edges[1])} on the {high}. Use --boundary periodic, or --{low} and --{high}, as "
        f"in --{low} {example}."
    )
