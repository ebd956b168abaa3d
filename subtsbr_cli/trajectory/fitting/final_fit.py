"""The chosen system fitted once more, for the values, covariance and errors that are reported."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, fit_system, regression_at
from subtsbr_cli.trajectory.fitting.long_records import on_whole_record
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.regression import Regression
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.fitting.solved_errors import (
    SolvedErrors,
    is_randomly_forced,
    prediction_errors,
    solved_errors,
)
from subtsbr_cli.trajectory.fitting.unforced import FOLLOWS, Unforced, unforced

# The solver's tolerance for the final fit. Its errors add up over a long record; noise does not.
FINAL_TOLERANCE = 1e-7
# Least squares replaces the weighted fit if its solution is closer by this share of the scale.
CLOSER = 0.001
# Where the errors are independent, it leaves this share merely by fitting the largest of them.
CLOSER_BY_CHANCE = 0.9
# The fits from other starts that least squares also sets out from.
RESTARTS = 2
# A randomly forced system is still judged by its unforced solution, if that comes this close.
SOLVABLE = 0.25


@dataclass(frozen=True)
class FinalFit:
    shooting: Shooting
    fit: Fit
    covariance: Floats
    """In the order of `regression.keys`."""
    solved: SolvedErrors
    regression: Regression
    """At the best fit under the best noise model, which `fit` may differ from."""


def _polished(shooting: Shooting, fit: Fit) -> tuple[Shooting, Fit]:
    precise = replace(shooting, tolerance=FINAL_TOLERANCE)
    polished = fit_system(precise, fit, keep_components=True)
    if polished and (polished.converged or not fit.converged):
        return precise, polished
    return shooting, fit


def _student_factor(regression: Regression) -> float:
    """With the noise estimated on ν degrees of freedom, variances are ν / (ν - 2) as large."""
    shooting, record = regression.shooting, regression.shooting.record
    fitted = len(regression.keys) + len(record.starts) * len(shooting.sizes)
    freedom = (len(regression.rows) - fitted) / len(record.scales)
    return 1 + 2 / max(freedom - 2, 1)


def _influence(regression: Regression) -> Floats:
    """How one deviation in each reading moves each value, (readings, keys), under white noise.

    That is  J C,  with C the covariance and J the slopes of the whitened readings once the starts
    have adjusted. The filter's rows are no substitute, since each mixes all the earlier readings.
    """
    shooting = regression.shooting
    changes = [np.zeros(len(regression.keys)), *regression.covariance]
    paths = np.array([regression.smoothed(change).states for change in changes])
    moves = (paths[1:] - paths[0])[:, :, shooting.measured] / np.sqrt(regression.variances.white)
    return np.asarray(moves[:, shooting.record.observed].T)


def _least_squares_covariance(weighted: Regression, plain: Fit) -> Floats:
    """Of the `plain` fit's values, if the errors are as the `weighted` fit found them."""
    shooting = weighted.shooting
    regression = regression_at(shooting, plain) if weighted.noise.independent else None
    if regression is None:
        # Hausman (1978): what least squares adds to the variance is that of this difference.
        values = weighted.linearised.values
        difference = np.array([plain.values[key] - values[key] for key in weighted.keys])
        return np.asarray(weighted.covariance + np.outer(difference, difference))
    # The sandwich of White (1980), with each reading's variance in proportion to the fitted one.
    variances = weighted.noise.variances(shooting, plain.path).white
    shares = (variances / variances.mean(axis=0))[shooting.record.observed]
    influence = _influence(regression)
    sandwich = influence.T @ (shares[:, None] * influence)
    # What the data do not determine has no influence, and keeps the prior's variance.
    return np.asarray(sandwich + regression.covariance - influence.T @ influence)


def _reported(regression: Regression, weighted: Fit, closest: Unforced) -> tuple[Fit, Floats]:
    """The weighted fit, or plain least squares if its solution is closer; and the covariance."""
    shooting, noise = regression.shooting, weighted.noise
    if noise.only_white:
        return weighted, regression.covariance
    errors = shooting.errors(weighted.path)
    if FORCING in noise.levels:
        solution = unforced(replace(shooting, fixed=True), weighted)
        errors = solution.errors
        if solution.fit and solution.error <= 1 + CLOSER:
            weighted = solution.fit
    bar = errors.mean() * (CLOSER_BY_CHANCE if noise.independent else 1) - CLOSER
    if closest.fit and closest.error < FOLLOWS and closest.errors.mean() < bar:
        return closest.fit, _least_squares_covariance(regression, closest.fit)
    return weighted, regression.covariance


def final_fit(shooting: Shooting, chosen: Fit, optima: Sequence[Fit] = ()) -> FinalFit | None:
    """None if the system cannot be solved accurately. `optima` are its fits from other starts."""
    shooting, chosen = _polished(shooting, chosen)
    regression = regression_at(shooting, chosen)
    if regression is None:
        return None
    student, random = _student_factor(regression), is_randomly_forced(regression)
    # Forcing can carry parameters far from where the unforced solution is best.
    starts = [chosen] if chosen.noise.independent else [chosen, *optima[:RESTARTS]]
    solutions = [unforced(shooting, start) for start in starts]
    closest = min(solutions, key=lambda solution: solution.errors.mean())
    if random and not closest.error < SOLVABLE:
        covariance = regression.covariance * student
        return FinalFit(shooting, chosen, covariance, prediction_errors(regression), regression)
    fit, covariance = _reported(regression, chosen, closest)
    solved = solved_errors(shooting, fit, independent=chosen.noise.independent)
    if random:
        forcing = np.sqrt(chosen.noise.variance_of(FORCING))
        solved = replace(solved, misfit=np.zeros(len(solved.misfit)), forcing=forcing)
    return FinalFit(shooting, fit, covariance * student, solved, regression)


def extended(final: FinalFit, record: Record) -> FinalFit:
    """A fit to excerpts, carried over to all of `record`.

    A hidden state or a given start ties each run together, so that it cannot be taken in chunks.
    """
    system = final.fit.system
    weighted = final.fit.noise is final.regression.noise
    if system.names.hidden or system.initial or not weighted:
        return final
    whole = on_whole_record(final.shooting, final.fit, record)
    if whole is None:
        return final
    solved = final.solved
    if solved.forcing is None:
        solved = solved_errors(whole.shooting, whole.fit, independent=whole.fit.noise.independent)
    return FinalFit(whole.shooting, whole.fit, whole.covariance, solved, final.regression)
