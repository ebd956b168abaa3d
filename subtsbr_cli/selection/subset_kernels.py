"""The compiled steps of the subset search, on a matrix [Φ η] whose candidates have unit norm.

Both project terms out by modified Gram-Schmidt, which resolves residuals that a Gram matrix cannot.
"""

import math
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.compiled import compiled

# A term with less than this share of its squared norm outside a model adds nothing to it.
SPANNED = 1e-16
# The forward search lists this many extensions for each place in its beam, since some repeat.
EXTENSIONS_LISTED = 4


class Prices(NamedTuple):
    """A `Scoring`, as the kernels take it."""

    penalties: Floats
    rows: float
    floor: float
    any_law: float


@compiled
def _score(prices: Prices, residual: float, penalty: float, size: int) -> float:
    """As `Scoring.score`, for `size` terms whose penalties add to `penalty`."""
    cost = penalty * prices.rows / max(prices.rows - size, 1.0)
    if size:
        cost += prices.any_law
    return prices.rows * math.log(max(residual, 0.0) + prices.floor) + cost


@compiled
def _measure(matrix: Floats, squares: Floats, products: Floats) -> None:
    """Each column's squared norm, and its product with the last."""
    for j in range(len(squares)):
        squares[j] = products[j] = 0.0
    for i in range(len(matrix)):
        last = matrix[i, -1]
        for j in range(len(squares)):
            squares[j] += matrix[i, j] ** 2
            products[j] += matrix[i, j] * last


@compiled
def _project_out(matrix: Floats, term: int, parts: Floats, out: Floats) -> float:
    """Put the columns' `parts` along `term` aside, and the rest in `out`. Returns its square."""
    for j in range(len(parts)):
        parts[j] = 0.0
    for i in range(len(matrix)):
        entry = matrix[i, term]
        for j in range(len(parts)):
            parts[j] += entry * matrix[i, j]
    square: float = parts[term]
    scale = 1.0 / math.sqrt(square)
    for j in range(len(parts)):
        parts[j] *= scale
    for i in range(len(matrix)):
        entry = matrix[i, term] * scale
        for j in range(len(parts)):
            out[i, j] = matrix[i, j] - entry * parts[j]
    return square


@compiled
def _keep_least(score: float, place: int, scores: Floats, places: Ints) -> None:
    """Enter `score` in the ascending `scores`, after any that equal it."""
    at = len(scores) - 1
    while at and scores[at - 1] > score:
        scores[at], places[at] = scores[at - 1], places[at - 1]
        at -= 1
    scores[at], places[at] = score, place


@compiled
def _back_substitute(support: Ints, inside: Floats, inverse: Floats) -> None:
    """From the rows of R in `inside`: R⁻¹ in `inverse`, and in `inside` every column's weights."""
    size, width = len(support), inside.shape[1]
    for k in range(size - 1, -1, -1):
        pivot, inverse[k, k] = 1.0 / inside[k, support[k]], 1.0
        for later in range(k + 1, size):
            entry = inside[k, support[later]]
            for j in range(width):
                inside[k, j] -= entry * inside[later, j]
            for j in range(size):
                inverse[k, j] -= entry * inverse[later, j]
        for j in range(width):
            inside[k, j] *= pivot
        for j in range(size):
            inverse[k, j] *= pivot


