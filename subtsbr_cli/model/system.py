"""Laws that are solved together, with all that is needed to evaluate them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, Literal, NamedTuple, TypeAlias

from subtsbr_cli.model.law import Law, weight_symbol
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression, Number
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term

Interpolation: TypeAlias = Literal["hold", "linear", "cubic"]

# sign() turns over this share of its argument's usual size. See `System.with_smooth_signs`.
SIGN_WIDTH_SHARE = 0.005


@dataclass(frozen=True)
class Parameter:
    low: float = -math.inf
    high: float = math.inf
    guess: float | None = None
    per_run: bool = False
    lag: bool = False


class Input(NamedTuple):
    """A column that is read between its samples, rather than solved for."""

    name: str
    delayed: bool = False
    interpolation: Interpolation = "cubic"


class WeightKey(NamedTuple):
    """The weight of a term in the law at this place among a system's laws."""

    law: int
    term: Term


class ParameterKey(NamedTuple):
    name: str
    run: int | None = None
    """None if all runs share the value."""


Key: TypeAlias = WeightKey | ParameterKey
"""Names one fitted number."""
Values: TypeAlias = Mapping[Key, float]


@dataclass(frozen=True, eq=False)
class System:
    """A model's structure. Its numbers are `Values`, which are kept apart from it."""

    names: Names
    laws: tuple[Law, ...]
    """At most one for each state. It gives a time derivative, or else the state itself."""
    constants: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)
    """The starting values that are given, rather than fitted."""
    measured: tuple[str, ...] = ()
    """The variables that have readings."""
    inputs: tuple[Input, ...] = ()
    sign_widths: Mapping[Expression, float] = field(default_factory=dict)
    """See `with_smooth_signs`."""
    conditions: tuple[Law, ...] = ()
    """Further laws with a `where`, which may give a field's edges or its start. Their places follow
    those of `laws`."""

    @property
    def discrete(self) -> bool:
        return self.names.discrete

    @cached_property
    def _chains(self) -> list[list[str]]:
        """For each law, its state and that state's time derivatives up to the unknown."""
        chains = []
        for law in self.laws:
            state, orders = self.names.split(law.unknown)
            chains.append([self.names.time_derivative(state, k) for k in range(orders[0] + 1)])
        return chains

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The state that each law determines."""
        return tuple(chain[0] for chain in self._chains)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The state vector: each state, then its time derivatives below its law's order."""
        return tuple(name for chain in self._chains for name in chain[:-1])

    @cached_property
    def rates(self) -> tuple[str, ...]:
        """The name of each variable's time derivative, or of its next value in a map."""
        return tuple(name for chain in self._chains for name in chain[1:])

    @cached_property
    def weights(self) -> tuple[WeightKey, ...]:
        return tuple(
            WeightKey(place, term) for place, law in enumerate(self.laws) for term in law.terms
        )

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """The names that the laws read."""
        return tuple(dict.fromkeys(name for law in self.laws for name in law.symbols))

    @property
    def delayed_states(self) -> list[tuple[str, Expression]]:
        """Each variable whose past is read, with the lag."""
        return [delay for law in self.laws for delay in law.delays if delay[0] in self.variables]

    @property
    def columns(self) -> list[str]:
        """Those of a table that it reads."""
        return list(dict.fromkeys([*self.measured, *(name for name, _, _ in self.inputs)]))

    def drivers(self, symbols: Sequence[str]) -> tuple[str, ...]:
        """Those `symbols` that come from outside: inputs, states with no law, their derivatives."""
        outside = set(self.names.measured) - set(self.states)
        known = (name for name in symbols if name not in self.parameters)
        return tuple(name for name in known if self.names.split(name)[0] in outside)

    def with_smooth_signs(self, expression: Expression) -> Expression:
        """`expression` with tanh(a / width) in place of each sign(a) that has a width.

        A jump has no slope to fit by, and a solver cannot follow a state that sticks at one.
        """
        if not (self.sign_widths and isinstance(expression, Apply)):
            return expression
        arguments = [self.with_smooth_signs(argument) for argument in expression.arguments]
        if expression.operation == "sign" and expression.arguments[0] in self.sign_widths:
            steepness = Number(1 / self.sign_widths[expression.arguments[0]])
            return ex.apply("tanh", ex.apply("*", arguments[0], steepness))
        return ex.apply(expression.operation, *arguments)

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The places of the laws, each after those that it reads. Raises `CycleError`."""
        places = {law.unknown: place for place, law in enumerate(self.laws)}
        reads = {
            place: [places[name] for name in law.symbols if name in places]
            for place, law in enumerate(self.laws)
        }
        return tuple(TopologicalSorter(reads).static_order())

    @cached_property
    def right_sides(self) -> tuple[Expression, ...]:
        """What each law's unknown equals, as it is evaluated."""
        return tuple(self.with_smooth_signs(law.right_side) for law in self.laws)

    def evaluate(
        self,
        values: Mapping[str, Any],
        weights: Sequence[Sequence[Any]],
        rules: Mapping[str, Callable[..., Any]] = ex.MODEL_RULES,
    ) -> dict[str, Any]:
        """`values`, with the constants and every law's unknown added.

        `values` gives the variables, parameters, inputs and axes. `weights` has, for each law, a
        weight for each term. Any of these may be arrays that broadcast together.
        """
        found = {**self.constants, **values}
        for place in self.order:
            own = {weight_symbol(position): size for position, size in enumerate(weights[place])}
            unknown = self.laws[place].unknown
            found[unknown] = ex.evaluate(self.right_sides[place], found | own, rules)
        return found
