"""A test for misfit that looks like noise: would a term from outside the basis account for it?

A missing term with few samples to its cycle leaves residuals that are as rough as noise.
"""

import math
from dataclasses import dataclass

from subtsbr_cli.problem.bases.monomials import products
from subtsbr_cli.selection.scoring import DEGREE_COST
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.linear_view import LinearView
from subtsbr_cli.trajectory.searching.search import MARGIN

# Monomials are tried to this degree, or to the highest of which there are not more than so many.
DEGREE, MOST = 4, 130


@dataclass(frozen=True)
class Omitted:
    unknown: str
    term: Term
    share: float
    """Of the residuals' variance that it would explain."""


def omitted_term(shooting: Shooting, fit: Fit) -> Omitted | None:
    """The monomial outside the basis that would help most, if it would help beyond doubt."""
    system = shooting.system
    factors = [Term.of(name) for name in (*system.variables, *dict(system.signals))]
    degree = max(
        (one for one in range(DEGREE + 1) if math.comb(len(factors) + one, one) <= MOST), default=0
    )
    probes = [
        (at, law.include(term, law.base_cost + DEGREE_COST * term.degree))
        for at, law in enumerate(system.laws)
        for term in products(factors, [], degree, MOST)
        if not law.arguments and term not in (*law.terms, *law.given)
    ]
    view = LinearView.of(shooting, fit, probes) if probes else None
    if view is None:
        return None
    left = {one: view.squares(fit.model.adding(*one)) for one in probes}
    law, term = min(left, key=left.__getitem__)
    share = 1 - left[law, term] / view.squares(fit.model)
    gain = -shooting.record.observed.sum() * math.log(max(1 - share, 1e-12))
    own = system.laws[law]
    return Omitted(own.unknown, own.terms[term], share) if gain > 2 * MARGIN else None
