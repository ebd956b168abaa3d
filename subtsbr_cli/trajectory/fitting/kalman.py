"""The Kalman filter and smoother, which eliminate the states from a linearised model.

With δ the change to the state at each node and θ the change to the fitted quantities,

    δ[k] = F[k] δ[k-1] + G[k] θ + defect[k] + forcing,    residual[k] = δ[k] + noise.

Filtering every column of G along with the data (de Jong, 1991) leaves an ordinary regression on θ,
at a cost that is linear in the nodes. Correlated noise is one more state for each measured one.
"""

import math
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.compiled import compiled


class Process(NamedTuple):
    """A model, linearised about a path with n variables."""

    flows: Floats
    """(nodes, n, n): F, transposed."""
    steps: Floats
    """(nodes,): the time since the node before. A step under 0 starts a segment."""
    start_variances: Floats
    """(segments, n): of the prior on the state where each segment starts."""
    residuals: Floats
    """(nodes, measured): the readings less the path, NaN where there is none."""
    measured: Ints
    """The variable that each column of readings measures."""


class Variances(NamedTuple):
    """The sizes of the errors."""

    white: Floats
    """(nodes, measured): of the independent noise on each reading."""
    forcing: Floats
    """(n,): of the random forcing on each rate, over unit time."""
    correlated: Floats
    """(measured,), or empty if there is none: of the noise that is correlated in time."""
    correlation_times: Floats
    discrete: bool
    """Whether the model is a map."""


class History(NamedTuple):
    """What the smoother needs from the filter. The size is n, plus any correlated noises."""

    means: Floats
    """(nodes, size): given the readings up to each node."""
    covariances: Floats
    """(nodes, size, size)."""
    gains: Floats
    """(readings, size)."""


@compiled
def kalman_filter(
    process: Process,
    variances: Variances,
    drive: Floats,
    rows: Floats,
    spreads: Floats,
    history: History,
) -> None:
    """Fill `rows` with each measurement's whitened innovations, and `spreads` with their variance.

    `drive` is (nodes, columns, n): G's columns, then the defect. For a change θ the whitened
    residuals are `rows` @ [θ, 1]. `history` is filled unless it is empty.
    """
    flows, steps, priors, residuals, measured = process
    white, forcing, coloured, memory, discrete = variances
    means, covariances, gains = history
    n, width, extra = flows.shape[1], drive.shape[1], len(coloured)
    size = n + extra
    a, moved = np.zeros((size, width)), np.zeros((n, width))
    p, half = np.zeros((size, size)), np.zeros((n, size))
    gain, decay = np.zeros(size), np.zeros(extra)
    row, segment, previous = 0, 0, -1.0
    for k in range(len(steps)):
        step = steps[k]
        for i in range(n):
            for c in range(width):
                moved[i, c] = drive[k, c, i]
        if step < 0.0:
            for i in range(size):
                for j in range(size):
                    p[i, j] = 0.0
                for c in range(width):
                    a[i, c] = 0.0
                p[i, i] = priors[segment, i] if i < n else coloured[i - n]
            segment += 1
        else:
            for i in range(n):
                for j in range(size):
                    half[i, j] = 0.0
                for m in range(n):
                    f = flows[k, m, i]
                    for c in range(width):
                        moved[i, c] += f * a[m, c]
                    for j in range(size):
                        half[i, j] += f * p[m, j]
            # Forcing enters throughout the step: its response is taken as linear from I to F.
            share = 0.0 if discrete else step / 3
            for i in range(n):
                for j in range(i + 1):
                    total = (
                        0.5 * share * (forcing[i] * flows[k, i, j] + forcing[j] * flows[k, j, i])
                    )
                    for m in range(n):
                        total += (half[i, m] + share * forcing[m] * flows[k, m, i]) * flows[k, m, j]
                    p[i, j] = p[j, i] = total
                p[i, i] += forcing[i] * (1.0 if discrete else share)
            for j in range(extra):
                if abs(step - previous) > 1e-9 * step:
                    decay[j] = math.exp(-step / memory[j])
                for i in range(n):
                    p[i, n + j] = p[n + j, i] = half[i, n + j] * decay[j]
                for i in range(j + 1):
                    p[n + i, n + j] = p[n + j, n + i] = p[n + i, n + j] * decay[i] * decay[j]
                p[n + j, n + j] += coloured[j] * (1.0 - decay[j] ** 2)
                for c in range(width):
                    a[n + j, c] *= decay[j]
            previous = step
        for i in range(n):
            for c in range(width):
                a[i, c] = moved[i, c]
        for j in range(len(measured)):
            if residuals[k, j] != residuals[k, j]:
                continue
            own, twin, both = measured[j], n + j if extra else 0, 1.0 if extra else 0.0
            for i in range(size):
                gain[i] = p[i, own] + both * p[i, twin]
            spread = max(gain[own] + both * gain[twin], 0.0) + white[k, j]
            inverse = 1.0 / spread
            for c in range(width):
                moved[0, c] = -a[own, c] - both * a[twin, c]
            moved[0, width - 1] += residuals[k, j]
            for i in range(size):
                scaled = gain[i] * inverse
                for c in range(width):
                    a[i, c] += scaled * moved[0, c]
                for m in range(size):
                    p[i, m] -= scaled * gain[m]
            root = math.sqrt(inverse)
            for c in range(width):
                rows[row, c] = moved[0, c] * root
            spreads[row] = spread
            for i in range(size if len(gains) else 0):
                gains[row, i] = gain[i] * inverse
            row += 1
        for i in range(size if len(means) else 0):
            means[k, i] = a[i, width - 1]
            for j in range(size):
                covariances[k, i, j] = p[i, j]


