"""Learning, from one model's residuals, how large each kind of error is.

The residuals' covariance is s²(N + m P). N, the propagated measurement noise, is known. Here are
fitted the scale s and the variance m of error in the equation itself, or "model error".
"""

from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.robust import median, robust_scale
from subtsbr_cli.selection.generalised_least_squares import (
    ErrorLevels,
    LinearModel,
    Task,
    Whitened,
    fit_weights,
    whiten,
)

# Solvers and stencils are trusted to this share of the target's size, and no further. Without
# such a floor, the terms that describe their errors would look significant on clean data.
DISCRETISATION = 1e-4
# Residuals with less than this share of the variance that the data's roughness predicts show that
# the roughness is unresolved signal. What they hold is then discretisation error too.
ROUGHNESS_SHARE = 0.2
# Residuals of this many times the floor's variance are more than discretisation.
PAST_THE_FLOOR = 25.0
# Sizes of model error to try, as shares of the residual's variance, largest first.
MODEL_ERROR_SHARES = np.geomspace(1, 1e-5, 6)
# The best of them is then tried this many times larger and smaller: half a step of that grid.
REFINED_BY = 3.0
# The noise estimate may be too high, but at least this share of it is real.
NOISE_SHARE = 0.5
# Model error is admitted only if it raises twice the log likelihood by this much.
MODEL_ERROR_EVIDENCE = 6.0
# The likelihood is Student's with this many degrees of freedom, so that a few rows cannot sway it.
STUDENT_FREEDOM = 8.0
# With no terms yet, the rows that stand out are the signal, and it is all but Gaussian.
GAUSSIAN_FREEDOM = 1e6
# Steps of the fixed-point iteration for Student's scale, which starts near its end.
SCALE_STEPS = 3
# A row is an outlier past this many standard deviations, as one Gaussian row in 2,000 is.
CUTOFF = 3.5
# Few rows fix the scale poorly, so the cutoff widens. With this many to spare, it is doubled.
ROWS_THAT_DOUBLE_CUTOFF = 30
# Keeps a logarithm or a quotient finite, and can itself be squared.
TINY = float(np.finfo(float).tiny) ** 0.5


@dataclass(frozen=True)
class ErrorModel:
    task: Task
    """With rows that have learnt from the residuals."""
    errors: ErrorLevels
    whitened: Whitened
    """The model that the errors are calibrated to."""
    model_error_evidence: float = 0.0
    """Twice the log likelihood gained by admitting that the equation itself is off."""
    widening: float = 0.0
    """What admitting it adds to the log determinant of the residuals' covariance."""

    @property
    def model(self) -> LinearModel:
        return self.whitened.model


def _deviance(whitened: Whitened, least_variance: float) -> float:
    """Minus twice the log likelihood of n residuals z, at the best variance v.

    With f degrees of freedom, it is  n log v + (f + 1) Σ log(1 + z² / (f v)) + log det C.
    """
    squares = whitened.residuals**2 + TINY
    count = len(squares)
    freedom = STUDENT_FREEDOM if whitened.model.support else GAUSSIAN_FREEDOM
    variance = float(np.minimum(squares, 2 * freedom * median(squares)).sum()) / count
    for _ in range(SCALE_STEPS):
        variance = (freedom + 1) * float(squares @ (1 / (freedom + squares / variance))) / count
    variance = max(variance, least_variance)
    tails = (freedom + 1) * float(np.log1p(squares / variance / freedom).sum())
    return count * float(np.log(variance)) + tails + whitened.whitener.log_determinant


def _least_model_variance(task: Task) -> float:
    variance = DISCRETISATION**2 * float(np.mean(task.rows.design[:, task.target] ** 2))
    process = task.rows.process
    return variance if process is None else variance / median(process[0])


