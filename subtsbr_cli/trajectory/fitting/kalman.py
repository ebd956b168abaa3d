"""The Kalman filter and smoother, which eliminate the states from a linearised model.

With δ the change to the state at each node and θ the change to the fitted quantities,

    δ[k] = F[k] δ[k-1] + G[k] θ + defect[k] + forcing,    residual[k] = δ[k] + noise.

Filtering every column of G along with the data (de Jong, 1991) leaves an ordinary regression on θ,
at a cost that is linear in the nodes. Correlated noise is one more state for each measured one,
which decays by exp(-step / correlation time). Readings are taken one at a time, so no matrix is
inverted (Durbin and Koopman, Time Series Analysis by State Space Methods, section 6.4).

Below, the state has `size` entries: the n variables, then any correlated noises. It has mean a and
covariance P, T is its transition over a step, and z is the row that picks out a reading from it.
"""

import math
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.compiled import compiled
from subtsbr_cli.trajectory.subroutines import inlined

# Steps that differ by under this share count as equal, which saves an exponential at each.
SAME_STEP = 1e-9
# In place of the index of a reading's correlated noise, if there is none.
_ABSENT = -1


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


class _Reading(NamedTuple):
    """The entries of the state whose sum a reading measures: those where z is 1."""

    variable: int
    noise: int


class _Filtered(NamedTuple):
    """The state given the readings so far, and room to work."""

    means: Floats
    """(size, columns): a = means @ [θ, 1]."""
    covariance: Floats
    """(size, size): P."""
    moved_means: Floats
    """(n, columns)."""
    moved_covariance: Floats
    """(n, size): F P."""
    cross: Floats
    """(size,): P zᵀ, the state's covariance with the latest reading."""


class _Later(NamedTuple):
    """What the later readings say about the state, and room to work."""

    score: Floats
    """(size,): r, the gradient of their log likelihood by the state's mean."""
    information: Floats
    """(size, size): N, the variance of r."""
    transition: Floats
    """(size, size): T, transposed."""
    vector: Floats
    matrix: Floats


@inlined
def _reading(process: Process, size: int, column: int) -> _Reading:
    n = process.flows.shape[1]
    return _Reading(process.measured[column], n + column if size > n else _ABSENT)


@inlined
def _pick(vector: Floats, reading: _Reading) -> float:
    """z · vector."""
    total: float = vector[reading.variable]
    if reading.noise != _ABSENT:
        total += vector[reading.noise]
    return total


@inlined
def _start_segment(
    state: _Filtered, sensitivities: Floats, prior: Floats, correlated: Floats
) -> None:
    n, size = len(prior), len(state.covariance)
    for i in range(size):
        for c in range(len(sensitivities)):
            state.means[i, c] = sensitivities[c, i] if i < n else 0.0
        for j in range(size):
            state.covariance[i, j] = 0.0
        state.covariance[i, i] = prior[i] if i < n else correlated[i - n]


@inlined
def _predict_means(state: _Filtered, flow: Floats, sensitivities: Floats) -> None:
    """a ← F a + G θ + defect, for the variables."""
    n, columns = len(flow), len(sensitivities)
    for i in range(n):
        for c in range(columns):
            state.moved_means[i, c] = sensitivities[c, i]
        for m in range(n):
            entry = flow[m, i]
            for c in range(columns):
                state.moved_means[i, c] += entry * state.means[m, c]
    for i in range(n):
        for c in range(columns):
            state.means[i, c] = state.moved_means[i, c]


@inlined
def _predict_covariance(state: _Filtered, flow: Floats, variances: Variances, step: float) -> None:
    """P ← F P Fᵀ + Q, for the variables.

    With q the diagonal matrix of the forcing, Q = q in a map. In a flow, forcing enters throughout
    the step h. Its response is taken as linear from I to F, which gives

        Q = (h/3) (q + F q Fᵀ + (F q + q Fᵀ) / 2).
    """
    n, size, forcing = len(flow), len(state.covariance), variances.forcing
    moved = state.moved_covariance
    for i in range(n):
        for j in range(size):
            moved[i, j] = 0.0
        for m in range(n):
            entry = flow[m, i]
            for j in range(size):
                moved[i, j] += entry * state.covariance[m, j]
    third = 0.0 if variances.discrete else step / 3
    for i in range(n):
        for j in range(i + 1):
            total = 0.5 * third * (forcing[i] * flow[i, j] + forcing[j] * flow[j, i])
            for m in range(n):
                total += (moved[i, m] + third * forcing[m] * flow[m, i]) * flow[m, j]
            state.covariance[i, j] = state.covariance[j, i] = total
        state.covariance[i, i] += forcing[i] if variances.discrete else forcing[i] * third


