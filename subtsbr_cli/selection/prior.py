"""What a structure costs: minus twice its log prior probability, with BIC's log n for each weight.

A model's score is minus twice its log likelihood plus this cost, so exp(-score / 2) is its
posterior probability up to a constant (Schwarz, 1978). A cost depends on the candidates and on the
amount of data, and never on which models a search has met.
"""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from subtsbr_cli.arrays import Floats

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


def probabilities(scores: Mapping[Key, float]) -> dict[Key, float]:
    """exp(-score / 2) for each key, normalised to add to 1, and in the same order.

    An infinite score has probability 0. At least one must be finite.
    """
    least = min(scores.values())
    odds = {key: math.exp((least - score) / 2) for key, score in scores.items()}
    total = math.fsum(odds.values())
    return {key: value / total for key, value in odds.items()}