def _levels(task: Task, whitened: Whitened, extra_variance: float) -> ErrorLevels:
    """For residuals that were whitened with `extra_variance` of model error above the least."""
    least, process, residuals = _least_model_variance(task), task.rows.process, whitened.residuals
    row_variances = whitened.whitener.factor[0] ** 2
    floor = least * median((1.0 if process is None else process[0]) / row_variances)
    spare = max(len(residuals) - len(whitened.model.support), 1)
    std = robust_scale(residuals) if whitened.model.support else np.sqrt(np.mean(residuals**2))
    variance = float(std) ** 2 * len(residuals) / spare
    if process is not None and not extra_variance:
        floor = max(floor, ROUGHNESS_SHARE - variance)
    scale = max(variance + floor, TINY) ** 0.5
    cutoff = scale * CUTOFF * (1 + ROWS_THAT_DOUBLE_CUTOFF / spare)
    return ErrorLevels(least + extra_variance, scale, floor, cutoff)


def noise_only(task: Task, model: LinearModel) -> ErrorModel:
    """Put the whole residual of `model` down to measurement noise."""
    whitened = whiten(task, model, _least_model_variance(task))
    return ErrorModel(task, _levels(task, whitened, 0.0), whitened)


def _widened(plain: ErrorModel, extra_variance: float) -> ErrorModel:
    """`plain` with more model error, whose evidence is yet to be filled in."""
    task, before = plain.task, plain.whitened
    whitened = whiten(task, plain.model, plain.errors.model_variance + extra_variance, before.noise)
    widening = whitened.whitener.log_determinant - before.whitener.log_determinant
    return ErrorModel(task, _levels(task, whitened, extra_variance), whitened, 0.0, widening)


def _with_model_error(plain: ErrorModel, process: Floats) -> ErrorModel:
    """`plain`, or with as much error in the equation itself as its residuals call for."""
    variance = float(np.mean(plain.whitened.residuals**2))
    if variance < ROUGHNESS_SHARE:
        return plain
    if plain.errors.floor > 1 / 2 and variance > PAST_THE_FLOOR:
        # Without noise, the floor has the very shape of model error, and only its size can tell.
        wider = _widened(plain, (variance - 1) * plain.errors.model_variance)
        return replace(wider, model_error_evidence=wider.widening)
    task, model, least = plain.task, plain.model, NOISE_SHARE * min(variance, 1.0)
    without = _deviance(plain.whitened, least)

    def trial(extra_variance: float) -> ErrorModel:
        wider = _widened(plain, extra_variance)
        return replace(wider, model_error_evidence=without - _deviance(wider.whitened, least))

    residuals = task.residuals(task.coefficients(model.support, model.weights))
    best, best_variance = plain, 0.0
    for extra in MODEL_ERROR_SHARES * float(np.mean(residuals**2) / np.mean(process[0])):
        tried = trial(extra)
        if tried.model_error_evidence > max(best.model_error_evidence, MODEL_ERROR_EVIDENCE):
            best, best_variance = tried, extra
        elif best is not plain or abs(tried.model_error_evidence) < 1:
            # The best is behind us, or so little model error makes no difference.
            break
    if best is plain or not model.support:
        return best
    nearby = [trial(best_variance * REFINED_BY), trial(best_variance / REFINED_BY)]
    return max([best, *nearby], key=lambda tried: tried.model_error_evidence)


def _implausibility(error_model: ErrorModel) -> float:
    admission = MODEL_ERROR_EVIDENCE if error_model.model_error_evidence else 0.0
    return _deviance(error_model.whitened, NOISE_SHARE) + admission


def refitted(error_model: ErrorModel) -> LinearModel:
    """Its model, with the weights that are best under its errors."""
    return fit_weights(error_model.task, error_model.whitened, error_model.errors).model


def fit_error_model(task: Task, model: LinearModel) -> ErrorModel:
    """The errors that best describe the residuals of `model`, whose weights may be refitted."""
    plain, process = noise_only(task, model), task.rows.process
    if process is None:
        coefficients = task.coefficients(model.support, model.weights)
        rows = task.rows.calibrated(coefficients, plain.errors.good_rows(plain.whitened.residuals))
        return noise_only(replace(task, rows=rows), model)
    loose = _with_model_error(plain, process)
    if not (loose.model_error_evidence and model.support):
        return loose
    # Weights that were fitted under wide errors have slack, which itself looks like model error.
    tight = _with_model_error(noise_only(task, refitted(plain)), process)
    return min(loose, tight, key=_implausibility)
