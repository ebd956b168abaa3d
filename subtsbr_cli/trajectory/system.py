"""The equations to be solved together: their variables, candidate terms and given parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.terms.expression import Expression
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term

SHARED, PLAIN = -1, -1
INNER = "#"
"""Starts the name of a constant that the search itself put inside a term."""

Key: TypeAlias = tuple[int, int] | tuple[str, int]
"""A fitted quantity: a weight (law, term), or a parameter (name, run or `SHARED`)."""
Values: TypeAlias = Mapping[Key, float]


class Model(NamedTuple):
    """Which terms each law holds."""

    supports: tuple[Support, ...]
    left_sides: tuple[int, ...]
    """For an implicit law, the term whose weight is 1. `PLAIN` is the derivative itself."""

    @property
    def weights(self) -> list[tuple[int, int]]:
        return [(law, term) for law, support in enumerate(self.supports) for term in support]

    def with_support(self, law: int, support: Support) -> "Model":
        return self._replace(supports=(*self.supports[:law], support, *self.supports[law + 1 :]))

    def adding(self, law: int, term: int) -> "Model":
        return self.with_support(law, tuple(sorted({*self.supports[law], term})))

    def without(self, law: int, term: int) -> "Model":
        return self.with_support(law, tuple(one for one in self.supports[law] if one != term))


@dataclass(frozen=True)
class Law:
    """One equation. Its `unknown` is the rate of the variable at `position`."""

    unknown: str
    position: int
    terms: list[Term]
    costs: list[float]
    """What each term adds to a model's score."""
    threshold: float | None = None
    known: Expression | None = None
    given: frozenset[Term] = frozenset()
    """The terms of `known`, and those that the user excluded."""
    arguments: tuple[str, ...] = ()
    """What other forms may read, if the basis is `auto`."""
    base_cost: float = 0.0
    """Of a term of degree 0."""
    size: int = 0
    """How many of `terms` are the basis. The rest are the search's own."""

    def include(self, term: Term, cost: float) -> int:
        """The place of a term that the search has thought of, which is added if it is new."""
        if term not in self.terms:
            self.terms.append(term)
            self.costs.append(cost)
        place = self.terms.index(term)
        if place >= self.size:
            self.costs[place] = cost
        return place


@dataclass(frozen=True)
class System:
    names: Names
    constants: Mapping[str, float]
    variables: tuple[str, ...]
    """Each state, then its time derivatives below its equation's order."""
    measured: tuple[str, ...]
    laws: tuple[Law, ...]
    signals: tuple[tuple[str, bool], ...] = ()
    """The columns that are read rather than solved for, and whether each is read with a delay."""
    parameters: dict[str, Parameter] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def discrete(self) -> bool:
        return self.names.discrete

    @property
    def columns(self) -> list[str]:
        """Those of the table that it reads."""
        return list(dict.fromkeys([*self.measured, *(name for name, _ in self.signals)]))

    @property
    def empty(self) -> Model:
        return Model(((),) * len(self.laws), (PLAIN,) * len(self.laws))

    def forms_in(self, model: Model) -> list[tuple[int, int]]:
        """Its weights whose terms the search added to the basis."""
        return [(law, term) for law, term in model.weights if term >= self.laws[law].size]
