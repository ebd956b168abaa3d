"""An equation solved for what it determines, as a numerator over a denominator."""

from dataclasses import dataclass
from typing import TypeAlias

from subtsbr_cli.result.model import Equation
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.terms.term import Term

WeightedTerms: TypeAlias = list[tuple[Term, float]]


@dataclass(frozen=True)
class Part:
    """`sign` times `term`, times the equation's weight at `index`. The target has no weight."""

    term: Term
    sign: int
    index: int | None


def known_term(equation: Equation, names: Names) -> Term | None:
    return (
        Term.from_expression(Parser(equation.known, names.resolve).parse())
        if equation.known
        else None
    )


def solved_parts(
    equation: Equation, names: Names, *, forms: bool = False
) -> tuple[list[Part], list[Part]] | None:
    """Write `target - known - sum(weight * term) = 0` as `unknown * denominator - numerator = 0`.

    With `forms`, the constants inside terms keep their names.
    """
    unknown = Term.parse(equation.solves_for or equation.target, names)
    if unknown.degree != 1 or len(unknown.symbols) != 1:
        return None
    parts = [Part(Term.parse(equation.target, names), 1, None)] + [
        Part(Term.parse((forms and weight.form) or weight.term, names), -1, index)
        for index, weight in enumerate(equation.terms)
    ]
    if (known := known_term(equation, names)) is not None:
        parts.append(Part(known, -1, None))
    numerator, denominator = [], []
    for part in parts:
        rest = Term(tuple(pair for pair in part.term.factors if pair not in unknown.factors))
        if unknown.symbols[0] in rest.symbols:
            return None
        if rest == part.term:
            numerator.append(Part(rest, -part.sign, part.index))
        else:
            denominator.append(Part(rest, part.sign, part.index))
    return (numerator, denominator) if denominator else None


def solved_form(equation: Equation, names: Names) -> tuple[WeightedTerms, WeightedTerms] | None:
    """The numerator and denominator of `solves_for`, or of the target of an explicit equation.

    Terms come in order of degree, and the denominator's first weight is positive. None means
    that the unknown is absent, or appears other than as a plain factor to the first power.
    """
    parts = solved_parts(equation, names)
    if parts is None:
        return None
    numerator, denominator = (
        [
            (
                part.term,
                part.sign * (1.0 if part.index is None else equation.terms[part.index].mean),
            )
            for part in sorted(side, key=lambda part: part.term.degree)
        ]
        for side in parts
    )
    sign = -1 if denominator[0][1] < 0 else 1
    return (
        [(term, sign * weight) for term, weight in numerator],
        [(term, sign * weight) for term, weight in denominator],
    )
