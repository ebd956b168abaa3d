"""The compiled steps of the subset search, on a matrix [Φ η] whose candidates have unit norm.

Both project terms out by modified Gram-Schmidt, which resolves residuals that a Gram matrix cannot.
"""

import math
from typing import TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.compiled import compiled

# A term with less than this share of its squared norm outside a model adds nothing to it.
SPANNED = 1e-16
# The forward search stops after this many sizes without a better model.
PATIENCE = 2

Prices: TypeAlias = tuple[Floats, float, float, float]
"""The parts of a `Scoring`: each candidate's penalty, the rows, the floor, and any law's cost."""


@compiled
def _score(prices: Prices, residual: float, penalty: float, size: int) -> float:
    _, rows, floor, any_law = prices
    cost = penalty * rows / max(rows - size, 1.0) + any_law * (size > 0)
    return rows * math.log(max(residual, 0.0) + floor) + cost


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
    """
    size, width, penalties = len(support), matrix.shape[1], prices[0]
    outside, inside = np.zeros(matrix.shape), np.zeros((size + 1, width))
    squares, products, inverse = np.zeros(width), np.zeros(width), np.zeros((size + 1, size))
    total = 0.0
    for k in range(size):
        if not _project_out(outside if k else matrix, support[k], inside[k], outside) > SPANNED:
            return k, math.inf
        total += penalties[support[k]]
    _measure(outside if size else matrix, squares, products)
    # Back substitution leaves in row k the weight of term k in the fit of every column.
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
        weights[k] = inside[k, -1]
    for j in support:
        squares[j] = -math.inf
    for k in range(size + 1):
        variance = 1.0 * (k == size)
        for j in range(size):
            variance += inverse[k, j] ** 2
        penalty, kept = (total - penalties[support[k]], size - 1) if k < size else (total, size)
        pull = inside[k, -1] / variance
        residual = squares[-1] + inside[k, -1] * pull
        for j in range(0 if kept < size or may_grow else width - 1, width):
            square, score = squares[j] + inside[k, j] ** 2 / variance, math.inf
            if j == width - 1:
                score = _score(prices, residual, penalty, kept)
            elif square > SPANNED:
                gain = (products[j] + inside[k, j] * pull) ** 2 / square
                score = _score(prices, residual - gain, penalty + penalties[j], kept + 1)
            if score < scores[-1]:
                _keep_least(score, k * width + j, scores, moves)
    return -1, _score(prices, squares[-1], total, size)


@compiled
def forward(matrix: Floats, prices: Prices, supports: Ints, found: Floats) -> None:
    """Beam search, one term more at each step.

    Fills `supports` (sizes, beam, sizes) with ascending terms and `found` (sizes, beam), which
    starts infinite, with their scores.
    """
    (most, beam), (rows, width), penalties = found.shape, matrix.shape, prices[0]
    states, totals = np.zeros((2, beam, rows, width)), np.zeros((2, beam))
    squares, products = np.zeros(width), np.zeros(width)
    scores, moves = np.zeros(4 * beam), np.zeros(4 * beam, dtype=np.int64)
    alive, best, misses = 1, math.inf, 0
    for size in range(most):
        old, new = size % 2, 1 - size % 2
        for at in range(len(scores)):
            scores[at] = math.inf
        for b in range(alive):
            _measure(states[old, b] if size else matrix, squares, products)
            for j in range(width - 1):
                if squares[j] > SPANNED:
                    residual = squares[-1] - products[j] ** 2 / squares[j]
                    score = _score(prices, residual, totals[old, b] + penalties[j], size + 1)
                    if score < scores[-1]:
                        _keep_least(score, b * width + j, scores, moves)
        best, misses = (scores[0], 0) if scores[0] < best else (best, misses + 1)
        alive = 0
        for at in range(len(scores)):
            if alive == beam or scores[at] == math.inf:
                break
            parent, term, own = moves[at] // width, moves[at] % width, supports[size, alive]
            own[size] = term
            for k in range(size - 1, -1, -1):
                other = supports[size - 1, parent, k]
                own[k], own[k + 1] = min(other, own[k + 1]), max(other, own[k + 1])
            repeated = False
            for b in range(alive):
                same = True
                for k in range(size + 1):
                    same &= supports[size, b, k] == own[k]
                repeated |= same
            if not repeated:
                found[size, alive] = scores[at]
                totals[new, alive] = totals[old, parent] + penalties[term]
                source = states[old, parent] if size else matrix
                _project_out(source, term, squares, states[new, alive])
                alive += 1
        if misses > PATIENCE:
            return
