"""Regression rows that are single points, as in the paper."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.problem.calculus import calculus
from subtsbr_cli.terms.expression import evaluate
from subtsbr_cli.terms.term import Term

# Noise is traced to its sources only with this many rows, and only if that raises twice the log
# likelihood by this much; otherwise every row counts the same.
MIN_ROWS_TO_TRACE, TRACE_EVIDENCE = 50, 8.0
# No row's variance is taken to be under this share of the mean, so that none dominates.
LEAST_VARIANCE = 0.02
TRACE_ITERATIONS = 30


@dataclass(frozen=True)
class PointRows:
    """Each term at each point. Which measurements are noisy is learnt from the residuals."""

    terms: Sequence[Term]
    design: Floats
    values: Mapping[str, Any]
    noisy: tuple[str, ...]
    """The names that were measured or differentiated, rather than set."""
    variances: Mapping[str, float] = field(default_factory=dict)
    base: float = 1.0
    """The variance that every row has besides."""
    process = None

    @property
    def points(self) -> int:
        return len(self.design)

    def slope(self, column: int, name: str) -> Any:
        expression = calculus(self.terms[column]).slopes.get(name)
        if expression is None:
            return 0.0
        with np.errstate(all="ignore"):
            return np.nan_to_num(evaluate(expression, self.values), posinf=0.0, neginf=0.0)

    def _sensitivity(self, coefficients: Floats, name: str) -> Floats:
        total = np.zeros(len(self.design))
        for column in np.flatnonzero(coefficients):
            total += coefficients[column] * self.slope(int(column), name)
        return total

    def propagate(self, coefficients: Floats) -> _Propagated:
        sensitivities = {name: self._sensitivity(coefficients, name) for name in self.variances}
        variance = np.full(len(self.design), self.base)
        for name, sensitivity in sensitivities.items():
            variance += self.variances[name] * sensitivity**2
        return _Propagated(variance[None, :], self, sensitivities)

    def calibrated(self, coefficients: Floats, kept: Bools) -> PointRows:
        """Share the residual's variance among the measurements, by maximum likelihood."""
        squares = (self.design[kept] @ coefficients) ** 2
        mean = float(squares.mean())
        uniform = dataclasses.replace(self, variances={}, base=mean or 1.0)
        shapes = {name: self._sensitivity(coefficients, name)[kept] ** 2 for name in self.noisy}
        # Noise that reaches every row alike cannot be told from the target's own.
        shapes = {name: shape for name, shape in shapes.items() if np.ptp(shape) > 0}
        if len(squares) < MIN_ROWS_TO_TRACE or not shapes or not mean:
            return uniform
        parts = np.array([np.ones(len(squares)), *(s / s.mean() for s in shapes.values())])
        shares = np.full(len(parts), 1 / len(parts))
        for _ in range(TRACE_ITERATIONS):
            variance = shares @ parts
            shares *= (parts @ (squares / mean / variance**2)) / (parts @ (1 / variance))
            shares[0] = max(shares[0], LEAST_VARIANCE)
        variance = shares @ parts
        if np.sum(1 - np.log(variance) - squares / mean / variance) < TRACE_EVIDENCE:
            return uniform
        variances = {
            name: share * mean / shape.mean()
            for (name, shape), share in zip(shapes.items(), shares[1:], strict=True)
        }
        return dataclasses.replace(self, variances=variances, base=shares[0] * mean)


@dataclass(frozen=True)
class _Propagated:
    band: Floats
    rows: PointRows
    sensitivities: Mapping[str, Floats]

    def column_errors(self, multipliers: Floats, columns: Sequence[int]) -> Floats:
        errors = np.zeros((len(multipliers), len(columns)))
        for name, sensitivity in self.sensitivities.items():
            noise = self.rows.variances[name] * sensitivity * multipliers
            for at, column in enumerate(columns):
                errors[:, at] += self.rows.slope(column, name) * noise
        return errors
