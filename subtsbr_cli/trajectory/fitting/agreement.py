"""How closely a model follows the data when it is solved forward, and what accounts for the gap."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.trajectory.fitting.deterministic import path_errors, residuals
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.noise_fitting import block_sums
from subtsbr_cli.trajectory.fitting.noise_model import FORCING, WHITE
from subtsbr_cli.trajectory.fitting.record import PRECISION, Record
from subtsbr_cli.trajectory.fitting.regression import Regression
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.system import System

# Pieces are short enough when they leave at most this many times the error of the fitted path.
SLACK = 1.1
# A model that follows no whole run is solved in pieces over which its error stays under this.
USEFUL = 0.5
# Noise is what changes within this share of the time that the solution takes to change.
QUICK = 0.25
# Innovations are white unless their sums over blocks are correlated by this many standard errors,
# and by this much.
STRUCTURED, LEAST_CORRELATION = 3.5, 0.12
# Differences show the noise of a short record only to within this factor, and less well still
# with so few readings.
ROUGHLY, FEW = 1.7, 25


@dataclass(frozen=True)
class Agreement:
    """Arrays have an entry for each measured state, as a share of its spread."""

    errors: Floats
    noise: Floats
    misfit: Floats
    """The part of the error over whole runs that neither noise nor random forcing explains."""
    horizon: float | None
    forcing: Floats | None
    """Its standard deviation over unit time, for each variable."""
    solution: Floats
    """At each node."""


def is_randomly_forced(regression: Regression) -> bool:
    """Whether the forcing is strong enough to be examined, and then proves to be white."""
    record = regression.shooting.record
    if not regression.noise.causal or not record.ample:
        return False
    for state in range(len(record.scales)):
        for blocks in block_sums(regression.residuals[record.places[1] == state]):
            correlation = float(blocks[1:] @ blocks[:-1] / (blocks @ blocks))
            if abs(correlation) > max(STRUCTURED / len(blocks) ** 0.5, LEAST_CORRELATION):
                return False
    return True


def _reads_states(system: System) -> bool:
    """Whether a delayed state, or one with no equation, is read from the noisy data."""
    return any(name in system.names.states for name, _ in system.signals)


def echoes_noise(regression: Regression) -> bool:
    """Whether a map reads states from the data, and is forced no more than their noise would."""
    system, levels = regression.shooting.system, regression.noise.levels
    slight = (levels[FORCING] < ROUGHLY**2 * levels[WHITE]).all()
    return bool(
        system.discrete and _reads_states(system) and slight and not regression.noise.independent
    )


def _with_scatter(record: Record, shares: Floats) -> Floats:
    return np.sqrt(shares**2 + record.scatter / record.scales**2)


def forced_agreement(regression: Regression) -> Agreement:
    """No solution follows a randomly forced path, so each reading is predicted from those
    before."""
    record, noise = regression.shooting.record, regression.noise
    squares, variances = np.full((2, *record.data.shape), np.nan)
    variances[record.observed] = regression.spreads
    squares[record.observed] = regression.residuals**2 * regression.spreads
    # A segment's first readings have nothing to be predicted from.
    usual = variances < np.nanmedian(variances, axis=0) / PRECISION**0.5
    errors, expected = (
        _with_scatter(record, np.sqrt(np.mean(one, axis=0, where=usual)) / record.scales)
        for one in (squares, variances)
    )
    return Agreement(
        errors,
        expected,
        0 * errors,
        record.step,
        np.sqrt(noise.levels[FORCING]),
        regression.at.path,
    )


def _pieces(record: Record, horizon: float) -> Bools:
    piece = np.floor(record.nodes.times / horizon)
    first: Bools = record.nodes.first | (np.diff(piece, prepend=0) != 0)
    return first


def _quick_part(shooting: Shooting, gaps: Floats) -> Floats:
    """The size of what, in each state's `gaps`, varies faster than the state itself."""
    record, sizes = shooting.record, []
    for state, own in enumerate(record.observed.T):
        values, segment = gaps[own, state], np.cumsum(record.nodes.first)[own]
        # The lag grows until the data themselves have changed by a set share of their spread.
        smooth, lag = record.nodes.smooth[own, state] / record.scales[state], 1
        while 2 * lag < len(values) / len(record.starts) / 8:
            same = segment[2 * lag :] == segment[: -2 * lag]
            if np.mean((smooth[2 * lag :] - smooth[: -2 * lag])[same] ** 2) > QUICK**2:
                break
            lag *= 2
        changes = (values[lag:] - values[:-lag])[segment[lag:] == segment[:-lag]]
        sizes.append(np.sqrt(np.mean(changes**2) / 2) if len(changes) else 0.0)
    return np.array(sizes)


def solved_agreement(shooting: Shooting, fit: Fit, *, white: bool) -> Agreement:
    """`white` says that the fit's residuals were found to be independent."""
    record = shooting.record
    fitted = path_errors(shooting, fit.path)
    solvable = fit.converged and not fit.noise.has(FORCING)
    solution = shooting.solve(fit.model, fit.values, fit.path, record.nodes.first)
    whole = fitted if solvable else np.minimum(path_errors(shooting, solution), 1.0)
    horizon, bar = None, SLACK * fitted + 10 * PRECISION if solvable else np.ones(len(fitted))
    for halvings in range(1, len(record.nodes).bit_length() + 1):
        if (path_errors(shooting, solution) <= bar).all():
            break
        horizon, bar = (
            record.span / 2**halvings,
            bar if solvable else np.maximum(USEFUL, SLACK * fitted),
        )
        solution = shooting.solve(
            fit.model, fit.values, fit.path, _pieces(record, horizon * (1 + 1e-9))
        )
    errors, rough = path_errors(shooting, solution), record.noise / record.scales
    if white:
        slack = ROUGHLY + FEW / record.observed.sum(axis=0)
        noise = np.where((fitted > slack * rough) & (not shooting.system.discrete), rough, fitted)
    else:
        noise = np.maximum(_quick_part(shooting, residuals(shooting, fit.path)), rough)
    # Noise that is correlated over some samples has a slower part too, taken to be as large again.
    slow = 0.0 if white else noise**2 - rough**2
    # A state that is read from the data brings its noise into the solution too.
    echo = rough**2 * _reads_states(shooting.system)
    misfit = np.sqrt(np.maximum(whole**2 - noise**2 - slow - echo, 0))
    errors, noise = (_with_scatter(record, one) for one in (errors, np.fmin(noise, errors)))
    return Agreement(errors, noise, misfit, horizon, None, solution)
