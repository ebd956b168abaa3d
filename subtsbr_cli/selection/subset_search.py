"""The best subsets of terms for a least-squares problem."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.linear_algebra import column_norms, triangular_factor
from subtsbr_cli.selection.prior import ANY_LAW
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.subset_kernels import forward, neighbours

# Models that the forward search follows at once, fewer if their matrices would pass this size.
BEAM, BEAM_VALUES = 24, 400_000
# Of a model's neighbours by one addition, removal or swap, this many are remembered.
NEIGHBOURS_KEPT = 8
# Neighbourhoods explored in one search; it settles in far fewer.
MAX_EXPANSIONS = 120
# No equation that a person would read has more terms.
MAX_MODEL_TERMS = 25


@dataclass(frozen=True)
class Candidate:
    support: Support
    weights: Floats
    score: float


class SubsetSearch:
    """Searches the subsets of the columns of `matrix`, which is [Φ η]."""

    def __init__(
        self, matrix: Floats, scoring: Scoring, threshold: float | None, most: int | None = None
    ) -> None:
        # Half the rows stay spare, to measure the noise.
        most = most or max((len(matrix) - 1) // 2, 1)
        matrix = triangular_factor(matrix)
        self._norms = np.append(column_norms(matrix[:, :-1]), 1.0)
        self._matrix = np.ascontiguousarray(matrix / self._norms)
        self._threshold = threshold
        self._prices = (
            scoring.penalties.astype(np.float64),
            float(scoring.rows),
            float(scoring.floor),
            ANY_LAW,
        )
        self._most = min(most, MAX_MODEL_TERMS, len(matrix))
        self._pool: dict[Support, float] = {}
        self._expanded: dict[Support, Candidate | None] = {}

    def _forward(self) -> None:
        beam = max(min(BEAM, BEAM_VALUES // self._matrix.size), 1)
        supports = np.zeros((self._most, beam, self._most), dtype=np.int64)
        scores = np.full((self._most, beam), np.inf)
        forward(self._matrix, self._prices, supports, scores)
        for size, count in enumerate(np.isfinite(scores).sum(axis=1).tolist()):
            found = map(tuple, supports[size, :count, : size + 1].tolist())
            self._pool.update(zip(found, scores[size].tolist(), strict=False))

    def _expand(self, support: Support) -> Support:
        """Solve `support`, pool its best neighbours, and return the best of them all."""
        self._expanded[support] = None
        columns, weights = np.array(support, dtype=np.int64), np.empty(len(support))
        scores, moves = np.full(NEIGHBOURS_KEPT, np.inf), np.empty(NEIGHBOURS_KEPT, dtype=np.int64)
        spanned, own = neighbours(
            self._matrix, columns, self._prices, len(support) < self._most, weights, scores, moves
        )
        if spanned >= 0 or len(support) > self._most:
            self._pool.pop(support, None)
            return support[: max(spanned, 0)] + support[max(spanned, 0) + 1 :]
        self._pool[support], best, width = own, support, len(self._norms)
        for score, move in zip(scores[::-1].tolist(), moves[::-1].tolist(), strict=True):
            if score < math.inf:
                out, into = divmod(move, width)
                best = tuple(
                    sorted(support[:out] + support[out + 1 :] + (into,) * (into < width - 1))
                )
                if best not in self._expanded:
                    self._pool[best] = score
        weights /= self._norms[columns]
        if self._threshold and not (large := np.abs(weights) >= self._threshold).all():
            return tuple(columns[large].tolist())
        self._expanded[support] = Candidate(support, weights, own)
        return best

    def _descend(self, support: Support) -> None:
        for _ in range(MAX_EXPANSIONS):
            if support in self._expanded:
                return
            support = self._expand(support)

    def solve(self, support: Support) -> Candidate | None:
        """None if its terms are dependent or a weight is under the threshold."""
        if support not in self._expanded:
            self._expand(support)
        return self._expanded[support]

    def ranked(self, seeds: Iterable[Support], count: int, margin: float) -> list[Candidate]:
        """Up to `count` models within `margin` of the best, best first.

        Descents by single additions, removals and swaps start from each of `seeds` and from the
        best that a forward search finds.
        """
        self._forward()
        for seed in ((), *seeds):
            self._descend(seed)
        for _ in range(MAX_EXPANSIONS):
            found = sorted(
                filter(None, self._expanded.values()), key=lambda one: (one.score, one.support)
            )
            bar = min([found[0].score + margin, *(one.score for one in found[count - 1 : count])])
            waiting = [
                (score, one)
                for one, score in self._pool.items()
                if score < bar and one not in self._expanded
            ]
            if not waiting:
                break
            self._descend(min(waiting)[1])
        return [one for one in found[:count] if one.score <= found[0].score + margin]

    def simpler(self, size: int) -> list[Candidate]:
        """The best model met so far of each number of terms up to `size`."""
        best: dict[int, Support] = {}
        for support in sorted(self._pool, key=lambda one: (self._pool[one], one)):
            best.setdefault(len(support), support)
        found = (self.solve(best[count]) for count in range(1, size + 1) if count in best)
        return list(filter(None, found))