@compiled
def kalman_smoother(
    process: Process,
    variances: Variances,
    rows: Floats,
    spreads: Floats,
    history: History,
    smoothed: Floats,
    surprises: Floats,
    doubts: Floats,
) -> None:
    """Fill `smoothed` with each node's mean given all the data, after filtering one column.

    Unless they are empty, `surprises` gets each measurement's leave-one-out residual in standard
    deviations, and `doubts` the variance of the smoothed reading (de Jong, 1989).
    """
    flows, steps, _, residuals, measured = process
    memory, (means, covariances, gains) = variances[3], history
    n, size, row = flows.shape[1], means.shape[1], len(rows)
    checked = size if len(surprises) else 0
    r, vector = np.zeros(size), np.zeros(size)
    info, half, back = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for k in range(len(steps) - 1, -1, -1):
        for i in range(size):
            smoothed[k, i] = means[k, i]
            for j in range(size):
                smoothed[k, i] += covariances[k, i, j] * r[j]
        for j in range(len(measured) if checked else 0):
            own, twin, both = measured[j], n + j if size > n else 0, 1.0 if size > n else 0.0
            for i in range(size):
                vector[i] = covariances[k, i, own] + both * covariances[k, i, twin]
            doubts[k, j] = vector[own] + both * vector[twin]
            for i in range(size):
                for m in range(size):
                    doubts[k, j] -= vector[i] * info[i, m] * vector[m]
        for j in range(len(measured) - 1, -1, -1):
            if residuals[k, j] != residuals[k, j]:
                continue
            row -= 1
            own, twin, both = measured[j], n + j if size > n else 0, 1.0 if size > n else 0.0
            pull, precision = rows[row, 0] / math.sqrt(spreads[row]), 1.0 / spreads[row]
            for i in range(size):
                pull -= gains[row, i] * r[i]
            r[own] += pull
            r[twin] += both * pull
            if checked:
                for i in range(size):
                    vector[i] = 0.0
                    for m in range(size):
                        vector[i] += info[i, m] * gains[row, m]
                    precision += gains[row, i] * vector[i]
                surprises[k, j] = pull / math.sqrt(abs(precision))
                for i in range(size):
                    reads = 1.0 * (i == own) + both * (i == twin)
                    for m in range(size):
                        other = 1.0 * (m == own) + both * (m == twin)
                        info[i, m] += reads * (other * precision - vector[m]) - vector[i] * other
        for i in range(size):
            for j in range(n if i < n else 0):
                back[i, j] = flows[k, i, j] if steps[k] >= 0.0 else 0.0
            if i >= n:
                back[i, i] = math.exp(-steps[k] / memory[i - n]) if steps[k] >= 0.0 else 0.0
            vector[i] = r[i]
        for i in range(size):
            r[i] = 0.0
            for j in range(size):
                r[i] += back[i, j] * vector[j]
        for i in range(checked):
            for j in range(size):
                half[i, j] = 0.0
                for m in range(size):
                    half[i, j] += back[i, m] * info[m, j]
        for i in range(checked):
            for j in range(i + 1):
                total = 0.0
                for m in range(size):
                    total += half[i, m] * back[j, m]
                info[i, j] = info[j, i] = total
