"""Least squares of one target on many small sets of columns, each with one more column beside it.

If Q is an orthonormal basis of a set, a further unit column a lowers the squares by

    (a·y - Qᵀa·Qᵀy)² / (1 - |Qᵀa|²),

so thousands of columns are tried beside hundreds of sets by a few matrix products.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.linear_algebra import column_norms

# Among this many of the cheapest columns, all pairs are tried...
PAIRED = 10
# ...and among this many, all triples.
TRIPLED = 6
# Of the law's present terms, all sets of up to this many are tried.
MOST_KEPT = 4
MOST_SETS = 260
# A unit column with less than this of its squared norm outside a set adds nothing to it.
SPANNED = 1e-11


def _sets(costs: Sequence[float], present: int, largest: int) -> list[tuple[int, ...]]:
    """The first `present` columns are the terms that the law has."""
    every, own = range(len(costs)), range(present)
    cheapest = sorted(every, key=costs.__getitem__)
    sets = [(), tuple(own), *combinations(every, 1)]
    sets += combinations(sorted({*cheapest[:PAIRED], *own}), 2)
    sets += [tuple(column for column in own if column != out) for out in own]
    sets += combinations(sorted(cheapest[:TRIPLED]), 3)
    for size in range(3, MOST_KEPT + 1):
        sets += combinations(own[:PAIRED], size)
    return [columns for columns in dict.fromkeys(sets) if len(columns) <= largest][:MOST_SETS]


class CompanionSets:
    def __init__(
        self, columns: Floats, target: Floats, costs: Sequence[float], present: int
    ) -> None:
        """`columns` (rows, terms) have these `costs`. The law has the first `present` of them."""
        self._columns = columns
        self._target = target
        self._basis, triangle = np.linalg.qr(columns / column_norms(columns))
        self.sets = _sets(costs, present, min((len(target) - 1) // 2, len(triangle)))
        self.costs = np.array([sum(costs[column] for column in chosen) for chosen in self.sets])
        # Each set's Q, in the coordinates of the basis, and padded with zeros to the largest.
        self._spans = np.zeros((len(self.sets), len(triangle), max(map(len, self.sets))))
        for size in set(map(len, self.sets)) - {0}:
            alike = [number for number, chosen in enumerate(self.sets) if len(chosen) == size]
            parts = triangle.T[np.array([self.sets[number] for number in alike])]
            self._spans[alike, :, :size] = np.linalg.qr(parts.mT)[0]
        self._inside = (self._basis.T @ target) @ self._spans
        self.squares = float(target @ target) - np.sum(self._inside**2, axis=1)
        """What each set leaves by itself."""

    def squares_with_each(self, columns: Floats) -> Floats:
        """What each set leaves with each one of `columns` beside it, (sets, columns)."""
        norms = column_norms(columns)
        inside = self._spans.mT @ (self._basis.T @ columns / norms)
        outside = 1 - np.einsum("skc,skc->sc", inside, inside)
        products = self._target @ columns / norms - (self._inside[:, None] @ inside)[:, 0]
        gains = np.where(outside > SPANNED, products**2 / np.maximum(outside, SPANNED), 0)
        return np.asarray(self.squares[:, None] - gains)

    def squares_with_all(self, columns: Floats) -> Floats:
        """What each set leaves with all of `columns` beside it, (sets,)."""
        unit = columns / column_norms(columns)
        inside = self._spans.mT @ (self._basis.T @ unit)
        gram = unit.T @ unit - inside.mT @ inside + SPANNED * np.eye(unit.shape[1])
        products = (self._target @ unit - np.einsum("sk,skc->sc", self._inside, inside))[..., None]
        return np.asarray(self.squares - (products.mT @ np.linalg.solve(gram, products))[:, 0, 0])

    def gram_outside(self, number: int, columns: Floats) -> Floats:
        """The Gram matrix of [`columns` target], once one set has been projected out of them."""
        span, whole = self._basis @ self._spans[number], np.column_stack([columns, self._target])
        outside = whole - span @ (span.T @ whole)
        return np.asarray(outside.T @ outside)

    def weights(self, number: int, column: Floats) -> list[float]:
        """Of one set's columns, and then of `column` beside them."""
        design = np.column_stack([self._columns[:, list(self.sets[number])], column])
        norms = column_norms(design)
        return list((np.linalg.lstsq(design / norms, self._target)[0] / norms).tolist())
