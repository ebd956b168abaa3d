"""The conditions on a PDE's edges: the user's, then the discovered laws, then `--boundary`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import System
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.evaluation import parameters_by_name, weights_by_law
from subtsbr_cli.simulation import SIDES
from subtsbr_cli.simulation.scenario import AtStart, Scenario, Source
from subtsbr_cli.terms.condition import Condition
from subtsbr_cli.terms.expression import ZERO
from subtsbr_cli.terms.names import Names

Edges: TypeAlias = tuple[dict[str, Source], dict[str, Source]]
"""The conditions at the two ends of one axis."""
Place: TypeAlias = Sequence[float]
"""A time, and a position along each space axis."""


def centre_of(scenario: Scenario) -> list[float]:
    return [(extent.low + extent.high) / 2 for extent in scenario.space]


def _holds(law: Law, system: System, place: Place) -> bool:
    condition = Condition.parse(law.where or "")
    values = {**system.constants, **dict(zip(system.names.axes, place, strict=True))}
    return values.keys() >= set(condition.names) and bool(np.all(condition.holds(values)))


def conditions_at(system: System, inside: Place, outside: Place) -> dict[str, Law]:
    """The laws whose `where` holds at one place and not at the other, by what they give."""
    laws: dict[str, Law] = {}
    for law in system.conditions:
        if _holds(law, system, inside) and not _holds(law, system, outside):
            if law.unknown in laws:
                raise InputError(
                    f"Both {laws[law.unknown].label} and {law.label} give {law.unknown} in the "
                    "same place. Name the equations to use with --equation."
                )
            laws[law.unknown] = law
    return laws


def _normal_derivative(names: Names, state: str, axis: int, order: int) -> str:
    orders = [0] * len(names.axes)
    orders[axis + 1] = order
    return names.derivative(state, tuple(orders))


def settable(system: System, axis: int) -> dict[str, list[str]]:
    """For each state, what a condition at an end of this axis may prescribe, by order.

    Those are the normal derivatives below the highest that the laws read.
    """
    highest: dict[str, int] = {}
    for state, orders in map(system.names.split, system.symbols):
        if orders[axis + 1] and state in system.states:
            highest[state] = max(orders[axis + 1], highest.get(state, 0))
    return {
        state: [_normal_derivative(system.names, state, axis, order) for order in range(count)]
        for state, count in highest.items()
    }


def _inflow_side(estimate: Estimate, highest: str, order: int, data: RunData) -> int:
    """The edge that takes an odd order's extra condition: where that derivative carries in."""
    system = estimate.system
    values = dict.fromkeys(system.symbols, 1.0) | parameters_by_name(estimate.values)
    values |= {name: float(np.nanmean(field)) for name, field in data.measured.items()}
    values |= system.constants
    law = next((law for law in system.laws if highest in law.symbols), None)
    if law is None:
        return 0
    weights = weights_by_law(system, estimate.values)
    with np.errstate(all="ignore"):
        up, down = (system.evaluate(values | {highest: size}, weights) for size in (1.0, 0.0))
    return int((up[law.unknown] > down[law.unknown]) == (order == 1))


