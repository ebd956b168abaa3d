"""Regression rows that are single points, as in the paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.problem.calculus import calculus, finite
from subtsbr_cli.problem.rows import Propagated
from subtsbr_cli.terms.expression import ZERO
from subtsbr_cli.terms.term import Term

# Rows get variances of their own only if there are this many to fit them to.
MIN_ROWS_TO_WEIGH = 50
# And only if that raises twice the log likelihood by this much; otherwise all count the same.
WEIGHING_EVIDENCE = 8.0
# No row's variance is taken to be under this share of the mean, so that none dominates.
LEAST_VARIANCE = 0.05
# Multiplicative updates converge slowly, but the variances need only be rough.
WEIGHING_ITERATIONS = 30
# Measured noise that would make the residuals this many times as large as they are is no noise,
# but signal on a coarse grid.
IMPLAUSIBLE = 1.3


@dataclass(frozen=True)
class PointRows:
    """Each term at each point.

    A row's variance is  base + Σ variance[v] (∂r/∂v)²  over the measured variables v, for its
    residual r.
    """

    terms: Sequence[Term]
    design: Floats
    values: Mapping[str, Any]
    noisy: tuple[str, ...]
    """The names that were measured or differentiated, rather than set."""
    measured: Mapping[str, float]
    """The noise variance of those that lie on a grid, where it shows in their differences."""
    variances: Mapping[str, float] = field(default_factory=dict)
    """`measured`, once the residuals have borne it out."""
    base: Floats | float = 1.0
    """Each row's variance from all else."""
    process = None
    narrow = True

    @property
    def points(self) -> int:
        return len(self.design)

    def _slope(self, column: int, name: str) -> Any:
        rules = calculus(self.terms[column])
        return finite(rules.slopes.get(name, ZERO), self.values, rules.polynomial)

    def _sensitivity(self, coefficients: Floats, name: str) -> Floats:
        total = np.zeros(len(self.design))
        for column in np.flatnonzero(coefficients):
            total += coefficients[column] * self._slope(int(column), name)
        return total

    def propagate(self, coefficients: Floats) -> Propagated:
        sensitivities = {name: self._sensitivity(coefficients, name) for name in self.variances}
        variance = np.zeros(len(self.design)) + self.base
        for name, sensitivity in sensitivities.items():
            variance += self.variances[name] * sensitivity**2

        def column_errors(multipliers: Floats, columns: Sequence[int]) -> Floats:
            errors = np.zeros((len(multipliers), len(columns)))
            for name, sensitivity in sensitivities.items():
                noise = self.variances[name] * sensitivity * multipliers
                for at, column in enumerate(columns):
                    errors[:, at] += self._slope(column, name) * noise
            return errors

        return Propagated(variance[None, :], column_errors)

    def calibrated(self, coefficients: Floats, kept: Bools) -> "PointRows":
        """Fit each row's variance: errors are largest where the equation is most sensitive."""
        squares = (self.design[kept] @ coefficients) ** 2
        mean = float(squares.mean()) or 1.0
        shapes = {name: self._sensitivity(coefficients, name) ** 2 for name in self.noisy}
        variances, known = self.measured, np.zeros(len(squares))
        for name, variance in variances.items():
            known += variance * shapes[name][kept]
        if known.mean() > IMPLAUSIBLE * mean:
            variances, known = {}, np.zeros(len(squares))
        base: Floats | float = max(mean - float(known.mean()), LEAST_VARIANCE * mean)
        # A sensitivity that is the same on every row cannot be told from the constant part.
        varied = [shape / shape[kept].mean() for shape in shapes.values() if np.ptp(shape[kept])]
        if varied and len(squares) >= MIN_ROWS_TO_WEIGH:
            parts = np.array([np.ones(len(kept)), *varied])
            fitted = _shares(parts[:, kept], known, squares, mean) @ parts
            evidence = _deviance(known + base, squares) - _deviance(known + fitted[kept], squares)
            if evidence > WEIGHING_EVIDENCE:
                base = fitted
        return replace(self, variances=variances, base=base)


def _deviance(variances: Floats, squares: Floats) -> float:
    return float(np.sum(np.log(variances) + squares / variances))


def _shares(parts: Floats, known: Floats, squares: Floats, mean: float) -> Floats:
    """The most likely amounts of each of `parts` in the variance, by multiplicative updates."""
    shares = np.full(len(parts), mean / len(parts))
    for _ in range(WEIGHING_ITERATIONS):
        variances = known + shares @ parts
        shares *= (parts @ (squares / variances / variances)) / (parts @ (1 / variances))
        shares[0] = max(shares[0], LEAST_VARIANCE * mean)
    return shares