@compiled
def neighbours(
    matrix: Floats,
    support: Ints,
    prices: Prices,
    may_grow: bool,
    weights: Floats,
    scores: Floats,
    moves: Ints,
) -> tuple[int, float]:
    """The first term of `support` that earlier ones span, or else -1 and the model's score.

    Fills in its `weights`, and the best `moves` with their `scores`, which start infinite. A move
    is (position that leaves) * columns + (column that enters); the last of either means none.

    Let b[k, j] be the weight of term k in the fit of column j, and v[k] = (Φ'Φ)⁻¹[k, k]. Without
    term k, the product of the residuals of columns i and j rises by b[k, i] b[k, j] / v[k].
    """
    size, width, penalties = len(support), matrix.shape[1], prices.penalties
    outside, inside = np.zeros(matrix.shape), np.zeros((size + 1, width))
    squares, products, inverse = np.zeros(width), np.zeros(width), np.zeros((size + 1, size))
    total = 0.0
    for k in range(size):
        if not _project_out(outside if k else matrix, support[k], inside[k], outside) > SPANNED:
            return k, math.inf
        total += penalties[support[k]]
    _measure(outside if size else matrix, squares, products)
    _back_substitute(support, inside, inverse)
    for k in range(size):
        weights[k] = inside[k, -1]
        squares[support[k]] = -math.inf
    for k in range(size + 1):
        # The last row of `inside` is zero, and stands for no term leaving.
        variance, penalty, kept = 1.0, total, size
        if k < size:
            variance, penalty, kept = 0.0, total - penalties[support[k]], size - 1
        for j in range(size):
            variance += inverse[k, j] ** 2
        pull = inside[k, -1] / variance
        residual = squares[-1] + inside[k, -1] * pull
        for j in range(width - 1):
            square = squares[j] + inside[k, j] ** 2 / variance
            if square > SPANNED and (kept < size or may_grow):
                gain = (products[j] + inside[k, j] * pull) ** 2 / square
                score = _score(prices, residual - gain, penalty + penalties[j], kept + 1)
                if score < scores[-1]:
                    _keep_least(score, k * width + j, scores, moves)
        score = _score(prices, residual, penalty, kept)
        if score < scores[-1]:
            _keep_least(score, k * width + width - 1, scores, moves)
    return -1, _score(prices, squares[-1], total, size)


@compiled
def _extend(supports: Ints, size: int, parent: int, term: int, place: int) -> bool:
    """Put a `parent` of `size` terms and `term` at `place` in the next beam. False if a repeat."""
    grown = supports[size, place]
    grown[size] = term
    for k in range(size - 1, -1, -1):
        other = supports[size - 1, parent, k]
        grown[k], grown[k + 1] = min(other, grown[k + 1]), max(other, grown[k + 1])
    for earlier in range(place):
        k = 0
        while k <= size and supports[size, earlier, k] == grown[k]:
            k += 1
        if k > size:
            return False
    return True


@compiled
def forward(
    matrix: Floats, prices: Prices, patience: int, supports: Ints, beam_scores: Floats
) -> None:
    """Beam search, one term more at each step, until `patience` steps have brought no better model.

    Fills `supports` (sizes, beam, sizes) with ascending terms, and `beam_scores` (sizes, beam),
    which starts infinite, with their scores.
    """
    (most, beam), (rows, width), penalties = beam_scores.shape, matrix.shape, prices.penalties
    # For the last beam and the next: each model's matrix less its terms, and their total penalty.
    remainders, totals = np.zeros((2, beam, rows, width)), np.zeros((2, beam))
    squares, products = np.zeros(width), np.zeros(width)
    scores = np.zeros(EXTENSIONS_LISTED * beam)
    moves = np.zeros(EXTENSIONS_LISTED * beam, dtype=np.int64)
    filled, best, best_size = 1, math.inf, 0
    for size in range(most):
        old, new = size % 2, 1 - size % 2
        for at in range(len(scores)):
            scores[at] = math.inf
        for parent in range(filled):
            _measure(remainders[old, parent] if size else matrix, squares, products)
            for j in range(width - 1):
                if squares[j] > SPANNED:
                    residual = squares[-1] - products[j] ** 2 / squares[j]
                    score = _score(prices, residual, totals[old, parent] + penalties[j], size + 1)
                    if score < scores[-1]:
                        _keep_least(score, parent * width + j, scores, moves)
        if scores[0] < best:
            best, best_size = scores[0], size
        filled = 0
        for at in range(len(scores)):
            if filled == beam or scores[at] == math.inf:
                break
            parent, term = moves[at] // width, moves[at] % width
            if _extend(supports, size, parent, term, filled):
                beam_scores[size, filled] = scores[at]
                totals[new, filled] = totals[old, parent] + penalties[term]
                source = remainders[old, parent] if size else matrix
                _project_out(source, term, squares, remainders[new, filled])
                filled += 1
        if size - best_size > patience:
            return
