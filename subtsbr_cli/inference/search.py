"""The best subsets of terms for a least-squares problem."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support, column_norms, triangular_factor
from subtsbr_cli.inference.scoring import Scoring

# A term with less than this share of its squared norm outside a model adds nothing to it.
SPANNED = 1e-16
# Models that the forward search follows at once, fewer if their matrices would pass this size.
BEAM, BEAM_VALUES = 24, 400_000
# The forward search stops after this many sizes without a better model.
PATIENCE = 2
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


class Search:
    """Searches the subsets of the columns of `matrix`, which is [Φ η]."""

    def __init__(self, matrix: Floats, scoring: Scoring, threshold: float | None) -> None:
        # Half the rows stay spare, to measure the noise.
        most = max((len(matrix) - 1) // 2, 1)
        matrix = triangular_factor(matrix)
        self._norms = np.append(column_norms(matrix[:, :-1]), 1.0)
        self._matrix = matrix / self._norms
        self._scoring, self._threshold = scoring, threshold or 0.0
        self._most = min(most, MAX_MODEL_TERMS, len(matrix))
        self._pool: dict[Support, float] = {}
        self._expanded: dict[Support, Candidate | None] = {}

    def _forward(self) -> None:
        """Beam search by Gram-Schmidt: each state is the matrix with a model projected out."""
        width = max(min(BEAM, BEAM_VALUES // self._matrix.size), 1)
        states, penalties = self._matrix[None], np.zeros(1)
        supports: list[Support] = [()]
        best, misses = np.inf, 0
        for size in range(1, self._most + 1):
            squares = np.einsum("bij,bij->bj", states, states)
            products = np.einsum("bij,bi->bj", states[:, :, :-1], states[:, :, -1])
            free = squares[:, :-1] > SPANNED
            residuals = squares[:, -1:] - products**2 / np.where(free, squares[:, :-1], 1)
            costs = penalties[:, None] + self._scoring.penalties
            scores = np.where(
                free, self._scoring.misfit(residuals) + self._scoring.cost(costs, size), np.inf
            )
            chosen: dict[Support, tuple[int, int]] = {}
            for flat in np.argsort(scores, axis=None, kind="stable")[: 4 * width].tolist():
                parent, term = divmod(flat, scores.shape[1])
                if len(chosen) < width and free[parent, term]:
                    chosen.setdefault(tuple(sorted((*supports[parent], term))), (parent, term))
            if not chosen:
                return
            supports = list(chosen)
            parents, terms = np.array(list(chosen.values())).T
            self._pool.update(zip(supports, scores[parents, terms].tolist(), strict=True))
            best, misses = (scores.min(), 0) if scores.min() < best else (best, misses + 1)
            if misses > PATIENCE:
                return
            directions = states[parents, :, terms] / np.sqrt(squares[parents, terms])[:, None]
            states = states[parents]
            states -= directions[:, :, None] * (directions[:, None, :] @ states)
            penalties = costs[parents, terms]

    def _expand(self, support: Support) -> Support:
        """Solve `support`, pool its best neighbours, and return the best of them all."""
        columns, scoring = list(support), self._scoring
        self._expanded[support] = None
        basis, triangle = np.linalg.qr(self._matrix[:, columns])
        spanned = np.diag(triangle) ** 2 <= SPANNED
        if spanned.any() or len(support) > self._most:
            self._pool.pop(support, None)
            return tuple(np.delete(columns, np.argmax(spanned)).tolist())
        inverse = np.linalg.inv(triangle)
        inside = basis.T @ self._matrix
        outside = self._matrix - basis @ inside
        # Row i holds what each column gains when term i leaves; the last row removes none.
        freed = np.vstack(
            [
                inverse @ inside / np.linalg.norm(inverse, axis=1)[:, None],
                np.zeros(len(self._norms)),
            ]
        )
        squares = (outside**2).sum(axis=0) + freed**2
        products = outside[:, -1] @ outside + freed * freed[:, -1:]
        free = squares > SPANNED
        free[:, columns] = False
        free[-1] &= len(support) < self._most
        residuals = squares[:, -1:] - products**2 / np.where(free, squares, 1)
        # The last column adds none.
        residuals[:, -1], free[:, -1] = squares[:, -1], True
        change = np.append(scoring.penalties, 0) - np.append(scoring.penalties[columns], 0)[:, None]
        sizes = np.full(change.shape, float(len(support)))
        sizes[-1] += 1
        sizes[:, -1] -= 1
        costs = scoring.cost(scoring.penalties[columns].sum() + change, sizes)
        scores = np.where(free, scoring.misfit(residuals) + costs, np.inf)
        self._pool[support] = own = float(scores[-1, -1])
        weights = inverse @ inside[:, -1] / self._norms[columns]
        large = np.abs(weights) >= self._threshold
        if large.all():
            self._expanded[support] = Candidate(support, weights, own)
        best = support
        for flat in np.argsort(scores, axis=None, kind="stable")[:NEIGHBOURS_KEPT][::-1].tolist():
            out, into = divmod(flat, scores.shape[1])
            if free[out, into]:
                added = [into] if into < len(scoring.penalties) else []
                best = tuple(sorted(columns[:out] + columns[out + 1 :] + added))
                if best not in self._expanded:
                    self._pool[best] = float(scores[out, into])
        return best if large.all() else tuple(np.array(columns)[large].tolist())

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
