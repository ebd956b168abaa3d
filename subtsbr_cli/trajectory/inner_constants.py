"""The constants that the search put inside terms, named and written as numbers."""

import math
from collections.abc import Mapping
from itertools import count

from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Number, Symbol
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.posterior import Posterior
from subtsbr_cli.trajectory.system import INNER, SHARED, Values

# A constant is written to at least this many digits, and to this many more than its deviation has
# when all else is fixed, so that the written law solves as the fitted one does.
LEAST_DIGITS, MOST_DIGITS, SPARE_DIGITS = 4, 12, 1


def inner_names(posterior: Posterior) -> dict[str, str]:
    """c1, c2 and so on for the chosen model's constants, passing over the user's own names."""
    declared = posterior.shooting.system.names.declared
    free = (name for number in count(1) if (name := f"c{number}") not in declared)
    laws = posterior.shooting.system.laws
    terms = (laws[law].terms[term] for law, term in posterior.fit.model.weights)
    return {name: next(free) for term in terms for name in term.symbols if name.startswith(INNER)}


def digits_of(posterior: Posterior) -> dict[str, int]:
    precisions = dict(zip(posterior.keys, posterior.regression.hessian.diagonal(), strict=True))
    sharpness = {
        name: abs(posterior.fit.values[name, SHARED]) * precisions[name, SHARED] ** 0.5
        for name in inner_names(posterior)
    }
    return {
        name: min(
            max(math.ceil(math.log10(max(one, 1.0))) + SPARE_DIGITS, LEAST_DIGITS), MOST_DIGITS
        )
        for name, one in sharpness.items()
    }


def _replaced(term: Term, replacements: Mapping[str, Expression]) -> Term:
    return (
        Term.from_expression(ex.substitute(term.expression, replacements)) if replacements else term
    )


def with_numbers(term: Term, values: Values, digits: Mapping[str, int]) -> Term:
    inner = (name for name in term.symbols if name.startswith(INNER))
    return _replaced(
        term,
        {
            name: Number(float(f"{values[name, SHARED]:.{digits.get(name, LEAST_DIGITS)}g}"))
            for name in inner
        },
    )


def with_names(term: Term, names: Mapping[str, str]) -> str | None:
    """None for a term that has no such constant."""
    replacements: dict[str, Expression] = {
        name: Symbol(names[name]) for name in term.symbols if name in names
    }
    return str(_replaced(term, replacements)) if replacements else None