@inlined
def _predict_noises(state: _Filtered, correlated: Floats, decay: Floats) -> None:
    """The same for each correlated noise, which decays, and gains what keeps its variance level."""
    n, covariance = len(state.moved_covariance), state.covariance
    for j in range(len(correlated)):
        noise = n + j
        for i in range(n):
            shared = state.moved_covariance[i, noise] * decay[j]
            covariance[i, noise] = covariance[noise, i] = shared
        for i in range(j + 1):
            shared = covariance[n + i, noise] * decay[i] * decay[j]
            covariance[n + i, noise] = covariance[noise, n + i] = shared
        covariance[noise, noise] += correlated[j] * (1.0 - decay[j] * decay[j])
        for c in range(state.means.shape[1]):
            state.means[noise, c] *= decay[j]


@inlined
def _update(
    state: _Filtered, reading: _Reading, residual: float, white: float, innovation: Floats
) -> float:
    """Take in one reading. Returns s, and leaves v / √s in `innovation`, by columns.

    The innovation is v = residual - z a, and its variance is s = z P zᵀ + white. With the gain
    K = P zᵀ / s, the update is a ← a + K v and P ← P - K z P.
    """
    size, columns = state.means.shape
    for i in range(size):
        state.cross[i] = _pick(state.covariance[i], reading)
    variance = max(_pick(state.cross, reading), 0.0) + white
    precision = 1.0 / variance
    for c in range(columns):
        innovation[c] = -state.means[reading.variable, c]
    if reading.noise != _ABSENT:
        for c in range(columns):
            innovation[c] -= state.means[reading.noise, c]
    innovation[columns - 1] += residual
    for i in range(size):
        gain = state.cross[i] * precision
        for c in range(columns):
            state.means[i, c] += gain * innovation[c]
        for j in range(size):
            state.covariance[i, j] -= gain * state.cross[j]
    scale = math.sqrt(precision)
    for c in range(columns):
        innovation[c] *= scale
    return variance


@inlined
def _remember(state: _Filtered, history: History, node: int) -> None:
    size, columns = state.means.shape
    for i in range(size):
        history.means[node, i] = state.means[i, columns - 1]
        for j in range(size):
            history.covariances[node, i, j] = state.covariance[i, j]


@compiled
def kalman_filter(
    process: Process,
    variances: Variances,
    sensitivities: Floats,
    rows: Floats,
    innovation_variances: Floats,
    history: History,
) -> None:
    """Fill `rows` with each reading's whitened innovation, and give that innovation's variance.

    `sensitivities` is (nodes, columns, n): G's columns, then the defect. `rows` is (readings,
    columns), node by node. For a change θ, minus twice the log likelihood is, but for a constant,

        |rows @ [θ, 1]|² + Σ log innovation_variances.

    `history` is filled, for θ = 0, unless it is empty.
    """
    n, columns, noises = process.flows.shape[1], sensitivities.shape[1], len(variances.correlated)
    size, remembers = n + noises, len(history.means) > 0
    state = _Filtered(
        means=np.zeros((size, columns)),
        covariance=np.zeros((size, size)),
        moved_means=np.zeros((n, columns)),
        moved_covariance=np.zeros((n, size)),
        cross=np.zeros(size),
    )
    decay = np.zeros(noises)
    row, segment, previous_step = 0, 0, -1.0
    for k in range(len(process.steps)):
        step = process.steps[k]
        if step < 0.0:
            prior = process.start_variances[segment]
            _start_segment(state, sensitivities[k], prior, variances.correlated)
            segment += 1
        else:
            if abs(step - previous_step) > SAME_STEP * step:
                for j in range(noises):
                    decay[j] = math.exp(-step / variances.correlation_times[j])
            previous_step = step
            _predict_means(state, process.flows[k], sensitivities[k])
            _predict_covariance(state, process.flows[k], variances, step)
            _predict_noises(state, variances.correlated, decay)
        for j in range(len(process.measured)):
            residual = process.residuals[k, j]
            if math.isnan(residual):
                continue
            reading = _reading(process, size, j)
            variance = _update(state, reading, residual, variances.white[k, j], rows[row])
            innovation_variances[row] = variance
            if remembers:
                for i in range(size):
                    history.gains[row, i] = state.cross[i] / variance
            row += 1
        if remembers:
            _remember(state, history, k)


@inlined
def _smoothed_variance(later: _Later, covariance: Floats, reading: _Reading) -> float:
    """z (P - P N P) zᵀ."""
    size, cross = len(covariance), later.vector
    for i in range(size):
        cross[i] = _pick(covariance[i], reading)
    variance = _pick(cross, reading)
    for i in range(size):
        for j in range(size):
            variance -= cross[i] * later.information[i, j] * cross[j]
    return variance


