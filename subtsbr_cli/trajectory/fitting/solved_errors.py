"""How closely a system follows the data when it is solved forward, and what explains the gap."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import System
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.noise.component import block_sums
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING
from subtsbr_cli.trajectory.fitting.record import PRECISION, Record
from subtsbr_cli.trajectory.fitting.regression import Regression
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# Pieces are short enough when they leave at most this many times the error of the fitted path.
PIECE_SLACK = 1.1
# A system that follows no whole run is solved in pieces over which its error stays under this.
USEFUL_ERROR = 0.5
# Noise is what changes in the time that the data take to change by this share of their scale.
QUICK_CHANGE = 0.25
# Innovations are white unless their sums over blocks are correlated by this many standard errors...
CORRELATION_IN_ERRORS = 3.5
# ...and by this much.
LEAST_CORRELATION = 0.12
# Differences show the noise of a short record only to within this factor...
NOISE_FACTOR = 1.7
# ...plus this over the number of readings.
NOISE_FACTOR_READINGS = 25


@dataclass(frozen=True)
class SolvedErrors:
    """The first three have an entry for each measured state, as a share of its scale."""

    errors: Floats
    noise: Floats
    misfit: Floats
    """The part of the error over whole runs that neither noise nor random forcing explains."""
    horizon: float | None
    """The length of the pieces, unless whole runs were solved."""
    forcing: Floats | None
    """Its standard deviation over unit time, for each variable, if it is truly random."""
    solution: Floats
    """(nodes, variables)."""


def _reads_states(system: System) -> bool:
    """Whether a delayed state, or one with no law, is read from the noisy data."""
    return any(name in system.names.states for name, _, _ in system.inputs)


def _has_white_innovations(regression: Regression) -> bool:
    record = regression.shooting.record
    for state in range(len(record.scales)):
        for sums in block_sums(regression.residuals[record.reading_states == state]):
            correlation = float(sums[1:] @ sums[:-1] / (sums @ sums))
            if abs(correlation) > max(CORRELATION_IN_ERRORS / len(sums) ** 0.5, LEAST_CORRELATION):
                return False
    return True


def is_randomly_forced(regression: Regression) -> bool:
    """Whether the forcing is random, rather than the mark of a term that the system lacks."""
    shooting, noise = regression.shooting, regression.noise
    if noise.causal and shooting.record.ample and _has_white_innovations(regression):
        return True
    # A map that reads states from the data is forced by their noise.
    slight = (noise.variance_of(FORCING) < NOISE_FACTOR**2 * noise.white).all()
    echoes = shooting.system.discrete and _reads_states(shooting.system)
    return bool(echoes and slight and not noise.independent)


def _with_scatter(record: Record, shares: Floats) -> Floats:
    if record.scatter is None:
        return shares
    return np.sqrt(shares**2 + record.scatter / record.scales**2)


def prediction_errors(regression: Regression) -> SolvedErrors:
    """No solution follows a randomly forced path, so each reading is predicted from the past."""
    record = regression.shooting.record
    squares, variances = np.full((2, *record.data.shape), np.nan)
    variances[record.observed] = regression.innovation_variances
    squares[record.observed] = regression.residuals**2 * regression.innovation_variances
    # A segment's first readings have nothing to be predicted from.
    predicted = variances < np.nanmedian(variances, axis=0) / PRECISION**0.5

    def share(values: Floats) -> Floats:
        size = np.sqrt(np.mean(values, axis=0, where=predicted))
        return _with_scatter(record, size / record.scales)

    return SolvedErrors(
        errors=share(squares),
        noise=share(variances),
        misfit=np.zeros(len(record.scales)),
        horizon=record.step,
        forcing=np.sqrt(regression.noise.variance_of(FORCING)),
        solution=regression.linearised.path,
    )


def _quick_part(record: Record, residuals: Floats) -> Floats:
    """The size of what, in each state's `residuals`, varies faster than the state itself."""
    sizes = []
    for state, observed in enumerate(record.observed.T):
        values = residuals[observed, state]
        segment = np.cumsum(record.nodes.starts_segment)[observed]
        smooth = record.nodes.smooth[observed, state] / record.scales[state]
        lag = 1
        while 2 * lag < len(values) / len(record.starts) / 8:
            same = segment[2 * lag :] == segment[: -2 * lag]
            if np.mean((smooth[2 * lag :] - smooth[: -2 * lag])[same] ** 2) > QUICK_CHANGE**2:
                break
            lag *= 2
        changes = (values[lag:] - values[:-lag])[segment[lag:] == segment[:-lag]]
        sizes.append(np.sqrt(np.mean(changes**2) / 2) if len(changes) else 0.0)
    return np.array(sizes)


def _in_pieces(shooting: Shooting, fit: Fit, bar: Floats) -> tuple[Floats, float]:
    """The solution in the longest pieces whose errors are under `bar`, and their length."""
    nodes = shooting.record.nodes
    for halvings in range(1, len(nodes).bit_length() + 1):
        horizon = shooting.record.span / 2**halvings
        piece = np.floor(nodes.times / (horizon * (1 + 1e-9)))
        restarts = nodes.starts_segment | (np.diff(piece, prepend=0) != 0)
        solution = shooting.solve(fit.system, fit.values, fit.path, restarts)
        if (shooting.errors(solution) <= bar).all():
            break
    return solution, horizon


def _noise_and_misfit(
    shooting: Shooting, fit: Fit, errors: Floats, *, independent: bool
) -> tuple[Floats, Floats]:
    """`errors` over whole runs, split into two parts whose squares add up to theirs."""
    record = shooting.record
    rough = record.noise / record.scales
    if independent:
        fitted = shooting.errors(fit.path)
        factor = NOISE_FACTOR + NOISE_FACTOR_READINGS / record.observed.sum(axis=0)
        too_large = (fitted > factor * rough) & (not shooting.system.discrete)
        noise = np.where(too_large, rough, fitted)
        explained = noise**2
    else:
        noise = np.maximum(_quick_part(record, shooting.residuals(fit.path)), rough)
        # Noise that is correlated over some samples has a slower part too, as large again.
        explained = 2 * noise**2 - rough**2
    if _reads_states(shooting.system):
        # A state that is read from the data brings its noise into the solution too.
        explained = explained + rough**2
    return noise, np.sqrt(np.maximum(errors**2 - explained, 0))


def solved_errors(shooting: Shooting, fit: Fit, *, independent: bool) -> SolvedErrors:
    """`independent` says that the errors were found to be so."""
    record = shooting.record
    fitted = shooting.errors(fit.path)
    solution = shooting.solve(fit.system, fit.values, fit.path, record.nodes.starts_segment)
    errors, horizon = shooting.errors(solution), None
    if fit.converged and FORCING not in fit.noise.levels:
        # The path is a solution, which only chaos could keep the solver from retracing.
        over_whole_runs = fitted
        bar = piece_bar = PIECE_SLACK * fitted + 10 * PRECISION
    else:
        over_whole_runs = np.minimum(errors, 1.0)
        bar, piece_bar = np.ones(len(fitted)), np.maximum(USEFUL_ERROR, PIECE_SLACK * fitted)
    if not (errors <= bar).all():
        solution, horizon = _in_pieces(shooting, fit, piece_bar)
        errors = shooting.errors(solution)
    noise, misfit = _noise_and_misfit(shooting, fit, over_whole_runs, independent=independent)
    noise = _with_scatter(record, np.fmin(noise, errors))
    return SolvedErrors(_with_scatter(record, errors), noise, misfit, horizon, None, solution)
