"""Learning, from one model's residuals, how large each kind of error is."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.robust import median, robust_scale
from subtsbr_cli.selection.generalised_least_squares import (
    Errors,
    Model,
    Whitened,
    fit_weights,
    whiten,
)
from subtsbr_cli.selection.rows import Task

# Solvers and stencils are trusted to this share of the target's size, and no further. Without
# such a floor, the terms that describe their errors would look significant on clean data.
DISCRETISATION = 1e-4
# Residuals with less than this share of the variance that the data's roughness predicts show that
# the roughness is unresolved signal. What they hold is then discretisation error too.
ROUGHNESS_SHARE = 0.2
# Residuals of this many times the floor's variance are more than discretisation.
PAST_THE_FLOOR = 25.0
# Sizes of model error to try, as shares of the residual's variance; the best is then refined.
MODEL_ERROR_SHARES, REFINED_BY = np.geomspace(1, 1e-5, 6), 3.0
# The noise estimate may be too high, but at least this share of it is real.
NOISE_SHARE = 0.5
# Model error is admitted only if it raises twice the log likelihood by this much.
MODEL_ERROR_EVIDENCE = 6.0
# The likelihood is Student's with this many degrees of freedom, so that a few rows cannot sway it.
# With no terms yet, the rows that stand out are the signal, and it is all but Gaussian.
FREEDOM, GAUSSIAN_FREEDOM = 8.0, 1e6
# A row is left out past this many standard deviations, and more where few rows fix that scale.
CUTOFF, FEW_ROWS = 3.5, 30
TINY = float(np.finfo(float).tiny) ** 0.5


@dataclass(frozen=True)
class ErrorModel:
    task: Task
    """With rows that have learnt from the residuals."""
    errors: Errors
    at: Whitened
    model_error_evidence: float = 0.0
    """Twice the log likelihood gained by admitting that the equation itself is off."""
    widening: float = 0.0
    """What admitting it adds to the log determinant of the residuals' covariance."""


def _deviance(at: Whitened, least_variance: float) -> float:
    """Minus twice the log likelihood, at the best scale."""
    squares = at.residuals**2 + TINY
    freedom = FREEDOM if at.model.support else GAUSSIAN_FREEDOM
    variance = float(np.minimum(squares, 2 * freedom * median(squares)).sum()) / len(squares)
    for _ in range(3):
        variance = (
            (freedom + 1) * float(squares @ (1 / (freedom + squares / variance))) / len(squares)
        )
    variance = max(variance, least_variance)
    tails = (freedom + 1) * float(np.log1p(squares / variance / freedom).sum())
    return len(squares) * float(np.log(variance)) + tails + at.whitener.log_determinant


def _least_model_variance(task: Task) -> float:
    variance = DISCRETISATION**2 * float(np.mean(task.rows.design[:, task.target] ** 2))
    process = task.rows.process
    return variance if process is None else variance / median(process[0])


def _describe(task: Task, at: Whitened, extra_variance: float) -> Errors:
    least, process = _least_model_variance(task), task.rows.process
    floor = least * median((1.0 if process is None else process[0]) / at.whitener.factor[0] ** 2)
    spare = max(len(at.residuals) - len(at.model.support), 1)
    size = robust_scale(at.residuals) if at.model.support else np.sqrt(np.mean(at.residuals**2))
    variance = float(size) ** 2 * len(at.residuals) / spare
    if process is not None and not extra_variance:
        floor = max(floor, ROUGHNESS_SHARE - variance)
    scale = max(variance + floor, TINY) ** 0.5
    return Errors(least + extra_variance, scale, floor, scale * CUTOFF * (1 + FEW_ROWS / spare))


def noise_only(task: Task, model: Model) -> ErrorModel:
    """Put the whole residual of `model` down to measurement noise."""
    at = whiten(task, model, _least_model_variance(task))
    return ErrorModel(task, _describe(task, at, 0.0), at)


def _with_model_error(plain: ErrorModel, process: Floats) -> ErrorModel:
    """`plain`, or with as much error in the equation itself as its residuals call for."""
    task, model = plain.task, plain.at.model
    variance = float(np.mean(plain.at.residuals**2))
    if variance < ROUGHNESS_SHARE:
        return plain
    if plain.errors.floor > 1 / 2 and variance > PAST_THE_FLOOR:
        # Without noise, the floor has the very shape of model error, and only its size can tell.
        extra = (variance - 1) * plain.errors.model_variance
        at = whiten(task, model, plain.errors.model_variance + extra, plain.at.noise)
        widening = at.whitener.log_determinant - plain.at.whitener.log_determinant
        return ErrorModel(task, _describe(task, at, extra), at, widening, widening)
    noise = NOISE_SHARE * min(variance, 1.0)
    residuals = task.residuals(task.coefficients(model.support, model.weights))
    unit = float(np.mean(residuals**2) / np.mean(process[0]))
    without = _deviance(plain.at, noise)
    best = (without - MODEL_ERROR_EVIDENCE, 0.0, plain.at)

    def attempt(extra: float) -> tuple[float, float, Whitened]:
        at = whiten(task, model, plain.errors.model_variance + extra, plain.at.noise)
        return _deviance(at, noise), extra, at

    for share in MODEL_ERROR_SHARES:
        following = attempt(share * unit)
        if following[0] < best[0]:
            best = following
        elif best[1] or abs(following[0] - without) < 1:
            # The best is behind us, or so little model error makes no difference.
            break
    if not best[1]:
        return plain
    for extra in (best[1] * REFINED_BY, best[1] / REFINED_BY) if model.support else ():
        best = min(best, attempt(extra), key=lambda found: found[0])
    deviance, extra, at = best
    return ErrorModel(
        task,
        _describe(task, at, extra),
        at,
        without - deviance,
        at.whitener.log_determinant - plain.at.whitener.log_determinant,
    )


def _implausibility(error_model: ErrorModel) -> float:
    admission = MODEL_ERROR_EVIDENCE if error_model.model_error_evidence else 0.0
    return _deviance(error_model.at, NOISE_SHARE) + admission


def fit_error_model(task: Task, model: Model) -> ErrorModel:
    """The errors that best describe the residuals of `model`, whose weights may be refitted."""
    plain, process = noise_only(task, model), task.rows.process
    if process is None:
        coefficients = task.coefficients(model.support, model.weights)
        rows = task.rows.calibrated(coefficients, plain.errors.good_rows(plain.at.residuals))
        return noise_only(dataclasses.replace(task, rows=rows), model)
    loose = _with_model_error(plain, process)
    if not (loose.model_error_evidence and model.support):
        return loose
    # Weights that were fitted under wide errors have slack, which itself looks like model error.
    refitted = noise_only(task, fit_weights(task, plain.at, plain.errors).model)
    return min(loose, _with_model_error(refitted, process), key=_implausibility)
