"""An equation's weights, fitted with the noise propagated through it.

For weights w, the residual is r = Φw - η, and its covariance is C(w) = N(w) + m P: measurement
noise carried through the equation, and error of variance m in the equation itself. The misfit is
r'C⁻¹r. To first order this is the least squared change to the measurements that makes the equation
hold, so its minimum is the maximum-likelihood fit although the candidate terms are noisy too.
Gauss-Newton steps reach it: each is least squares on whitened columns from which the noise that
the residual reveals has been taken. C is that of WENDy (Bortz, Messenger and Dukic, 2023).
"""

from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.linear_algebra import least_squares
from subtsbr_cli.problem.rows import Propagated, Rows
from subtsbr_cli.selection.whitening import Whitener

# Gauss-Newton stops once a step lowers the misfit by less than this many variances.
CONVERGED = 1.0
# The problem is nearly linear, so two or three steps are usual.
MAX_STEPS = 6
# Residuals up to this many times the measured noise's variance are put down to that noise.
NOISE_SLACK = 2.0
# If more than a quarter of the rows stand out, the model is at fault and not the rows.
LEAST_KEPT = 0.75


@dataclass(frozen=True)
class Task:
    """One equation to find. A support holds positions in `candidates`."""

    rows: Rows
    target: int
    candidates: tuple[int, ...]
    complexity: Floats
    """Of each candidate; about its degree."""
    threshold: float | None
    """The least size of a weight."""
    known: Floats | None = None
    """The given part of the right side, as a weight for each column."""
    free: tuple[int, ...] = ()
    """Candidates that cost nothing, because the user gave them."""
    costs: Floats | None = None
    """What each candidate costs, if they are a shortlist from a larger basis."""

    @property
    def data(self) -> Floats:
        """[Φ η], (rows, candidates + 1), with the known part taken from η."""
        data = self.rows.design[:, [*self.candidates, self.target]]
        if self.known is not None:
            data[:, -1] -= self.rows.design @ self.known
        return data

    def columns(self, support: Support) -> list[int]:
        return [self.candidates[at] for at in support]

    def residuals(self, coefficients: Floats) -> Floats:
        used = np.flatnonzero(coefficients)
        return self.rows.design[:, used] @ coefficients[used]

    def coefficients(self, support: Support, weights: Floats) -> Floats:
        """The equation as a weight for each column of the rows, with -1 for the target."""
        result = np.zeros(self.rows.design.shape[1])
        result[self.columns(support)], result[self.target] = weights, -1.0
        return result if self.known is None else result + self.known


@dataclass(frozen=True)
class LinearModel:
    """The right side Σ weights[k] candidate[support[k]]."""

    support: Support
    weights: Floats

    def without(self, position: int) -> "LinearModel":
        support = self.support[:position] + self.support[position + 1 :]
        return LinearModel(support, np.delete(self.weights, position))


EMPTY = LinearModel((), np.empty(0))


@dataclass(frozen=True)
class ErrorLevels:
    """What the residuals of a good model look like. Rival models are judged under the same."""

    model_variance: float
    """Of the error in the equation itself, m."""
    scale: float
    """The standard deviation of the whitened residuals."""
    floor: float
    """The whitened variance that discretisation alone could give."""
    cutoff: float
    """A whitened residual past this is an outlier."""

    def _bound(self, sizes: Floats) -> float:
        if np.count_nonzero(sizes <= self.cutoff) >= LEAST_KEPT * len(sizes):
            return self.cutoff
        return float(np.quantile(sizes, LEAST_KEPT, method="higher"))

    def good_rows(self, residuals: Floats) -> Bools:
        """The rows that are not outliers."""
        sizes = np.abs(residuals)
        return sizes <= self._bound(sizes)

    def misfit(self, residuals: Floats) -> float:
        """The sum of squares, with each outlier counted as if it lay at the bound."""
        sizes = np.abs(residuals)
        bounded = np.minimum(sizes, self._bound(sizes))
        return float(bounded @ bounded)

    def clipped(self, residuals: Floats) -> Floats:
        return np.clip(residuals, -self.cutoff, self.cutoff)


@dataclass(frozen=True)
class Whitened:
    """A model with its residuals L⁻¹r, where LL' = C at its own weights."""

    model: LinearModel
    noise: Propagated
    whitener: Whitener
    residuals: Floats


@dataclass(frozen=True)
class LinearFit:
    model: LinearModel
    unit_covariance: Floats
    """Of the weights, if the whitened residuals had unit variance."""
    residuals: Floats
    """Whitened."""
    misfit: float
    log_determinant: float
    """Of C."""

    @property
    def removal_costs(self) -> Floats:
        """For each term, how far the misfit would rise without it if C stayed as it is."""
        return np.asarray(self.model.weights**2 / np.diag(self.unit_covariance))


def whiten(
    task: Task, model: LinearModel, model_variance: float, noise: Propagated | None = None
) -> Whitened:
    """`noise` saves propagating it again for the same `model`."""
    coefficients = task.coefficients(model.support, model.weights)
    noise = noise or task.rows.propagate(coefficients)
    process = task.rows.process
    whitener = Whitener.of(noise.band if process is None else noise.band + model_variance * process)
    return Whitened(model, noise, whitener, whitener.whiten(task.residuals(coefficients)))


def linearise(task: Task, base: Whitened, support: Support, errors: ErrorLevels) -> Floats:
    """Whitened [Φ η] for `support`, valid near the model of `base`, whose terms it must hold.

    Its columns are L⁻¹(Φ - E[noise in Φ | r]), and the last is such that the weights of `base`
    leave its residuals. The shape is (rows, terms + 1).
    """
    from_noise = errors.clipped(base.residuals) * min(1.0, NOISE_SLACK / errors.scale**2)
    columns = task.columns(support)
    noise = base.noise.column_errors(base.whitener.whiten(from_noise, transposed=True), columns)
    matrix = base.whitener.whiten(task.rows.design[:, columns] - noise)
    positions = [support.index(term) for term in base.model.support]
    return np.column_stack([matrix, matrix[:, positions] @ base.model.weights - base.residuals])


def gauss_newton_step(
    base: Whitened, support: Support, matrix: Floats, errors: ErrorLevels
) -> LinearFit:
    """Least squares on a `matrix` linearised at `base`, less the rows that are outliers there."""
    weights, unit_covariance, _ = least_squares(matrix[errors.good_rows(base.residuals)])
    residuals = matrix[:, :-1] @ weights - matrix[:, -1]
    model, misfit = LinearModel(support, weights), errors.misfit(residuals)
    return LinearFit(model, unit_covariance, residuals, misfit, base.whitener.log_determinant)


def fit_weights(
    task: Task, start: Whitened, errors: ErrorLevels, hopeless: float = np.inf
) -> LinearFit:
    """Minimise the misfit, from the model of `start`.

    The work stops early if the misfit, falling at its present pace, would stay `hopeless`.
    """
    current, support = start, start.model.support
    for _ in range(MAX_STEPS):
        fit = gauss_newton_step(current, support, linearise(task, current, support, errors), errors)
        misfit = errors.misfit(current.residuals)
        gain = misfit - fit.misfit
        converged = gain < CONVERGED * (misfit / len(current.residuals) + errors.floor)
        if converged or fit.misfit - gain > hopeless:
            break
        following = whiten(task, fit.model, errors.model_variance)
        if not errors.misfit(following.residuals) < misfit:
            # The step overshot, so what it promised is void.
            return replace(fit, model=current.model, residuals=current.residuals, misfit=misfit)
        current = following
    return fit
