"""Terms from outside the basis, whose inner constants a search fits along with the weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import Parameter, ParameterKey, Values
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.term import Term

# A constant inside a term is written to at least this many digits.
LEAST_DIGITS = 4


@dataclass(frozen=True, eq=False)
class FormTerm(Term):
    """Such as x/(c + x), with what the prior must know of it."""

    counts_as: int = 2
    """How many terms of the basis it costs as much as, so that a polynomial keeps a tie."""
    complexity: float = 1.0
    constants: Mapping[str, Parameter] = field(default_factory=dict)
    """In the order in which they appear."""


def forms_in(laws: Sequence[Law]) -> list[FormTerm]:
    return [term for law in laws for term in law.terms if isinstance(term, FormTerm)]


def constants_of(law: Law, values: Values) -> dict[str, float]:
    """The values of the constants inside a law's forms."""
    return {name: values[ParameterKey(name)] for form in forms_in([law]) for name in form.constants}


def with_numbers(term: Term, constants: Mapping[str, float]) -> Term:
    """`term` itself, if it holds none of the `constants`."""
    numbers = {name: ex.Number(constants[name]) for name in term.symbols if name in constants}
    return Term.from_expression(ex.substitute(term.expression, numbers)) if numbers else term


def rounded(value: float, digits: int = LEAST_DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def term_texts(terms: Sequence[Term], constants: Mapping[str, float]) -> list[str]:
    short = {name: rounded(value) for name, value in constants.items()}
    return [str(with_numbers(term, short)) for term in terms]
