"""The one term type, used for parsing, evaluation, units, printing and simulation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_POWER
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression, Number, Symbol
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.terms.writing import written


@dataclass(frozen=True)
class Factor:
    """A name, or any expression that is not a product of whole powers, with its written form."""

    expression: Expression
    text: str = field(compare=False)

    def raised(self, power: int, *, alone: bool) -> str:
        """The factor's text within a product, bracketed where precedence demands."""
        node = self.expression
        is_call = isinstance(node, Apply) and node.operation in (*ex.FUNCTIONS, "delay")
        atomic = is_call or isinstance(node, Symbol)
        base = self.text if atomic or (alone and power == 1) else f"({self.text})"
        return base if power == 1 else f"{base}^{power}"


@dataclass(frozen=True, eq=False)
class Term:
    """A product of whole powers of factors. Terms that differ only in order are equal."""

    factors: tuple[tuple[Factor, int], ...] = ()

    @classmethod
    def of(cls, name: str) -> Term:
        return cls(((Factor(Symbol(name), name), 1),))

    @classmethod
    def product(cls, factors: Iterable[tuple[Factor, int]]) -> Term:
        powers: dict[Factor, int] = {}
        for factor, power in factors:
            powers[factor] = powers.get(factor, 0) + power
        return cls(tuple((factor, power) for factor, power in powers.items() if power))

    @classmethod
    def parse(cls, text: str, names: Names) -> Term:
        parser = Parser(text, names.resolve)
        whole = parser.parse()
        if whole == ex.ONE:
            return cls()
        if not ex.symbols(whole):
            raise InputError(f"The term '{text}' holds no variable. The constant term is '1'.")
        term = cls.product(
            (Factor(node, node.name if isinstance(node, Symbol) else parser.written[node]), power)
            for node, power in _factorised(whole)
        )
        if term.degree > MAX_POWER:
            raise InputError(f"The term '{text}' is past degree {MAX_POWER}. Lower its powers.")
        return term

    @classmethod
    def from_expression(cls, expression: Expression) -> Term:
        parts = [] if expression == ex.ONE else _factorised(expression)
        return cls.product((Factor(node, written(node)), power) for node, power in parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __mul__(self, other: Term) -> Term:
        return Term.product(self.factors + other.factors)

    def __pow__(self, exponent: int) -> Term:
        return Term.product((factor, power * exponent) for factor, power in self.factors)

    def __str__(self) -> str:
        alone = len(self.factors) == 1
        return "*".join(factor.raised(power, alone=alone) for factor, power in self.factors) or "1"

    @cached_property
    def _key(self) -> frozenset[tuple[Factor, int]]:
        return frozenset(self.factors)

    @property
    def powers(self) -> dict[str, int]:
        """The `factors` of the JSON result."""
        return {factor.text: power for factor, power in self.factors}

    @cached_property
    def degree(self) -> int:
        return sum(power for _, power in self.factors)

    @cached_property
    def expression(self) -> Expression:
        parts = (ex.power(factor.expression, power) for factor, power in self.factors)
        return reduce(ex.multiply, parts, ex.ONE)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        return ex.symbols(self.expression)

    @cached_property
    def delays(self) -> tuple[tuple[str, Expression], ...]:
        return tuple(ex.delays(self.expression))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """An array, or a scalar where the term is constant."""
        return ex.evaluate(self.expression, values)


def _factorised(expression: Expression) -> list[tuple[Expression, int]]:
    """Its factors with their powers. A product that has a number as a factor stays whole."""
    parts = _flatten(expression, 1)
    return parts if all(ex.symbols(node) for node, _ in parts) else [(expression, 1)]


def _flatten(node: Expression, power: int) -> list[tuple[Expression, int]]:
    match node:
        case Apply("*", (left, right)):
            return _flatten(left, power) + _flatten(right, power)
        case Apply("^", (base, Number(exponent))) if exponent >= 1 and exponent.is_integer():
            return _flatten(base, power * int(exponent))
    return [(node, power)]
