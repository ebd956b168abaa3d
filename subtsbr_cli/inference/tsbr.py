"""The compiled core: sparse Bayesian regression and TSBR on Gram matrices.

The evidence is maximised one term at a time, as in Tipping and Faul (2003), with two changes
that leave its maximum where it is:

- Prior precisions are held relative to the noise, ridge = α σ². Then σ² has a closed form at
  every step, and fitting it never forces a new factorisation.
- One symmetric matrix holds the whole state: [Φ η]'[Φ η] plus the ridges, swept on the active
  terms. Its active block is -Σ/σ², its last row holds μ (active) and Q (inactive), its diagonal
  holds S (inactive) and its corner is η'C⁻¹η σ². Each step is a rank-one update.

Only the active rows, the last row and the diagonal of that matrix are kept, and a row of the Gram
matrix is computed when its term first enters. A step then costs terms x active terms.

A ridge of zero marks an inactive term. Columns and target have unit norm. The functions share one
file because Numba's cache notices changes only in the file of the function that it stored.
"""

import math

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.compiled import compiled

# The least residual, as a share of the target's squared norm: a Gram matrix resolves no less.
RESIDUAL_FLOOR = 1e-13
# A candidate with less than this share of its squared norm outside the active terms is spanned.
SPANNED = 1e-10
# A later term must explain this many times as much, so that rounding does not decide a tie.
TIE = 1.0 + 1e-9
# Stop when no step raises twice the log evidence by this much.
CONVERGED = 1e-3
# Collinear terms trade relevance in ever smaller steps; by now the weights have settled.
MAX_STEPS = 2_000
# The first terms enter as if the noise were this share of the target's mean square, which is how
# Tipping and Faul start. Terms that help only together would otherwise never get in.
EAGER_NOISE = 0.01
# This many terms do.
EAGER_TERMS = 4
# Rank-one updates gather rounding error, so the state is rebuilt this often.
STEPS_PER_REBUILD = 64

# The rows of the scratch array `vectors`. SCALE is the inverse of each column's norm.
RIDGE = 0
DIAGONAL = 1
SCALE = 2
PIVOT_ROW = 3
FIRST_MEANS = 4
VECTORS = 5


