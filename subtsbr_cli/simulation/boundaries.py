"""The domain of a PDE and the conditions on its edges."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.scenario import Source, Space
from subtsbr_cli.simulation.signals import RANGE_TOLERANCE, Samples, check_covered

# A last point repeats the first if they differ by less than this share of a step between points.
REPEAT_SHARE = 0.25
# Samples copied from the far side of a periodic domain: enough for a spline to forget its ends.
WRAP_POINTS = 8
# Samples cover a period if the gap across its ends is at most this many of their widest steps.
MAX_WRAP_GAP = 1.5

Edges = tuple[dict[str, Source], dict[str, Source]]


def space_orders(system: System) -> dict[str, int]:
    """The highest space derivative of each state that has any."""
    orders: dict[str, int] = {}
    for state, (_, order) in map(system.names.split, system.symbols):
        if order and state in system.states:
            orders[state] = max(order, orders.get(state, 0))
    return orders


def period_of(x: Floats, fields: list[Floats]) -> float:
    """The period of samples whose last point either repeats the first or stops a step short."""
    first, second, penultimate, last = (
        np.concatenate([field[:, place] for field in fields]) for place in (0, 1, -2, -1)
    )
    step = min(np.nansum(np.abs(second - first)), np.nansum(np.abs(last - penultimate)))
    repeats = np.nansum(np.abs(last - first)) < REPEAT_SHARE * step
    return float(np.ptp(x) * (1 if repeats else len(x) / (len(x) - 1)))


def spread_over(samples: Samples, space: Space, axis: str) -> Samples:
    """`samples`, checked to cover the domain and continued around it if it is periodic."""
    x, period = samples.x, space.right - space.left
    if x is None:
        return samples
    if space.edges is not None or period - np.ptp(x) > MAX_WRAP_GAP * np.diff(x).max(initial=0):
        check_covered(samples.name, axis, x, space.left, space.right)
        return samples
    own = np.flatnonzero(x < x[0] + period * (1 - RANGE_TOLERANCE))
    turns, places = np.divmod(np.arange(-WRAP_POINTS, len(own) + WRAP_POINTS), len(own))
    return replace(samples, x=x[places] + turns * period, values=samples.values[:, places])


def _extra_side(system: System, state: str, order: int, data: Observed) -> int:
    """The edge that takes the odd condition: the one that the highest derivative carries in."""
    names = system.names
    highest = names.derivative(state, (0, order))
    values = dict.fromkeys(system.symbols, 1.0) | {
        name: float(np.nanmean(field)) for name, field in data.values.items()
    }
    law = next(law for law in system.laws if highest in law.symbols)
    weights = [weight.mean for weight in law.equation.terms]
    with np.errstate(all="ignore"):
        up, down = (law.evaluate(values | {highest: size}, weights) for size in (1.0, 0.0))
    return int((up > down) == (order == 1))


def measured_edges(system: System, data: Observed) -> Edges:
    """Each state's value, and its slope where the order needs that too, from the data."""
    edges: Edges = ({}, {})
    for state, order in space_orders(system).items():
        if state not in data.values:
            continue
        for side, edge in enumerate(edges):
            extra = order % 2 and side == _extra_side(system, state, order, data)
            for slope in range(order // 2 + extra):
                edge[system.names.derivative(state, (0, slope))] = data.samples(state)
    return edges


def overlay(system: System, *layers: Mapping[str, Source]) -> dict[str, Source]:
    """One edge's conditions. Each state takes all of its own from the first layer that has any."""
    edge: dict[str, Source] = {}
    for state, order in space_orders(system).items():
        allowed = [system.names.derivative(state, (0, slope)) for slope in range(order)]
        options = ({name: layer[name] for name in allowed if name in layer} for layer in layers)
        edge |= next(filter(None, options), {})
    return edge


def check_edges(system: System, edges: Edges) -> None:
    """A problem with too few conditions, or too many, has no single solution."""
    names, orders = system.names, space_orders(system)
    for name in system.symbols:
        state, (in_time, in_space) = names.split(name)
        if state in system.states and in_time and in_space:
            raise InputError(
                f"The mixed derivative {name} can be solved with --boundary periodic only."
            )
    counts = {
        state: [sum(names.split(name)[0] == state for name in edge) for edge in edges]
        for state in orders
    }
    given, needed = sum(map(len, edges)), sum(orders.values())
    if given == needed and all(min(counts[state]) >= orders[state] // 2 for state in orders):
        return
    example = ",".join(
        f"{names.derivative(state, (0, slope))}=0"
        for state, order in orders.items()
        for slope in range(max(order // 2, 1))
    )
    rule = " and ".join(
        f"{order} for {state}" + (f" (at least {order // 2} on each edge)" if order > 1 else "")
        for state, order in orders.items()
    )
    raise InputError(
        f"The PDE needs boundary conditions: {rule}. There are {len(edges[0])} on the left and "
        f"{len(edges[1])} on the right. Use --boundary periodic, or --left and --right, as in "
        f"--left {example}."
    )
