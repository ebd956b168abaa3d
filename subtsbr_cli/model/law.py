"""One equation: a weighted sum of terms, solved for the quantity that it determines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Symbol
from subtsbr_cli.terms.term import Term


class Part(NamedTuple):
    """`sign` times `term`, times the law's weight at `position`, if it has one."""

    term: Term
    sign: int
    position: int | None


class Quotient(NamedTuple):
    numerator: tuple[Part, ...]
    denominator: tuple[Part, ...]


def weight_symbol(position: int) -> str:
    """What stands for a weight in a law's right side. No user's name can begin this way."""
    return f"@{position}"


def without_unknown(term: Term, unknown: str) -> Term | None:
    """`term` with a plain factor `unknown` taken out. None if it holds that in any other way."""
    if unknown not in term.symbols:
        return term
    rest = Term(tuple(pair for pair in term.factors if pair not in Term.of(unknown).factors))
    return None if unknown in rest.symbols else rest


@dataclass(frozen=True)
class Law:
    """The equation  left = known + Σ weight[j] terms[j].

    The left side is usually the `unknown` itself, such as `x_t`. An implicit law has the unknown
    as a factor of several terms. Either kind is solved as  unknown = numerator / denominator.
    """

    unknown: str
    terms: tuple[Term, ...] = ()
    known: Expression | None = None
    left: Term | None = None
    """The term whose weight is 1, unless that is the unknown."""
    name: str | None = None
    where: str | None = None
    """The condition under which it holds, such as an edge of a field."""

    def __hash__(self) -> int:
        # A search looks laws up thousands of times, and a frozenset remembers its hash.
        return hash(self._identity)

    @cached_property
    def _identity(self) -> frozenset[object]:
        return frozenset({self.unknown, self.terms, self.left})

    @property
    def label(self) -> str:
        return self.name or self.unknown

    @property
    def left_side(self) -> Term:
        return self.left or Term.of(self.unknown)

    @cached_property
    def quotient(self) -> Quotient | None:
        """None if the unknown is absent, or is other than a plain factor to the first power."""
        parts = [Part(self.left_side, 1, None)]
        parts += [Part(term, -1, position) for position, term in enumerate(self.terms)]
        if self.known is not None:
            parts.append(Part(Term.from_expression(self.known), -1, None))
        numerator, denominator = [], []
        for term, sign, position in parts:
            rest = without_unknown(term, self.unknown)
            if rest is None:
                return None
            if rest == term:
                numerator.append(Part(rest, -sign, position))
            else:
                denominator.append(Part(rest, sign, position))
        return Quotient(tuple(numerator), tuple(denominator)) if denominator else None

    @cached_property
    def denominator(self) -> Expression:
        assert self.quotient
        return _total(self.quotient.denominator)

    @cached_property
    def right_side(self) -> Expression:
        """What the unknown equals, with a `weight_symbol` for each weight."""
        assert self.quotient
        numerator = _total(self.quotient.numerator)
        if self.denominator == ex.ONE:
            return numerator
        return ex.apply("/", numerator, self.denominator)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """The names that the right side reads, parameters and constants included."""
        weights = set(map(weight_symbol, range(len(self.terms))))
        return tuple(name for name in ex.symbols(self.right_side) if name not in weights)

    @cached_property
    def delays(self) -> list[tuple[str, Expression]]:
        return ex.delays(self.right_side)


def _total(parts: Sequence[Part]) -> Expression:
    """Summed by halves, so that a law of many terms is not nested too deep to evaluate."""
    if not parts:
        return ex.ZERO
    if len(parts) > 1:
        half = (len(parts) + 1) // 2
        return ex.add(_total(parts[:half]), _total(parts[half:]))
    term, sign, position = parts[0]
    value = term.expression
    if position is not None:
        value = ex.multiply(Symbol(weight_symbol(position)), value)
    return value if sign > 0 else ex.apply("neg", value)
