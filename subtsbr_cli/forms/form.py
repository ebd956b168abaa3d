"""What a family of forms is given, and what it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression, Number, Symbol
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.terms.term import Term

# A variable counts as never negative if it dips below zero by under this share of its range.
NOISE_DIP = 0.05
# It stands far from zero if that is this many of its ranges away.
FAR_FROM_ZERO = 1.5


@dataclass(frozen=True)
class Argument:
    """A variable that a form may read, and the range of its values."""

    name: str
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def size(self) -> float:
        return max(-self.low, self.high)

    @property
    def positive(self) -> bool:
        """Zero included."""
        return self.low > -NOISE_DIP * self.width

    @property
    def changes_sign(self) -> bool:
        return min(-self.low, self.high) > NOISE_DIP * self.width

    @property
    def centre(self) -> float:
        """Zero, or a round number within the range if that is far from zero."""
        middle = (self.low + self.high) / 2
        if abs(middle) <= FAR_FROM_ZERO * self.width:
            return 0.0
        return round(middle, 1 - math.ceil(math.log10(self.width)))

    @property
    def term(self) -> Term:
        return Term.of(self.name)


@dataclass(frozen=True)
class Scope:
    """What the forms of one equation may read."""

    arguments: Sequence[Argument]
    rates: Sequence[str] = ()
    """The derivatives of the inputs."""
    time: Argument | None = None
    """Only if so much is unexplained that something unrecorded may drive the system."""
    step: float = 1.0
    """The usual time between samples."""

    @cached_property
    def factors(self) -> tuple[Term, ...]:
        """The low monomials that a form may be multiplied by."""
        return (Term(), *(argument.term for argument in self.arguments))

    def factors_without(self, argument: Argument) -> list[Term]:
        return [term for term in self.factors if term != argument.term]

    def squares_without(self, argument: Argument) -> list[Term]:
        return [other.term**2 for other in self.arguments if other != argument]


@cache
def _parsed(text: str) -> Expression:
    return ex.substitute(Parser(text, Symbol).parse(), {"pi": Number(math.pi)})


@dataclass(frozen=True)
class Form:
    """A candidate term that is not a low monomial, and may have constants to fit inside it."""

    text: str
    """An expression in the keys of `names` and `constants`."""
    names: Mapping[str, str | float]
    """Each stands for a variable, or for a number that is not fitted."""
    constants: Mapping[str, Floats] = field(default_factory=dict)
    """An ascending grid for each. A fit stays within it."""
    factors: Sequence[Term] = (Term(),)
    """The form is tried times each of these."""
    length: float = 1.0
    """In the degrees of a monomial that is about as plausible."""
    usual: Term | None = None
    """A factor that belongs to the form as people write it, and so adds nothing to its length."""
    terms: int = 2
    """It costs what this many terms do, so that a polynomial keeps a tie."""

    def evaluate(self, variables: Mapping[str, Floats], constants: Mapping[str, Floats]) -> Floats:
        values = {
            key: variables[meaning] if isinstance(meaning, str) else meaning
            for key, meaning in self.names.items()
        }
        return np.asarray(ex.evaluate(_parsed(self.text), {**values, **constants}, ex.MODEL_RULES))

    def term(self, factor: Term, constants: Mapping[str, str]) -> Term:
        """`factor` times the form, with these names for its constants."""
        nodes = {
            key: Symbol(meaning) if isinstance(meaning, str) else Number(meaning)
            for key, meaning in {**self.names, **constants}.items()
        }
        whole = _tidied(ex.substitute(_parsed(self.text), nodes))
        if isinstance(whole, Apply) and whole.operation == "/" and whole.arguments[0] == ex.ONE:
            return Term.from_expression(ex.apply("/", factor.expression, whole.arguments[1]))
        return factor * Term.from_expression(whole)


def _tidied(node: Expression) -> Expression:
    """Without factors and powers of 1, or shifts of 0."""
    if not isinstance(node, Apply):
        return node
    arguments = tuple(map(_tidied, node.arguments))
    if node.operation == "*":
        return ex.multiply(*arguments)
    if (node.operation, arguments[-1]) in (("-", ex.ZERO), ("^", ex.ONE)):
        return arguments[0]
    return ex.apply(node.operation, *arguments)