def _measured_edges(estimate: Estimate, axis: int, data: RunData) -> Edges:
    """Each state's value, and its slope where the order needs that too, from the data."""
    edges: Edges = ({}, {})
    for state, allowed in settable(estimate.system, axis).items():
        if state not in data.measured:
            continue
        order = len(allowed)
        counts = [order // 2] * 2
        if order % 2:
            highest = _normal_derivative(estimate.system.names, state, axis, order)
            counts[_inflow_side(estimate, highest, order, data)] += 1
        for edge, count in zip(edges, counts, strict=True):
            edge |= dict.fromkeys(allowed[:count], data)
    return edges


def _default_edges(scenario: Scenario, axis: int, boundary: str | None, given: Edges) -> Edges:
    edge: dict[str, Source] = {}
    if boundary == "zero-flux":
        # The odd derivatives vanish, as at a mirror.
        for allowed in settable(scenario.system, axis).values():
            edge |= dict.fromkeys(allowed[1::2], ZERO)
    elif boundary == "fixed":
        edge = {name: AtStart(source) for name, source in scenario.initial.items()}
    elif scenario.data and (boundary == "data" or not any(given)):
        return _measured_edges(scenario.estimate, axis, scenario.data)
    return edge, edge


def overlay(system: System, axis: int, *layers: Mapping[str, Source]) -> dict[str, Source]:
    """One edge's conditions. Each state takes all of its own from the first layer that has any."""
    edge: dict[str, Source] = {}
    for allowed in settable(system, axis).values():
        options = ({name: layer[name] for name in allowed if name in layer} for layer in layers)
        edge |= next(filter(None, options), {})
    return edge


def _only_carried(system: System, axis: int, state: str, edges: Edges) -> bool:
    """Whether the state moves along the axis only with another that is zero at both its ends."""
    slope = _normal_derivative(system.names, state, axis, 1)
    still = {name for name in edges[0] if edges[0][name] == edges[1].get(name) == ZERO}
    parts = (part for law in system.laws for side in law.quotient or () for part in side)
    return all(
        (still - {state}) & part.term.powers.keys() for part in parts if slope in part.term.symbols
    )


def _is_well_posed(system: System, axis: int, edges: Edges) -> bool:
    """A state of order m needs m conditions, with at least m // 2 on each edge."""
    needed = optional = 0
    for state, allowed in settable(system, axis).items():
        if any(len(edge.keys() & allowed) < len(allowed) // 2 for edge in edges):
            return False
        needed += len(allowed)
        # No flow crosses a wall, so what it only carries needs no condition there.
        if len(allowed) == 1 and _only_carried(system, axis, state, edges):
            optional += 1
    return needed - optional <= len(edges[0]) + len(edges[1]) <= needed


def _check_edges(system: System, axis: int, edges: Edges) -> None:
    names = system.names
    for name in system.symbols:
        state, orders = names.split(name)
        if state in system.states and orders[0] and orders[axis + 1]:
            raise InputError(
                f"The mixed derivative {name} can be solved with --boundary periodic only."
            )
    if _is_well_posed(system, axis, edges):
        return
    rules, example = [], []
    for state, allowed in settable(system, axis).items():
        half = len(allowed) // 2
        rules.append(
            f"{len(allowed)} for {state}" + (f" (at least {half} on each edge)" if half else "")
        )
        example += [f"{name}=0" for name in allowed[: max(half, 1)]]
    along = f" along {names.space[axis]}" if len(names.space) > 1 else ""
    low, high = SIDES[axis]
    raise InputError(
        f"The PDE needs boundary conditions{along}: {' and '.join(rules)}. There are "
        f"{len(edges[0])} on the {low} and {len(edges[1])} on the {high}. Use --boundary periodic, "
        f"or --{low} and --{high}, as in --{low} {','.join(example)}."
    )


def with_edges(scenario: Scenario, boundary: str | None, given: Sequence[Edges]) -> Scenario:
    """`given` has the user's conditions for each space axis, or is empty."""
    system, space = scenario.system, list(scenario.space)
    centre = [scenario.times[-1], *centre_of(scenario)]
    for axis, extent in enumerate(scenario.space):
        if extent.periodic:
            continue
        asked = given[axis] if given else ({}, {})
        defaults, edges = _default_edges(scenario, axis, boundary, asked), []
        for side, end in enumerate((extent.low, extent.high)):
            on_edge = [*centre[: axis + 1], end, *centre[axis + 2 :]]
            discovered = {} if boundary else conditions_at(system, on_edge, centre)
            edges.append(overlay(system, axis, asked[side], discovered, defaults[side]))
        low, high = edges
        _check_edges(system, axis, (low, high))
        space[axis] = replace(extent, edges=(low, high))
    return replace(scenario, space=tuple(space))
