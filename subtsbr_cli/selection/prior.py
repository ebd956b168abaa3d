"""What a structure costs: minus twice its log prior probability, with BIC's log n for each weight.

A model's score is minus twice its log likelihood plus this cost, so exp(-score / 2) is its
posterior probability up to a constant (Schwarz, 1978). A cost depends on the candidates and on the
amount of data, and never on which models a search has met.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.forms import FormTerm
from subtsbr_cli.model.law import Law
from subtsbr_cli.terms.term import Term

# For each degree of a term: low powers are the likelier, by odds of about 2 to 1 a degree.
DEGREE_COST = 1.5
# Times the log of the number of candidates that are no more complex than a term. A degree that
# has many terms gives chance many tries.
RANK_COST = 1.5
# For having any term at all, so that pure noise seldom yields a law.
ANY_LAW = 4.0
# However many rows there are, a term must explain about 1% of the residual: past this, tiny
# departures from the noise model would pass for terms.
MAX_EFFECTIVE_ROWS = 1_500

# For each term of a solved system, besides log n and log M.
SOLVED_TERM_COST = 2.0
# A product of variables costs this much less in each further law that holds it, since what one
# state loses another often gains. Without it, hare and lynx lose the Lotka-Volterra law.
SHARED_PRODUCT_DISCOUNT = 3.0
# For a form from outside the basis, beyond the terms that it counts as.
FORM_COST = 4.5
# For each constant inside a form, besides log n.
CONSTANT_COST = 1.0

Key = TypeVar("Key")


def term_costs(complexity: Floats, points: int) -> Floats:
    """The cost of each of M candidates on regression rows that rest on `points` measurements.

        cost[j] = log n + log M + RANK_COST log rank[j] + DEGREE_COST complexity[j]

    `complexity` (M,) is about each term's degree, rank[j] counts the candidates that are no more
    complex than j, and n is `points` up to MAX_EFFECTIVE_ROWS.
    """
    occam = math.log(min(points, MAX_EFFECTIVE_ROWS))
    rank = np.searchsorted(np.sort(complexity), complexity, side="right")
    choice = math.log(max(len(complexity), 1)) + RANK_COST * np.log(rank)
    return np.asarray(occam + choice + DEGREE_COST * complexity)


def law_cost(total: float, count: int, rows: float) -> float:
    """The cost of a law of `count` terms whose costs add to `total`, on independent `rows`.

        total * rows / (rows - count) + ANY_LAW

    Terms cost more as the spare rows run out, as in the small-sample correction of AIC. The empty
    law costs nothing.
    """
    if not count:
        return 0.0
    crowding = rows / max(rows - count, 1)
    return total * crowding + ANY_LAW


@dataclass(frozen=True)
class ModelPrior:
    """The costs of systems of ODEs or maps. With n readings of each state and M candidates,

        term = log n + log M + SOLVED_TERM_COST + DEGREE_COST complexity
        system = Σ law_cost - SHARED_PRODUCT_DISCOUNT repeats

    where `repeats` counts each further law that holds a product of variables.
    """

    complexities: Sequence[Mapping[Term, float]]
    """Of each law's candidates."""
    readings: float

    @property
    def _log_readings(self) -> float:
        return math.log(min(self.readings, MAX_EFFECTIVE_ROWS))

    def _base_cost(self, place: int) -> float:
        candidates = max(len(self.complexities[place]), 1)
        return self._log_readings + math.log(candidates) + SOLVED_TERM_COST

    def form_cost(self, place: int, counts_as: int, complexity: float, constants: int) -> float:
        own = counts_as * self._base_cost(place) + FORM_COST + DEGREE_COST * complexity
        return own + constants * (self._log_readings + CONSTANT_COST)

    def term_cost(self, place: int, term: Term) -> float:
        """In the law at this `place` of the system."""
        if isinstance(term, FormTerm):
            return self.form_cost(place, term.counts_as, term.complexity, len(term.constants))
        return self._base_cost(place) + DEGREE_COST * self.complexities[place][term]

    def cost(self, laws: Sequence[Law]) -> float:
        total = 0.0
        for place, law in enumerate(laws):
            terms_cost = sum(self.term_cost(place, term) for term in law.terms)
            total += law_cost(terms_cost, len(law.terms), self.readings)
            if law.left is not None:
                # The left side has no weight, and pays only for being less plain than it might.
                complexities = self.complexities[place]
                total += DEGREE_COST * (complexities[law.left] - min(complexities.values()))
        products = [term for law in laws for term in law.terms if len(term.factors) > 1]
        return total - SHARED_PRODUCT_DISCOUNT * (len(products) - len(set(products)))


def probabilities(scores: Mapping[Key, float]) -> dict[Key, float]:
    """exp(-score / 2) for each key, normalised to add to 1, and in the same order.

    An infinite score has probability 0. At least one must be finite.
    """
    least = min(scores.values())
    odds = {key: math.exp((least - score) / 2) for key, score in scores.items()}
    total = math.fsum(odds.values())
    return {key: value / total for key, value in odds.items()}
