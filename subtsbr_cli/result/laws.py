"""A result's equations as laws, and the choice of those that are solved together."""

from collections.abc import Sequence
from typing import TypeAlias

from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.model.law import Law, Part
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.terms.expression import Expression
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.terms.term import Term

_CHOOSE = "with --equation (in Python, equations=)"

WeightedTerms: TypeAlias = list[tuple[Term, float]]


def _known(equation: Equation, names: Names) -> Expression | None:
    return Parser(equation.known, names.resolve).parse() if equation.known else None


def known_term(equation: Equation, names: Names) -> Term | None:
    known = _known(equation, names)
    return None if known is None else Term.from_expression(known)


def terms_of(equation: Equation, names: Names, *, forms: bool = True) -> list[Term]:
    """A term for each weight. With `forms`, the constants fitted inside it keep their names."""
    texts = (weight.form if forms and weight.form else weight.term for weight in equation.terms)
    return [Term.parse(text, names) for text in texts]


def law_of(equation: Equation, names: Names, *, forms: bool = True) -> Law:
    """A term that the equation repeats is in the law once."""
    unknown = equation.solves_for or equation.target
    if names.try_split(unknown):
        unknown = names.canonical(unknown)
    left = Term.parse(equation.target, names)
    implicit = None if left == Term.of(unknown) else left
    terms = tuple(dict.fromkeys(terms_of(equation, names, forms=forms)))
    return Law(unknown, terms, _known(equation, names), implicit, equation.name, equation.where)


def solved_form(
    equation: Equation, names: Names, *, forms: bool = False
) -> tuple[WeightedTerms, WeightedTerms] | None:
    """The numerator and denominator of `solves_for`, or of the target of an explicit equation.

    Terms come in order of degree, and the denominator's first weight is positive. None means
    that the unknown is absent, or appears other than as a plain factor to the first power.
    """
    law = law_of(equation, names, forms=forms)
    if law.quotient is None:
        return None
    means = [0.0] * len(law.terms)
    for term, weight in zip(terms_of(equation, names, forms=forms), equation.terms, strict=True):
        means[law.terms.index(term)] += weight.mean

    def weighted(parts: Sequence[Part], sign: int = 1) -> WeightedTerms:
        return [
            (part.term, sign * part.sign * (1.0 if part.position is None else means[part.position]))
            for part in sorted(parts, key=lambda part: part.term.degree)
        ]

    numerator, denominator = law.quotient
    sign = -1 if weighted(denominator)[0][1] < 0 else 1
    return weighted(numerator, sign), weighted(denominator, sign)


def chosen_laws(result: Findings, wanted: Sequence[str]) -> dict[int, Law]:
    """By place in the result, the equations with the `wanted` names or targets, or else all."""
    labels = [
        equation.name or equation.solves_for or equation.target for equation in result.equations
    ]
    for label in wanted:
        if label not in labels:
            raise InputError(f"The result has no equation '{label}'. {suggest(label, labels)}")
    laws = {}
    for place, label in enumerate(labels):
        if wanted and label not in wanted:
            continue
        law = laws[place] = law_of(result.equations[place], result.variables.names)
        if law.quotient is None:
            raise InputError(
                f"The equation for {label} cannot be solved for {law.unknown}, which must appear "
                "as a plain factor to the first power. Exclude the other terms from the basis, or "
                f"choose other equations {_CHOOSE}."
            )
    return laws


def governing_law(state: str, laws: dict[int, Law], names: Names) -> int | None:
    """The place of the law that determines `state`, if any does.

    A differential law comes before an algebraic one, and a general law before a local one.
    """
    general, local, algebraic = list[int](), list[int](), list[int]()
    for place, law in laws.items():
        variable, (in_time, *in_space) = names.split(law.unknown)
        if variable != state or any(in_space):
            continue
        if in_time:
            (local if law.where else general).append(place)
        elif not law.where:
            algebraic.append(place)
    candidates = general or local or algebraic
    if len(candidates) > 1:
        raise InputError(
            f"Several equations govern {state}: {listing(laws[at].label for at in candidates)}. "
            f"Name the equations to solve {_CHOOSE}."
        )
    return candidates[0] if candidates else None
