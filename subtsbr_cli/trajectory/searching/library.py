"""What a search may choose from, and how it makes one system from another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from subtsbr_cli.model.forms import forms_in
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import System
from subtsbr_cli.terms.term import Term

Structure: TypeAlias = tuple[Law, ...]
"""A system's laws, which are all that sets it apart from the others in a search."""


@dataclass(frozen=True)
class LawBasis:
    """The candidates for one law."""

    complexities: Mapping[Term, float]
    """Of each candidate, in the order in which terms are written."""
    threshold: float | None = None
    barred: frozenset[Term] = frozenset()
    """The terms of the law's known part, and those that the user excluded."""
    arguments: tuple[str, ...] = ()
    """What forms from outside the basis may read. There are none unless the basis is `auto`."""

    @cached_property
    def _positions(self) -> dict[Term, int]:
        return {term: position for position, term in enumerate(self.complexities)}

    @property
    def simplest_first(self) -> list[Term]:
        return sorted(self.complexities, key=self.complexities.__getitem__)

    def in_order(self, terms: Iterable[Term]) -> tuple[Term, ...]:
        """So that a set of terms makes only one law. Forms come last."""
        positions = self._positions

        def rank(term: Term) -> tuple[int, str]:
            return (positions[term], "") if term in positions else (len(positions), str(term))

        return tuple(sorted(terms, key=rank))


def with_terms(laws: Structure, place: int, terms: tuple[Term, ...]) -> Structure:
    return (*laws[:place], replace(laws[place], terms=terms), *laws[place + 1 :])


def term_count(laws: Structure) -> int:
    return sum(len(law.terms) for law in laws)


def with_laws(blank: System, laws: Structure) -> System:
    """`blank` has no discovered terms. The constants inside these ones join its parameters."""
    parameters = dict(blank.parameters)
    for form in forms_in(laws):
        parameters |= form.constants
    return replace(blank, laws=laws, parameters=parameters)
