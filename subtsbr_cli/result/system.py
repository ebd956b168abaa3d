"""A result's equations as a first-order system in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.result.solved import Part, solved_parts
from subtsbr_cli.terms.expression import Expression
from subtsbr_cli.terms.names import Names

_CHOOSE = "with --equation (in Python, equations=)"


@dataclass(frozen=True)
class Law:
    """An equation solved for `unknown`. `index` is its place in the result."""

    index: int
    equation: Equation
    unknown: str
    numerator: list[Part]
    denominator: list[Part]
    parameters: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.equation.name or self.unknown

    @property
    def symbols(self) -> tuple[str, ...]:
        parts = self.numerator + self.denominator
        return tuple(
            dict.fromkeys(
                name for part in parts for name in part.term.symbols if name not in self.parameters
            )
        )

    @property
    def delays(self) -> list[tuple[str, Expression]]:
        return [pair for part in self.numerator + self.denominator for pair in part.term.delays]

    def evaluate(self, values: Mapping[str, Any], weights: Any) -> Any:
        """`weights` holds a number or an array for each term, and then for each parameter."""
        if self.parameters:
            values = {
                **values,
                **dict(zip(self.parameters, weights[len(self.equation.terms) :], strict=True)),
            }
        top = _total(self.numerator, values, weights)
        if self.equation.solves_for is None:
            return top
        return np.divide(top, _total(self.denominator, values, weights))


def _total(parts: list[Part], values: Mapping[str, Any], weights: Any) -> Any:
    total = 0.0
    for part in parts:
        value = part.term.evaluate(values)
        if part.index is not None:
            value = weights[part.index] * value
        total = total + value if part.sign > 0 else total - value
    return total


@dataclass(frozen=True)
class System:
    names: Names
    variables: tuple[str, ...]
    """The state vector: each state, then its time derivatives below its equation's order."""
    rates: tuple[str, ...]
    """The name of each variable's time derivative."""
    laws: tuple[Law, ...]
    """Each comes after those that it reads."""
    conditions: tuple[Law, ...]
    """The other laws with a `where`, which may give boundaries or an initial state."""

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for law in self.laws for name in law.symbols))

    @property
    def states(self) -> tuple[str, ...]:
        """The states that the system determines, by differential or by algebraic laws."""
        determined = {*self.variables, *(law.unknown for law in self.laws)}
        return tuple(state for state in self.names.evolving if state in determined)

    @property
    def delayed_states(self) -> list[tuple[str, Expression]]:
        return [pair for law in self.laws for pair in law.delays if pair[0] in self.variables]

    def drivers(self, symbols: Sequence[str]) -> tuple[str, ...]:
        """Those `symbols` that come from outside: inputs, states with no law, their derivatives."""
        outside = set(self.names.measured) - set(self.states)
        return tuple(name for name in symbols if self.names.split(name)[0] in outside)

    def complete(self, values: dict[str, Any], weights: Sequence[Any]) -> None:
        """Add every law's unknown to `values`. `weights` has an entry for each equation."""
        for law in self.laws:
            values[law.unknown] = law.evaluate(values, weights[law.index])


def first_order_system(result: Findings, equations: Sequence[str] = ()) -> System:
    """The system of all the result's equations, or of those with the given names or targets."""
    names = result.variables.names
    laws = _laws(result, equations)
    chosen = [law for state in names.evolving if (law := _governing(state, laws, names))]
    variables, rates = [], []
    for law in chosen:
        state, orders = names.split(law.unknown)
        variables += [names.time_derivative(state, order) for order in range(orders[0])]
        rates += [names.time_derivative(state, order + 1) for order in range(orders[0])]
    if not variables:
        raise InputError(
            "There is no equation for a time derivative, so nothing evolves. "
            f"Discover one, such as {names.time_derivative(names.states[0], 1)}, and use that."
        )
    conditions = tuple(law for law in laws if law.equation.where and law not in chosen)
    system = System(names, tuple(variables), tuple(rates), _in_order(chosen), conditions)
    _check_reads(system)
    return system


def _laws(result: Findings, wanted: Sequence[str]) -> list[Law]:
    names = result.variables.names
    labels = [one.name or one.solves_for or one.target for one in result.equations]
    for label in wanted:
        if label not in labels:
            raise InputError(f"The result has no equation '{label}'. {suggest(label, labels)}")
    laws = []
    for index, (label, equation) in enumerate(zip(labels, result.equations, strict=True)):
        if wanted and label not in wanted:
            continue
        unknown = equation.solves_for or equation.target
        parts = solved_parts(equation, names, forms=True)
        if parts is None or names.try_split(unknown) is None:
            raise InputError(
                f"The equation for {label} cannot be solved for {unknown}, which must appear as a "
                "plain factor to the first power. Exclude the other terms from the basis, or "
                f"choose other equations {_CHOOSE}."
            )
        laws.append(Law(index, equation, names.canonical(unknown), *parts, names.parameters))
    return laws


def _governing(state: str, laws: list[Law], names: Names) -> Law | None:
    """A differential law comes before an algebraic one, and a general law before a local one."""
    own = [law for law in laws if names.split(law.unknown)[0] == state]
    differential = [
        law for law in own if law.unknown != state and not any(names.split(law.unknown)[1][1:])
    ]
    candidates = (
        [law for law in differential if not law.equation.where]
        or differential
        or [law for law in own if law.unknown == state and not law.equation.where]
    )
    if len(candidates) > 1:
        raise InputError(
            f"Several equations govern {state}: {listing(law.label for law in candidates)}. "
            f"Name the equations to solve {_CHOOSE}."
        )
    return candidates[0] if candidates else None


def _in_order(laws: list[Law]) -> tuple[Law, ...]:
    by_unknown = {law.unknown: law for law in laws}
    reads = {law.unknown: [name for name in law.symbols if name in by_unknown] for law in laws}
    try:
        return tuple(by_unknown[name] for name in TopologicalSorter(reads).static_order())
    except CycleError as error:
        circle = error.args[1][1:]
        raise InputError(
            f"The equations for {listing(circle)} each need another's value, so none can be "
            f"computed first. Exclude the terms with {circle[0]} from the basis and discover again."
        ) from None


def _check_reads(system: System) -> None:
    names = system.names
    for law in system.laws:
        for name in law.symbols:
            state, orders = names.split(name)
            if (
                state in system.states
                and names.time_derivative(state, orders[0]) not in system.variables
                and all(name != other.unknown for other in system.laws)
            ):
                raise InputError(
                    f"The equation for {law.label} reads {name}, which no equation gives. "
                    f"Exclude the terms with {name} from the basis and discover again."
                )
