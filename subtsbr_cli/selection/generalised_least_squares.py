"""An equation's weights, fitted with the noise propagated through it.

The misfit is r'C⁻¹r, where r is the residual and its covariance C depends on the weights. To first
order this is the least squared change to the measurements that makes the equation hold, so its
minimum is the maximum-likelihood fit although the candidate terms are noisy too. Gauss-Newton
steps reach it: each is least squares on whitened columns from which the noise that the residual
reveals has been taken.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.linear_algebra import least_squares
from subtsbr_cli.selection.rows import Propagated, Task
from subtsbr_cli.selection.whitening import Whitener

# Gauss-Newton stops once a step lowers the misfit by less than this many variances.
SETTLED, MAX_STEPS = 1.0, 6
# Residuals up to this many times the measured noise's variance are put down to that noise.
NOISE_SLACK = 2.0
# If more than a quarter of the rows stand out, the model is at fault and not the rows.
LEAST_KEPT = 0.75


@dataclass(frozen=True)
class Model:
    support: Support
    weights: Floats


EMPTY = Model((), np.empty(0))


@dataclass(frozen=True)
class Errors:
    """What the residuals of a good model look like. Rival models are judged under the same."""

    model_variance: float
    """Of the error in the equation itself."""
    scale: float
    """The standard deviation of the whitened residuals."""
    floor: float
    """The whitened variance that discretisation alone could give."""
    cutoff: float
    """A whitened residual past this counts no more than this, and its row is left out."""

    def _bound(self, sizes: Floats) -> float:
        if np.count_nonzero(sizes <= self.cutoff) >= LEAST_KEPT * len(sizes):
            return self.cutoff
        return float(np.quantile(sizes, LEAST_KEPT, method="higher"))

    def misfit(self, residuals: Floats) -> float:
        sizes = np.abs(residuals)
        bounded = np.minimum(sizes, self._bound(sizes))
        return float(bounded @ bounded)

    def good_rows(self, residuals: Floats) -> Bools:
        sizes = np.abs(residuals)
        return sizes <= self._bound(sizes)


@dataclass(frozen=True)
class Whitened:
    """A model's residuals."""

    model: Model
    noise: Propagated
    whitener: Whitener
    residuals: Floats


@dataclass(frozen=True)
class Fit:
    model: Model
    inverse: Floats
    """The covariance of the weights, for whitened residuals of unit variance."""
    residuals: Floats
    misfit: float
    log_determinant: float
    """Of the residuals' covariance."""


def whiten(
    task: Task, model: Model, model_variance: float, noise: Propagated | None = None
) -> Whitened:
    """`noise` saves propagating it again for the same `model`."""
    coefficients = task.coefficients(model.support, model.weights)
    noise = noise or task.rows.propagate(coefficients)
    process = task.rows.process
    whitener = Whitener.of(noise.band if process is None else noise.band + model_variance * process)
    return Whitened(model, noise, whitener, whitener.whiten(task.residuals(coefficients)))


def linearise(task: Task, at: Whitened, support: Support, errors: Errors) -> Floats:
    """Whitened [Φ η] for `support`, valid near the model of `at`, whose terms it must hold."""
    bounded = np.clip(at.residuals, -errors.cutoff, errors.cutoff)
    bounded *= min(1.0, NOISE_SLACK / errors.scale**2)
    columns = task.columns(support)
    noise = at.noise.column_errors(at.whitener.whiten(bounded, transposed=True), columns)
    matrix = at.whitener.whiten(task.rows.design[:, columns] - noise)
    own = [support.index(term) for term in at.model.support]
    return np.column_stack([matrix, matrix[:, own] @ at.model.weights - at.residuals])


def step(at: Whitened, support: Support, matrix: Floats, errors: Errors) -> Fit:
    """Least squares on a `matrix` linearised `at` a model, less the rows that stand out there."""
    weights, inverse, _ = least_squares(matrix[errors.good_rows(at.residuals)])
    residuals = matrix[:, :-1] @ weights - matrix[:, -1]
    return Fit(
        Model(support, weights),
        inverse,
        residuals,
        errors.misfit(residuals),
        at.whitener.log_determinant,
    )


def fit_weights(task: Task, at: Whitened, errors: Errors, hopeless: float = np.inf) -> Fit:
    """Minimise the misfit, starting from the model of `at`.

    The work stops early if the misfit, falling at its present pace, would stay `hopeless`.
    """
    for _ in range(MAX_STEPS):
        support = at.model.support
        fit = step(at, support, linearise(task, at, support, errors), errors)
        misfit = errors.misfit(at.residuals)
        gain = misfit - fit.misfit
        if gain < SETTLED * (misfit / len(at.residuals) + errors.floor):
            break
        if fit.misfit - gain > hopeless:
            break
        following = whiten(task, fit.model, errors.model_variance)
        if not errors.misfit(following.residuals) < misfit:
            # The step overshot, so what it promised is void.
            return dataclasses.replace(fit, model=at.model, residuals=at.residuals, misfit=misfit)
        at = following
    return fit
