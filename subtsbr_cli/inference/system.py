"""Equations fitted with the noise propagated through them.

The misfit of coefficients c is r'C(c)⁻¹r, where r is the residual and C its covariance. To first
order this is the least squared change to the measurements that makes the equations hold, so its
minimum is the maximum-likelihood fit although the candidate terms are noisy too. Gauss-Newton
steps reach it: each is least squares on whitened columns from which the noise that the residual
reveals has been taken.
"""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.inference.posterior import Support, least_squares
from subtsbr_cli.inference.rows import Propagated, Rows, Task
from subtsbr_cli.inference.whitening import Whitener

# Gauss-Newton stops once a step lowers the misfit by less than this many variances.
SETTLED = 1.0
MAX_STEPS = 6
# Residuals up to this many times the measured noise's variance are put down to that noise.
NOISE_SLACK = 2.0
# If more than a quarter of the rows stand out, the model is at fault and not the rows.
LEAST_KEPT = 0.75

Supports = tuple[Support, ...]
"""For each task, positions among its candidates."""


@dataclass(frozen=True)
class Errors:
    """What the residuals of a good model look like. Rival models are judged under the same."""

    model_variance: Floats
    """For each equation, of the error in the equation itself."""
    scale: float = 1.0
    """The standard deviation of the whitened residuals."""
    floor: float = 0.0
    """The whitened variance that discretisation alone could give."""
    cutoff: float = np.inf
    """A whitened residual past this counts no more than this, and its row is left out."""


@dataclass(frozen=True)
class Whitened:
    """The residuals at some coefficients."""

    coefficients: Floats
    noise: Propagated
    whitener: Whitener
    residuals: Floats


@dataclass(frozen=True)
class Fit:
    supports: Supports
    coefficients: Floats
    """(equations, columns), with -1 for each target."""
    inverse: Floats
    """The covariance of all the weights, for whitened residuals of unit variance."""
    residuals: Floats
    kept: Bools
    misfit: float
    signal: Floats
    """For each equation, the squared whitened norm of its right side."""


@dataclass(frozen=True)
class System:
    rows: Rows
    tasks: tuple[Task, ...]

    def columns(self, supports: Supports) -> list[list[int]]:
        return [[task.candidates[at] for at in support] for task, support in zip(self.tasks, supports, strict=True)]

    def coefficients(self, supports: Supports, weights: Floats) -> Floats:
        """The equations with these `weights`, which follow one another in the order of `supports`."""
        result = np.zeros((len(self.tasks), self.rows.design.shape[1]))
        parts = np.split(weights, np.cumsum([len(support) for support in supports]))
        for own, task, columns, part in zip(result, self.tasks, self.columns(supports), parts, strict=False):
            own[columns], own[task.target] = part, -1.0
        return result

    def weights(self, supports: Supports, coefficients: Floats) -> Floats:
        return np.concatenate([own[columns] for own, columns in zip(coefficients, self.columns(supports), strict=True)])

    def whitened(self, coefficients: Floats, model_variance: Floats, noise: Propagated | None = None) -> Whitened:
        noise = noise or self.rows.propagate(coefficients)
        band, process, count = noise.band, self.rows.process, len(self.tasks)
        if process is not None:
            band = band.copy()
            for at, variance in enumerate(model_variance):
                band[::count, at::count] += variance * process
        whitener = Whitener.of(band)
        residuals = whitener.whiten((self.rows.design @ coefficients.T).ravel())
        return Whitened(coefficients, noise, whitener, residuals)

    def linearised(self, at: Whitened, supports: Supports, errors: Errors) -> Floats:
        """Whitened [Φ η] for the columns of `supports`, valid near the coefficients of `at`."""
        count, columns = len(self.tasks), self.columns(supports)
        distinct = sorted({column for own in columns for column in own})
        bounded = np.clip(at.residuals, -errors.cutoff, errors.cutoff)
        bounded *= min(1.0, NOISE_SLACK / errors.scale**2)
        multipliers = at.whitener.whiten(bounded, transposed=True).reshape(-1, count)
        quiet = self.rows.design[:, distinct] - at.noise.column_errors(multipliers, distinct)
        blocks = np.zeros((len(at.residuals), sum(map(len, columns))), order="F")
        start = 0
        for equation, own in enumerate(columns):
            blocks[equation::count, start : start + len(own)] = quiet[:, np.searchsorted(distinct, own)]
            start += len(own)
        matrix = at.whitener.whiten(blocks)
        return np.column_stack([matrix, matrix @ self.weights(supports, at.coefficients) - at.residuals])

    def fit(self, supports: Supports, start: Floats, errors: Errors) -> Fit:
        """Minimise the misfit over the weights of `supports`, from the coefficients `start`."""
        best: Fit | None = None
        coefficients, previous = start, np.inf
        for _ in range(MAX_STEPS):
            at = self.whitened(coefficients, errors.model_variance)
            misfit = _capped(at.residuals, errors.cutoff)
            if best is not None and not misfit < previous:
                # The step overshot, so its promise is void.
                return Fit(supports, last.coefficients, best.inverse, last.residuals, best.kept, previous, best.signal)
            best = self.step(supports, self.linearised(at, supports, errors), at.residuals, errors)
            if misfit - best.misfit < SETTLED * (misfit / len(at.residuals) + errors.floor):
                break
            coefficients, previous, last = best.coefficients, misfit, at
        assert best is not None
        return best

    def step(self, supports: Supports, matrix: Floats, residuals: Floats, errors: Errors) -> Fit:
        """Least squares on a linearised `matrix`, without the rows whose `residuals` are far out."""
        kept = good_rows(residuals, errors.cutoff)
        weights, inverse, _ = least_squares(matrix[kept])
        residuals = matrix[:, :-1] @ weights - matrix[:, -1]
        parts = np.split(matrix[:, :-1] * weights, np.cumsum([len(one) for one in supports])[:-1], axis=1)
        signal = np.array([np.sum(part.sum(axis=1) ** 2) for part in parts])
        coefficients = self.coefficients(supports, weights)
        return Fit(supports, coefficients, inverse, residuals, kept, _capped(residuals, errors.cutoff), signal)


def _capped(residuals: Floats, cutoff: float) -> float:
    return float(np.minimum(residuals**2, cutoff**2).sum())


def good_rows(residuals: Floats, cutoff: float) -> Bools:
    """Rows within `cutoff`, and never fewer than the better three quarters."""
    kept = np.abs(residuals) <= cutoff
    if kept.mean() < LEAST_KEPT:
        kept = np.abs(residuals) <= np.quantile(np.abs(residuals), LEAST_KEPT, method="higher")
    return kept
