"""A test for misfit that looks like noise: would a term from outside the basis account for it?

A missing term with few samples to its cycle leaves residuals that are as rough as noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from subtsbr_cli.model.system import WeightKey
from subtsbr_cli.problem.bases.monomials import products
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.library import LawBasis
from subtsbr_cli.trajectory.searching.linear_view import LinearView

# Monomials are tried up to this degree...
HIGHEST_DEGREE = 4
# ...as far as there are not more of them than this.
MOST_MONOMIALS = 130
# A term helps beyond doubt if it would lower the deviance by this much.
CERTAIN_GAIN = 40.0


@dataclass(frozen=True)
class Omitted:
    unknown: str
    term: Term
    share: float
    """Of the residuals' variance that it would explain."""


def omitted_term(shooting: Shooting, fit: Fit, bases: Sequence[LawBasis]) -> Omitted | None:
    """The monomial outside the basis that would help most, if it would help beyond doubt."""
    system = fit.system
    names = dict.fromkeys(
        [*system.variables, *(name for name, delayed, _ in system.inputs if not delayed)]
    )
    degree = HIGHEST_DEGREE
    while degree and math.comb(len(names) + degree, degree) > MOST_MONOMIALS:
        degree -= 1
    monomials = products([Term.of(name) for name in names], [], degree, MOST_MONOMIALS)
    probes = [
        WeightKey(place, term)
        for place, basis in enumerate(bases)
        for term in monomials
        if not (basis.arguments or term in basis.complexities or term in basis.barred)
    ]
    view = LinearView.of(shooting, fit, probes) if probes else None
    if view is None:
        return None
    best = min(([*system.weights, probe] for probe in probes), key=view.squares)
    if not view.deviance_change(best) < -CERTAIN_GAIN:
        return None
    place, term = best[-1]
    return Omitted(system.laws[place].unknown, term, 1 - view.share_left(best))
