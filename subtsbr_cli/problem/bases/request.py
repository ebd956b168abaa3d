"""What a basis generator is given, and the factors that it starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from subtsbr_cli.config.schema import Basis, Variables
from subtsbr_cli.errors import InputError
from subtsbr_cli.terms.term import Term


@dataclass(frozen=True)
class BasisRequest:
    basis: Basis
    variables: Variables
    target: Term

    def listed_factors(self) -> list[Term] | None:
        """The factors under `of`, if it is given. A listed 1 adds nothing."""
        if self.basis.of is None:
            return None
        terms = parse_terms("of", self.basis.of, self.variables)
        return [term for term in dict.fromkeys(terms) if term.factors]

    def plain_factors(self) -> list[Term]:
        """States, inputs, and time derivatives below the target's order."""
        names = self.variables.names
        _, orders = names.split(self.target.symbols[0])
        slower = [
            names.time_derivative(state, order)
            for order in range(1, orders[0])
            for state in names.evolving
        ]
        factors = [Term.of(name) for name in (*names.measured, *names.hidden, *slower)]
        return [factor for factor in factors if factor != self.target]

    def space_derivatives(self) -> list[Term]:
        """Of the states, lowest order first. An algebraic law takes none of its own variable."""
        names, highest = self.variables.names, self.basis.max_derivative
        every = product(range(highest, -1, -1), repeat=len(names.space))
        allowed = [orders for orders in every if 0 < sum(orders) <= highest]
        return [
            Term.of(names.derivative(state, (0, *orders)))
            for orders in sorted(allowed, key=sum)
            for state in names.states
            if Term.of(state) != self.target
        ]


def parse_terms(key: str, texts: Sequence[str], variables: Variables) -> list[Term]:
    try:
        return [Term.parse(text, variables.names) for text in texts]
    except InputError as error:
        raise InputError(f"basis.{key}: {error}") from None


def check_count(count: int, limit: int) -> None:
    if count > limit:
        shown = f"{count:,}" if count < 10**15 else "over 10^15"
        raise InputError(
            f"basis: this makes {shown} terms, and the limit is {limit:,}. "
            "Lower the degree or harmonics, or list fewer factors under 'of'."
        )