@inlined
def _add_to_score(later: _Later, reading: _Reading, gain: Floats, weighted: float) -> float:
    """Returns u = v/s - Kᵀ r, where v/s is `weighted`, and sets r ← r + zᵀ u."""
    for i in range(len(gain)):
        weighted -= gain[i] * later.score[i]
    later.score[reading.variable] += weighted
    if reading.noise != _ABSENT:
        later.score[reading.noise] += weighted
    return weighted


@inlined
def _add_to_information(later: _Later, reading: _Reading, gain: Floats, variance: float) -> float:
    """Returns u's variance D = 1/s + Kᵀ N K, and sets N ← N + zᵀ D z - zᵀ Kᵀ N - N K z."""
    size, information, product = len(gain), later.information, later.vector
    precision = 1.0 / variance
    for i in range(size):
        product[i] = 0.0
        for j in range(size):
            product[i] += information[i, j] * gain[j]
        precision += gain[i] * product[i]
    for entry in reading:
        if entry == _ABSENT:
            continue
        for i in range(size):
            information[entry, i] -= product[i]
            information[i, entry] -= product[i]
        information[entry, reading.variable] += precision
        if reading.noise != _ABSENT:
            information[entry, reading.noise] += precision
    return precision


@inlined
def _set_transition(later: _Later, flow: Floats, correlation_times: Floats, step: float) -> None:
    """It is 0 into the start of a segment, since nothing passes from one to the next."""
    n, joined = len(flow), step >= 0.0
    for i in range(n):
        for j in range(n):
            later.transition[i, j] = flow[i, j] if joined else 0.0
    for i in range(n, len(later.score)):
        later.transition[i, i] = math.exp(-step / correlation_times[i - n]) if joined else 0.0


@inlined
def _step_score_back(later: _Later) -> None:
    """r ← Tᵀ r."""
    size = len(later.score)
    for i in range(size):
        later.vector[i] = later.score[i]
    for i in range(size):
        later.score[i] = 0.0
        for j in range(size):
            later.score[i] += later.transition[i, j] * later.vector[j]


@inlined
def _step_information_back(later: _Later) -> None:
    """N ← Tᵀ N T."""
    size = len(later.score)
    for i in range(size):
        for j in range(size):
            later.matrix[i, j] = 0.0
            for m in range(size):
                later.matrix[i, j] += later.transition[i, m] * later.information[m, j]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for m in range(size):
                total += later.matrix[i, m] * later.transition[j, m]
            later.information[i, j] = later.information[j, i] = total


@compiled
def kalman_smoother(
    process: Process,
    variances: Variances,
    rows: Floats,
    innovation_variances: Floats,
    history: History,
    smoothed: Floats,
    leave_one_out_residuals: Floats,
    smoothed_variances: Floats,
) -> None:
    """Fill `smoothed`, (nodes, size), with each node's mean given all the data: a + P r.

    The filter must have been run on one column. The last two arrays are (nodes, measured), or empty
    if they are not wanted. One gets each reading's gap from what all the others predict, in
    standard deviations, which is u / √D (de Jong, 1989). The other gets the variance of the
    smoothed reading, without its white noise.
    """
    size, row = history.means.shape[1], len(rows)
    checks = len(leave_one_out_residuals) > 0
    later = _Later(
        score=np.zeros(size),
        information=np.zeros((size, size)),
        transition=np.zeros((size, size)),
        vector=np.zeros(size),
        matrix=np.zeros((size, size)),
    )
    for k in range(len(process.steps) - 1, -1, -1):
        covariance = history.covariances[k]
        for i in range(size):
            smoothed[k, i] = history.means[k, i]
            for j in range(size):
                smoothed[k, i] += covariance[i, j] * later.score[j]
        if checks:
            for j in range(len(process.measured)):
                reading = _reading(process, size, j)
                smoothed_variances[k, j] = _smoothed_variance(later, covariance, reading)
        for j in range(len(process.measured) - 1, -1, -1):
            if math.isnan(process.residuals[k, j]):
                continue
            row -= 1
            reading, gain = _reading(process, size, j), history.gains[row]
            variance = innovation_variances[row]
            error = _add_to_score(later, reading, gain, rows[row, 0] / math.sqrt(variance))
            if checks:
                precision = _add_to_information(later, reading, gain, variance)
                leave_one_out_residuals[k, j] = error / math.sqrt(abs(precision))
        _set_transition(later, process.flows[k], variances.correlation_times, process.steps[k])
        _step_score_back(later)
        if checks:
            _step_information_back(later)
