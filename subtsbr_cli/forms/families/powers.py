"""Higher powers, real powers, roots and reciprocals, about zero or a fitted origin."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.forms.form import NOISE_DIP, Argument, Form, Scope
from subtsbr_cli.problem.bases.monomials import products
from subtsbr_cli.terms.term import Term

EXPONENTS = np.array(
    [-4, -3, -2.2, -1.5, -0.8, -0.3, 0.15, 0.35, 0.6, 0.8, 1.2, 1.6, 2.4, 3.4, 4.5, 6]
)
POSITIVE_EXPONENTS = EXPONENTS[EXPONENTS > 0]
# An origin lies from just inside the range, where noise can put it, to this many ranges outside.
OFFSETS = np.concatenate([[-NOISE_DIP / 2, 0.0], np.geomspace(0.01, 3, 7)])
# Every monomial of degree 4 is tried in this many variables. More would give too many.
QUARTIC_VARIABLES = 4


def _higher_monomials(scope: Scope) -> Form:
    variables = [argument.term for argument in scope.arguments]
    monomials = products(variables[:QUARTIC_VARIABLES], [], 4, QUARTIC_VARIABLES**4)
    quartics = [term for term in monomials if term.degree == 4]
    return Form("1", {}, factors=[*quartics, *(term**5 for term in variables)], length=0)


def _about_zero(argument: Argument, scope: Scope) -> Iterator[Form]:
    v, others = {"v": argument.name}, scope.factors_without(argument)
    if argument.positive:
        yield Form("sqrt(v)", v, factors=others)
        yield Form("v^1.5", v, factors=others, length=2)
        yield Form("v^p", v, {"p": EXPONENTS if argument.low > 0 else POSITIVE_EXPONENTS}, others)
    if argument.low > 0 or argument.high < 0:
        yield Form("1/v", v, factors=others + scope.squares_without(argument))
        yield Form("1/v^2", v, factors=others, length=2)


def _about_an_origin(argument: Argument, scope: Scope) -> Iterator[Form]:
    v = {"v": argument.name}
    below = argument.low - argument.width * OFFSETS[::-1]
    above = argument.high + argument.width * OFFSETS
    for distance, origins in (("v - c", below), ("c - v", above)):
        yield Form(f"sqrt({distance})", v, {"c": origins}, scope.factors)
        coarse = {"c": origins[::2], "p": POSITIVE_EXPONENTS[::2]}
        yield Form(f"({distance})^p", v, coarse, (Term(), argument.term))


def powers(scope: Scope) -> Iterator[Form]:
    yield _higher_monomials(scope)
    for argument in scope.arguments:
        yield from _about_zero(argument, scope)
        yield from _about_an_origin(argument, scope)
