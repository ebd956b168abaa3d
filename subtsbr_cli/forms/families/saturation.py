"""Michaelis-Menten, Hill and Haldane terms, and a ratio of two variables."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from subtsbr_cli.forms.form import Form, Scope
from subtsbr_cli.terms.term import Term

# The half-way point, as a share of the largest value.
HALVES = np.geomspace(0.002, 8, 13)
ORDERS = np.array([0.5, 1.4, 2.5, 3.5, 5, 8, 12])


def saturation(scope: Scope) -> Iterator[Form]:
    for one in scope.arguments:
        others = [term for term in scope.factors if term != one.term]
        # A pole must lie clear of the values that noise takes below zero.
        halves = one.size * HALVES[one.size * HALVES > -2 * one.low * one.positive]
        for order in (1, 2, 3, 4) if one.positive else (2,):
            power = Term.product([(one.term.factors[0][0], order)])
            factors = [*others, *(power * term for term in others)]
            factors += [one.term * term for term in others] if order == 2 else []
            yield Form(
                "1/(K + v^n)",
                {"v": one.name, "n": float(order)},
                {"K": halves**order},
                factors,
                max(order / 2 + 0.5, 1.5 * order - 1.5),
                power,
            )
        if one.positive:
            for text in ("1/(1 + (v/K)^n)", "1/(1 + (K/v)^n)"):
                yield Form(text, {"v": one.name}, {"K": halves[::2], "n": ORDERS}, others)
            inhibited = {"K": halves[::2], "c": np.geomspace(0.1, 100, 4) / one.size}
            yield Form(
                "1/(K + v + c*v^2)",
                {"v": one.name},
                inhibited,
                [one.term * term for term in others],
                usual=one.term,
            )
    for first, second in permutations((one for one in scope.arguments if one.positive), 2):
        ratios = {"K": np.geomspace(0.02, 50, 8) * second.size / first.size}
        factors = (
            [second.term, first.term * second.term] if first.name < second.name else [second.term]
        )
        yield Form(
            "1/(K*v + w)", {"v": first.name, "w": second.name}, ratios, factors, usual=second.term
        )
