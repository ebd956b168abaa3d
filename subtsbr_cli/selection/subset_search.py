"""The best subsets of terms for a least-squares problem.

A forward beam search lists good subsets of each size. Descents by single additions, removals and
swaps then improve on them. Both work on the triangular factor of [Φ η], whatever its rows.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.linear_algebra import column_norms, triangular_factor
from subtsbr_cli.selection.prior import ANY_LAW
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.subset_kernels import Prices, forward, neighbours

# Of a model's neighbours by one addition, removal or swap, this many are remembered.
NEIGHBOURS_KEPT = 8
# Neighbourhoods explored in one search; it settles in far fewer.
MAX_EXPANSIONS = 120
# No equation that a person would read has more terms.
MAX_MODEL_TERMS = 25


class Beam(NamedTuple):
    """How widely the forward search looks."""

    width: int
    """Models that it follows at once."""
    values: int
    """It follows fewer if their matrices would pass this size."""
    patience: int
    """It stops after more than this many sizes without a better model."""


# Enough where each true term helps on its own, and quick enough to run hundreds of times.
NARROW_BEAM = Beam(width=24, values=400_000, patience=2)


@dataclass(frozen=True)
class Subset:
    support: Support
    weights: Floats
    score: float


class SubsetSearch:
    """Searches the subsets of up to `most` columns of `matrix`, which is [Φ η]."""

    def __init__(
        self, matrix: Floats, scoring: Scoring, threshold: float | None, most: int | None = None
    ) -> None:
        # Half the rows stay spare, to measure the noise.
        most = most or max((len(matrix) - 1) // 2, 1)
        matrix = triangular_factor(matrix)
        self._norms = np.append(column_norms(matrix[:, :-1]), 1.0)
        self._matrix = np.ascontiguousarray(matrix / self._norms)
        self._threshold = threshold
        penalties = scoring.penalties.astype(np.float64)
        self._prices = Prices(penalties, float(scoring.rows), float(scoring.floor), ANY_LAW)
        self._most = min(most, MAX_MODEL_TERMS, len(matrix))
        self._scores: dict[Support, float] = {}
        """Of every subset met so far."""
        self._solved: dict[Support, Subset | None] = {}
        """Those whose weights and neighbours are known too."""

    def _forward(self, beam: Beam) -> None:
        """Meet good subsets of each size, by adding one term at a time."""
        width = max(min(beam.width, beam.values // self._matrix.size), 1)
        terms = np.zeros((self._most, width, self._most), dtype=np.int64)
        scores = np.full((self._most, width), np.inf)
        forward(self._matrix, self._prices, beam.patience, terms, scores)
        for level, count in enumerate(np.isfinite(scores).sum(axis=1).tolist()):
            supports = map(tuple, terms[level, :count, : level + 1].tolist())
            self._scores.update(zip(supports, scores[level, :count].tolist(), strict=True))

    def _after(self, support: Support, move: int) -> Support:
        leaving, entering = divmod(move, len(self._norms))
        kept = support[:leaving] + support[leaving + 1 :]
        if entering == len(self._norms) - 1:
            return kept
        return tuple(sorted((*kept, entering)))

    def _expand(self, support: Support) -> Support:
        """Solve `support`, note its best neighbours, and return the subset to go on to."""
        self._solved[support] = None
        columns, weights = np.array(support, dtype=np.int64), np.empty(len(support))
        scores, moves = np.full(NEIGHBOURS_KEPT, np.inf), np.empty(NEIGHBOURS_KEPT, dtype=np.int64)
        spanned, score = neighbours(
            self._matrix, columns, self._prices, len(support) < self._most, weights, scores, moves
        )
        if spanned >= 0 or len(support) > self._most:
            self._scores.pop(support, None)
            leaving = max(spanned, 0)
            return support[:leaving] + support[leaving + 1 :]
        self._scores[support], best = score, support
        for neighbour_score, move in zip(scores[::-1].tolist(), moves[::-1].tolist(), strict=True):
            if neighbour_score < math.inf:
                best = self._after(support, move)
                if best not in self._solved:
                    self._scores[best] = neighbour_score
        weights /= self._norms[columns]
        if self._threshold:
            large = np.abs(weights) >= self._threshold
            if not large.all():
                return tuple(columns[large].tolist())
        self._solved[support] = Subset(support, weights, score)
        return best

    def _descend(self, support: Support) -> None:
        for _ in range(MAX_EXPANSIONS):
            if support in self._solved:
                return
            support = self._expand(support)

    def solve(self, support: Support) -> Subset | None:
        """None if its terms are dependent or a weight is under the threshold."""
        if support not in self._solved:
            self._expand(support)
        return self._solved[support]

    def ranked(
        self, seeds: Iterable[Support], count: int, margin: float, beam: Beam = NARROW_BEAM
    ) -> list[Subset]:
        """Up to `count` subsets within `margin` of the best, best first.

        Descents start from each of `seeds`, and then from the best subset that is yet unsolved.
        """
        self._forward(beam)
        for seed in ((), *seeds):
            self._descend(seed)
        for _ in range(MAX_EXPANSIONS):
            solved = filter(None, self._solved.values())
            best = sorted(solved, key=lambda subset: (subset.score, subset.support))[:count]
            to_beat = best[0].score + margin
            if len(best) == count:
                to_beat = min(to_beat, best[-1].score)
            waiting = [
                (score, support)
                for support, score in self._scores.items()
                if score < to_beat and support not in self._solved
            ]
            if not waiting:
                break
            self._descend(min(waiting)[1])
        return [subset for subset in best if subset.score <= best[0].score + margin]

    def simpler(self, size: int, count: int = 1) -> list[Subset]:
        """The `count` best subsets met so far of each number of terms up to `size`."""
        by_size: defaultdict[int, list[Support]] = defaultdict(list)
        for support in sorted(self._scores, key=lambda support: (self._scores[support], support)):
            by_size[len(support)].append(support)
        best = [support for terms in range(1, size + 1) for support in by_size[terms][:count]]
        return list(filter(None, map(self.solve, best)))
