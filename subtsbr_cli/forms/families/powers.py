"""Higher powers, real powers, roots and reciprocals, about zero or a fitted origin."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.forms.form import NOISE_DIP, Form, Scope
from subtsbr_cli.problem.bases.monomials import products
from subtsbr_cli.terms.term import Term

EXPONENTS = np.array(
    [-4, -3, -2.2, -1.5, -0.8, -0.3, 0.15, 0.35, 0.6, 0.8, 1.2, 1.6, 2.4, 3.4, 4.5, 6]
)
# An origin lies from just inside the range, where noise can put it, to this many ranges outside.
OFFSETS = np.concatenate([[-NOISE_DIP / 2, 0.0], np.geomspace(0.01, 3, 7)])
# Every monomial of degree 4 is tried if there are at most this many variables.
FEW = 4


def powers(scope: Scope) -> Iterator[Form]:
    every = [one.term for one in scope.arguments]
    quartic = [term for term in products(every[:FEW], [], 4, FEW**4) if term.degree == 4]
    yield Form(
        "1", {}, factors=[*quartic, *(term * term * term * term * term for term in every)], length=0
    )
    for one in scope.arguments:
        v, others = {"v": one.name}, [term for term in scope.factors if term != one.term]
        if one.positive:
            yield Form("sqrt(v)", v, factors=others)
            yield Form("v^1.5", v, factors=others, length=2)
            yield Form(
                "v^p", v, {"p": EXPONENTS if one.low > 0 else EXPONENTS[EXPONENTS > 0]}, others
            )
        if one.low > 0 or one.high < 0:
            squares: list[Term] = [term * term for term in others[1:]]
            yield Form("1/v", v, factors=others + squares)
            yield Form("1/v^2", v, factors=others, length=2)
        below, above = one.low - one.width * OFFSETS[::-1], one.high + one.width * OFFSETS
        for text, origins in (("v - c", below), ("c - v", above)):
            yield Form(f"sqrt({text})", v, {"c": origins}, scope.factors)
            yield Form(
                f"({text})^p",
                v,
                {"c": origins[::2], "p": EXPONENTS[EXPONENTS > 0][::2]},
                (Term(), one.term),
            )
