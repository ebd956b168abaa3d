"""The compiled core: sparse Bayesian regression and TSBR on Gram matrices.

The evidence is maximised one term at a time, as in Tipping and Faul (2003), with two changes
that leave its maximum where it is:

- Prior precisions are held relative to the noise, ridge = α σ². Then σ² has a closed form at
  every step, and fitting it never forces a new factorisation.
- One symmetric matrix holds the whole state: [Φ η]'[Φ η] plus the ridges, swept on the active
  terms. Its active block is -Σ/σ², its last column holds μ (active) and Q (inactive), its
  diagonal holds S (inactive) and its corner is η'C⁻¹η σ². Each step is a rank-one update.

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
# Stop when no step raises twice the log evidence by this much.
CONVERGED = 1e-5
# Collinear terms trade relevance in ever smaller steps; by now the weights have settled.
MAX_STEPS = 2_000
# The first few terms enter as if the noise were this share of the target's mean square, which is
# how Tipping and Faul start. Terms that help only together would otherwise never get in.
EAGER_TERMS, EAGER_NOISE = 8, 0.01
# Rank-one updates gather rounding error, so the matrix is rebuilt this often.
STEPS_PER_REBUILD = 64


@compiled
def _rank_one(state: Floats, size: int, term: int, factor: float, column: Floats) -> None:
    for j in range(size):
        column[j] = state[term, j]
    for i in range(size):
        scaled = factor * column[i]
        for j in range(size):
            state[i, j] += scaled * column[j]


@compiled
def _set_ridge(state: Floats, size: int, term: int, old: float, new: float, column: Floats) -> None:
    """Add, delete or re-estimate one term."""
    if old > 0.0 and new > 0.0:
        change = new - old
        _rank_one(state, size, term, change / (1.0 - change * state[term, term]), column)
        return
    inverse = 1.0 / (state[term, term] + new)
    _rank_one(state, size, term, -inverse, column)
    edge = inverse if new > 0.0 else -inverse
    for j in range(size):
        state[term, j] = state[j, term] = column[j] * edge
    state[term, term] = -inverse - old


@compiled
def _leader(state: Floats, count: int, ridge: Floats) -> tuple[int, float]:
    """The inactive term that would explain most, and its Q²/S. Ties go to the earlier term."""
    leader, lead = -1, 0.0
    for i in range(count):
        if ridge[i] == 0.0 and state[i, i] > SPANNED:
            explained = state[count, i] ** 2 / state[i, i]
            if explained > lead * (1.0 + 1e-9):
                leader, lead = i, explained
    return leader, lead


@compiled
def _best_step(state: Floats, count: int, rows: int, ridge: Floats) -> tuple[int, float]:
    """The term, and its new ridge, that raise the evidence most. The term is -1 at a maximum."""
    residual = max(state[count, count], 0.0) + RESIDUAL_FLOOR
    # An inactive term's gain grows with Q²/S, so only the leader needs logarithms.
    leader, lead = _leader(state, count, ridge)
    best, best_ridge, best_gain = -1, 0.0, CONVERGED
    for i in range(count):
        if ridge[i] > 0.0:
            variance = -state[i, i]
            sparsity = max(1.0 / variance - ridge[i], SPANNED)
            loss = state[count, i] ** 2 / variance
            without = residual + loss
            rest = residual - loss * ridge[i] / sparsity
            shrinkage = ridge[i] / (sparsity + ridge[i])
        elif i == leader:
            sparsity, without, rest, shrinkage = state[i, i], residual, residual - lead, 1.0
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
        if gain > best_gain and new != ridge[i]:
            best, best_ridge, best_gain = i, new, gain
    return best, best_ridge


@compiled
def _maximise(
    gram: Floats, terms: Ints, count: int, rows: int, state: Floats, ridge: Floats, column: Floats
) -> None:
    """Maximise the evidence over `terms[:count]`. `terms[count]` is the target."""
    size = count + 1
    eager = min(EAGER_TERMS, rows // 2)
    for i in range(count):
        ridge[i] = 0.0
    for step in range(MAX_STEPS):
        if step % STEPS_PER_REBUILD == 0:
            for i in range(size):
                for j in range(size):
                    state[i, j] = gram[terms[i], terms[j]]
            for i in range(count):
                if ridge[i] > 0.0:
                    _set_ridge(state, size, i, 0.0, ridge[i], column)
        term, new = -1, 0.0
        if step < eager:
            term, explained = _leader(state, count, ridge)
            if explained * rows > EAGER_NOISE:
                new = state[term, term] * EAGER_NOISE / (explained * rows - EAGER_NOISE)
            else:
                term = -1
        if term < 0:
            term, new = _best_step(state, count, rows, ridge)
        if term < 0:
            return
        _set_ridge(state, size, term, ridge[term], new, column)
        ridge[term] = new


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
def _unit_gram(data: Floats, rows: Ints, sample: Floats, gram: Floats, norms: Floats) -> None:
    width, size = sample.shape
    for r in range(size):
        for j in range(width):
            sample[j, r] = data[rows[r], j]
    for i in range(width):
        for j in range(i + 1):
            total = 0.0
            for r in range(size):
                total += sample[i, r] * sample[j, r]
            gram[i, j] = total
        norms[i] = math.sqrt(gram[i, i]) if gram[i, i] > 0.0 else 1.0
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = gram[i, j] / (norms[i] * norms[j])


@compiled
def fit_subsamples(
    data: Floats,
    cuts: Floats,
    key: np.uint64,
    first: int,
    taken: Bools,
    rows: Ints,
    terms: Ints,
    sample: Floats,
    matrices: Floats,
    vectors: Floats,
    criteria: Floats,
    ridges: Floats,
) -> None:
    """Run TSBR (Algorithm 1) on subsamples `first`, `first` + 1, ... at each row of `cuts`.

    `data` is [Φ η] and `cuts` (thresholds, terms) bounds the weights of its columns. The results
    are `criteria` (subsamples, thresholds) and `ridges` (subsamples, thresholds, terms), which
    start at zero and are scaled for `data`. The other arrays are zeroed scratch space.
    """
    total = data.shape[1] - 1
    size = len(rows)
    gram, state = matrices[0], matrices[1]
    norms, ridge, column, first_means = vectors[0], vectors[1], vectors[2], vectors[3]
    for subsample in range(len(criteria)):
        draw_rows(key, first + subsample, taken, rows)
        _unit_gram(data, rows, sample, gram, norms)
        for j in range(total + 1):
            terms[j] = j
        _maximise(gram, terms, total, size, state, ridge, column)
        for j in range(total):
            first_means[j] = abs(state[total, j]) if ridge[j] > 0.0 else 0.0
        for level in range(len(cuts)):
            count = np.int64(0)
            for j in range(total):
                if first_means[j] * norms[total] > cuts[level, j] * norms[j]:
                    terms[count] = j
                    count += 1
            for _ in range(total):
                terms[count] = total
                _maximise(gram, terms, count, size, state, ridge, column)
                before, count = count, np.int64(0)
                for i in range(before):
                    j = terms[i]
                    mean = abs(state[before, i]) * norms[total]
                    if ridge[i] > 0.0 and mean > cuts[level, j] * norms[j]:
                        terms[count] = j
                        count += 1
                if count == before or count == 0:
                    break
            noise = (max(state[count, count], 0.0) + RESIDUAL_FLOOR) / size
            criterion = 0.0
            for i in range(count):
                criterion -= noise * state[i, i] / state[count, i] ** 2
                ridges[subsample, level, terms[i]] = ridge[i] * norms[terms[i]] ** 2
            criteria[subsample, level] = criterion if criterion > 0.0 else math.inf