@compiled
def draw_rows(key: np.uint64, index: int, taken: Bools, rows: Ints) -> None:
    """Fill `rows` with subsample `index`, by Floyd's algorithm. `taken` starts and ends clear.

    The generator is SplitMix64, started from `key` and `index` alone, so a subsample is the same
    whichever thread or machine draws it.
    """
    total, size = len(taken), len(rows)
    counter = key + (np.uint64(index) << np.uint64(32))
    for i in range(size):
        bits = (counter + np.uint64(i)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        last = total - size + i
        row = np.int64(bits % np.uint64(last + 1))
        rows[i] = last if taken[row] else row
        taken[rows[i]] = True
    for i in range(size):
        taken[rows[i]] = False


@compiled
def _scale_columns(data: Floats, rows: Ints, vectors: Floats) -> None:
    width, whole = data.shape[1], len(rows) // 4 * 4
    for j in range(width):
        vectors[SCALE, j] = 0.0
    for r in range(0, whole, 4):
        a, b, c, d = rows[r], rows[r + 1], rows[r + 2], rows[r + 3]
        for j in range(width):
            vectors[SCALE, j] += (
                data[a, j] ** 2 + data[b, j] ** 2 + data[c, j] ** 2 + data[d, j] ** 2
            )
    for j in range(width):
        total = vectors[SCALE, j]
        for r in range(whole, len(rows)):
            total += data[rows[r], j] ** 2
        vectors[SCALE, j] = 1.0 / math.sqrt(total) if total > 0.0 else 1.0


@compiled
def _gram_row(data: Floats, rows: Ints, term: int, gram: Floats, vectors: Floats) -> None:
    """Fill in the row of `term`, four data rows at a time. Its diagonal, 1, then marks it done."""
    width, whole = data.shape[1], len(rows) // 4 * 4
    for j in range(width):
        gram[term, j] = 0.0
    for r in range(0, whole, 4):
        a, b, c, d = rows[r], rows[r + 1], rows[r + 2], rows[r + 3]
        p, q, s, t = data[a, term], data[b, term], data[c, term], data[d, term]
        for j in range(width):
            gram[term, j] += p * data[a, j] + q * data[b, j] + s * data[c, j] + t * data[d, j]
    for r in range(whole, len(rows)):
        for j in range(width):
            gram[term, j] += data[rows[r], term] * data[rows[r], j]
    scale = vectors[SCALE, term]
    for j in range(width):
        gram[term, j] *= scale * vectors[SCALE, j]


@compiled
def _swept_row(
    gram: Floats, state: Floats, vectors: Floats, terms: Ints, count: int, term: int
) -> None:
    """Fill in the row of `state` for an inactive term, from the active rows."""
    for j in range(count + 1):
        state[term, j] = gram[terms[term], terms[j]]
    for i in range(count):
        if vectors[RIDGE, i] > 0.0:
            overlap = gram[terms[term], terms[i]]
            for j in range(count + 1):
                state[term, j] -= overlap * state[i, j]
    for i in range(count):
        if vectors[RIDGE, i] > 0.0:
            state[term, i] = state[i, term]


@compiled
def _set_ridge(
    gram: Floats, state: Floats, vectors: Floats, terms: Ints, count: int, term: int, new: float
) -> None:
    """Add, delete or re-estimate one term."""
    size, old = count + 1, vectors[RIDGE, term]
    if old == 0.0:
        _swept_row(gram, state, vectors, terms, count, term)
    pivot = vectors[DIAGONAL, term] if old == 0.0 else state[term, term]
    stays = old > 0.0 and new > 0.0
    factor = (new - old) / (1.0 - (new - old) * pivot) if stays else -1.0 / (pivot + new)
    edge = -factor if new > 0.0 else factor
    vectors[RIDGE, term] = new
    for j in range(size):
        vectors[PIVOT_ROW, j] = state[term, j]
        vectors[DIAGONAL, j] += factor * state[term, j] ** 2
    for i in range(size):
        if i == count or vectors[RIDGE, i] > 0.0:
            scaled = factor * vectors[PIVOT_ROW, i]
            for j in range(size):
                state[i, j] += scaled * vectors[PIVOT_ROW, j]
            if not stays:
                state[i, term] = edge * vectors[PIVOT_ROW, i]
    if not stays:
        for j in range(size):
            state[term, j] = edge * vectors[PIVOT_ROW, j]
        state[term, term] = vectors[DIAGONAL, term] = factor - old


@compiled
def _best_step(
    state: Floats, vectors: Floats, count: int, rows: int, eager: bool
) -> tuple[int, float]:
    """The term, and its new ridge, that raise the evidence most. The term is -1 at a maximum."""
    # An inactive term's gain grows with Q²/S, so only the leader needs logarithms.
    leader, lead = -1, 0.0
    for i in range(count):
        sparsity = vectors[DIAGONAL, i]
        if (
            state[count, i] ** 2 > TIE * lead * sparsity
            and sparsity > SPANNED
            and vectors[RIDGE, i] == 0.0
        ):
            leader, lead = i, state[count, i] ** 2 / sparsity
    if eager and lead * rows > EAGER_NOISE:
        return leader, vectors[DIAGONAL, leader] * EAGER_NOISE / (lead * rows - EAGER_NOISE)
    residual = max(state[count, count], 0.0) + RESIDUAL_FLOOR
    best, best_ridge, best_gain = -1, 0.0, CONVERGED
    for i in range(count):
        ridge = vectors[RIDGE, i]
        if ridge > 0.0:
            variance = -state[i, i]
            sparsity = max(1.0 / variance - ridge, SPANNED)
            loss = state[count, i] ** 2 / variance
            without = residual + loss
            rest = residual - loss * ridge / sparsity
            shrinkage = ridge / (sparsity + ridge)
        elif i == leader:
            sparsity, shrinkage = vectors[DIAGONAL, i], 1.0
            without, rest = residual, residual - lead
        else:
            continue
        # `without` is the residual with the term out, `rest` with it in and unshrunk.
        rest = max(rest, RESIDUAL_FLOOR)
        excess = rows * (without - rest) - without
        if excess > 0.0:
            new = sparsity * rest / excess
            gain = math.log(new / (sparsity + new) / shrinkage)
            gain -= rows * math.log(rest * rows / (rows - 1) / residual)
        else:
            new = 0.0
            gain = -math.log(shrinkage) - rows * math.log(without / residual)
        if gain > best_gain and new != ridge:
            best, best_ridge, best_gain = i, new, gain
    return best, best_ridge


@compiled
def _maximise_evidence(
    data: Floats, rows: Ints, gram: Floats, state: Floats, vectors: Floats, terms: Ints, count: int
) -> None:
    """Maximise the evidence over `terms[:count]`. `terms[count]` is the target."""
    for i in range(count):
        vectors[RIDGE, i] = 0.0
    for step in range(MAX_STEPS):
        if step % STEPS_PER_REBUILD == 0:
            for j in range(count + 1):
                state[count, j] = gram[terms[count], terms[j]]
                vectors[DIAGONAL, j] = 1.0
                vectors[RIDGE, j] = -vectors[RIDGE, j]
            # A negative ridge marks a term that has yet to be swept in again.
            for i in range(count):
                ridge, vectors[RIDGE, i] = -vectors[RIDGE, i], 0.0
                if ridge > 0.0:
                    _set_ridge(gram, state, vectors, terms, count, i, ridge)
        eager = step < min(EAGER_TERMS, len(rows) // 2)
        term, new = _best_step(state, vectors, count, len(rows), eager)
        if term < 0:
            return
        if gram[terms[term], terms[term]] == 0.0:
            _gram_row(data, rows, terms[term], gram, vectors)
        _set_ridge(gram, state, vectors, terms, count, term, new)


@compiled
def _threshold(
    data: Floats,
    rows: Ints,
    gram: Floats,
    state: Floats,
    vectors: Floats,
    terms: Ints,
    cuts: Floats,
) -> int:
    """Drop the weights under their `cuts` and fit again, until none is. Returns the terms left."""
    total: int = data.shape[1] - 1
    count = total
    for j in range(total):
        terms[j] = j
    for attempt in range(total + 2):
        before, count = count, 0
        for i in range(before):
            j, mean = terms[i], vectors[FIRST_MEANS, i]
            if attempt:
                mean = state[before, i] if vectors[RIDGE, i] > 0.0 else 0.0
            if abs(mean) * vectors[SCALE, j] > cuts[j] * vectors[SCALE, total]:
                terms[count] = j
                count += 1
        if count == 0 or (attempt and count == before):
            break
        terms[count] = total
        _maximise_evidence(data, rows, gram, state, vectors, terms, count)
    return count


@compiled
def tsbr_on_subsamples(
    data: Floats, cuts: Floats, key: np.uint64, size: int, first: int, subsamples: int
) -> tuple[Floats, Floats]:
    """Run TSBR (Algorithm 1) on subsamples `first`, `first` + 1, ... at each row of `cuts`.

    `data` is [Φ η] and `cuts` (thresholds, terms) bounds the weights of its columns. Returns the
    criteria (subsamples, thresholds) and the ridges (subsamples, thresholds, terms) for `data`.
    """
    width, total = data.shape[1], data.shape[1] - 1
    criteria, ridges = np.zeros((subsamples, len(cuts))), np.zeros((subsamples, len(cuts), total))
    taken, rows = np.zeros(len(data), dtype=np.bool_), np.zeros(size, dtype=np.int64)
    terms, vectors = np.zeros(width, dtype=np.int64), np.zeros((VECTORS, width))
    gram, state = np.zeros((width, width)), np.zeros((width, width))
    for subsample in range(subsamples):
        draw_rows(key, first + subsample, taken, rows)
        for j in range(total + 1):
            terms[j], gram[j, j] = j, 0.0
        _scale_columns(data, rows, vectors)
        _gram_row(data, rows, total, gram, vectors)
        _maximise_evidence(data, rows, gram, state, vectors, terms, total)
        for j in range(total):
            vectors[FIRST_MEANS, j] = state[total, j] if vectors[RIDGE, j] > 0.0 else 0.0
        for level in range(len(cuts)):
            count = _threshold(data, rows, gram, state, vectors, terms, cuts[level])
            noise = (max(state[count, count], 0.0) + RESIDUAL_FLOOR) / len(rows)
            criterion = 0.0
            for i in range(count):
                criterion -= noise * state[i, i] / state[count, i] ** 2
                ridges[subsample, level, terms[i]] = (
                    vectors[RIDGE, i] / vectors[SCALE, terms[i]] ** 2
                )
            criteria[subsample, level] = criterion if criterion > 0.0 else math.inf
    return criteria, ridges
