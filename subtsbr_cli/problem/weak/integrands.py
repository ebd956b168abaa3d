"""The variables on one grid, and each term as a derivative of what averages without bias."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.clean import Cleaned
from subtsbr_cli.grids.axis import along
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.grids.stencils import stable_stencil
from subtsbr_cli.problem.calculus import calculus, finite
from subtsbr_cli.problem.weak.windows import fastest
from subtsbr_cli.terms.expression import Expression
from subtsbr_cli.terms.names import Orders
from subtsbr_cli.terms.term import Term

# Values that one set of derivatives may keep; the rest are computed again when needed.
CACHED_VALUES = 12_000_000
# Stencils pass about this share of the highest frequency that a grid holds.
STENCIL_BANDWIDTH = 0.8

Source = tuple[str, Orders]
"""A measured variable, and the orders of a derivative along the grid's axes."""
# Near a pole or a root the series behind the bias correction fails, so for terms that are not
# polynomials it is held to this share of the term's size.
MAX_CORRECTION = 0.1


class LazyFields(dict[str, Any]):
    """The `exact` values, and others by name, computed on demand and kept while they fit."""

    def __init__(self, exact: Mapping[str, Any], compute: Callable[[str], Any], cells: int) -> None:
        super().__init__(exact)
        self._compute = lru_cache(max(CACHED_VALUES // cells, 4))(compute)

    def __missing__(self, name: str) -> Any:
        return self._compute(name)


class Derivatives:
    """`smooth` gives any name's smoothed value, and `rest` what the smoothing took from it."""

    def __init__(
        self,
        grid: Grid,
        cleaned: Mapping[str, Cleaned],
        sources: Mapping[str, Source],
        constants: Mapping[str, float],
        gain: float,
    ) -> None:
        self.grid, self.cleaned, self.sources, self._gain = grid, cleaned, sources, gain
        exact = {**constants, **grid.coordinates}
        smoothed, removed = {}, {}
        for name, variable in cleaned.items():
            smoothed[name] = variable.smoothed.values
            if max(variable.smoothed.spacing) > 1:
                removed[name] = variable.values - variable.smoothed.values
        self.smooth, self.rest = self.fields(smoothed, exact), self.fields(removed, {})

    def fields(self, variables: Mapping[str, Any], exact: Mapping[str, Any]) -> LazyFields:
        """`variables` with their derivatives. One that is absent is zero."""

        def compute(name: str) -> Any:
            variable, orders = self.sources[name]
            return self.derivative(variables.get(variable, 0.0), orders)

        return LazyFields(exact, compute, self.grid.row.size)

    def derivative(self, field: Any, orders: Orders) -> Any:
        """Of a scalar, or of an array that broadcasts over the grid."""
        for position, (axis, order) in enumerate(zip(self.grid.axes, orders, strict=True)):
            if order and (not np.ndim(field) or field.shape[position] == 1):
                return 0.0
            if order:
                build = partial(fastest, stable_stencil(axis, order, 0, self._gain), field.ndim)
                operator = axis.remembered(("fastest", order, self._gain), build)
                field = along(operator, field, position)
        return field

    def noise_covariance(self, first: str, second: str) -> Floats | float:
        """Between the noise left in two smoothed values, if smoothing is an ideal filter.

        White noise of unit variance, cut off at frequency ω with a share s passed, gives
        derivatives of orders a and b no covariance if a + b is odd, and otherwise
        s (-1)^((a - b)/2) ω^(a + b) / (a + b + 1).
        """
        if first not in self.sources or second not in self.sources:
            return 0.0
        (variable, left), (other, right) = self.sources[first], self.sources[second]
        if variable != other or any((a + b) % 2 for a, b in zip(left, right, strict=True)):
            return 0.0
        cleaned = self.cleaned[variable]
        share = 1.0
        shares = cleaned.smoothed.passed
        for axis, passed, a, b in zip(self.grid.axes, shares, left, right, strict=True):
            share *= passed
            if a + b:
                cutoff = np.pi * min(passed, STENCIL_BANDWIDTH) / np.median(axis.steps)
                share *= (-1) ** ((a - b) // 2) * cutoff ** (a + b) / (a + b + 1)
        return share * cleaned.measured_variance


@dataclass(frozen=True)
class Integrand:
    """`term` is `scale` times the derivative of `inner` to `orders`."""

    term: Term
    inner: Term
    orders: Orders
    scale: float = 1.0

    @classmethod
    def of(cls, term: Term, sources: dict[str, Source], dimensions: int) -> "Integrand":
        """Recognise u_xx, and u^2*u_x = (u^3)_x / 3. Other terms keep their derivatives inside."""
        plain = cls(term, term, (0,) * dimensions)
        if not calculus(term).polynomial:
            return plain
        powers = {factor.text: power for factor, power in term.factors}
        for name, power in powers.items():
            variable, orders = sources.get(name, (name, ()))
            others = powers.get(variable, 0)
            one_derivative = any(orders) and power == 1 and term.degree == others + 1
            if one_derivative and (not others or sum(orders) == 1):
                inner = Term.product([(Term.of(variable).factors[0][0], others + 1)])
                return cls(term, inner, orders, 1 / (others + 1))
        return plain

    def slopes(self, derivatives: Derivatives) -> dict[str, Any]:
        """The derivative of `inner` with respect to each measured name, at the smoothed data."""
        return {
            name: self._finite(slope, derivatives)
            for name, slope in calculus(self.inner).slopes.items()
            if name in derivatives.sources
        }

    def values(self, derivatives: Derivatives) -> Any:
        """`inner` at the smoothed data, less the bias from the noise that is left in it.

        For f(u), the bias is Σ cov(u_i, u_j) ∂²f/∂u_i∂u_j / 2, to second order in the noise.
        """
        rules = calculus(self.inner)
        with np.errstate(all="ignore"):
            value = self.inner.evaluate(derivatives.smooth)
        bias: Any = 0.0
        for (first, second), curvature in rules.curvatures.items():
            covariance = derivatives.noise_covariance(first, second)
            if np.any(covariance) and np.any(value):
                weight = covariance / 2 if first == second else covariance
                bias = bias + weight * self._finite(curvature, derivatives)
        if rules.polynomial:
            return value - bias
        outside = ~np.isfinite(value)
        bound = MAX_CORRECTION * np.abs(np.where(outside, 0, value)).mean()
        value = value - np.clip(bias, -bound, bound)
        if outside.any():
            # Smoothing can step outside a function's domain where the data did not.
            measured = {name: derivatives.smooth[name] for name in self.inner.symbols}
            for name in measured.keys() & derivatives.sources:
                measured[name] = measured[name] + derivatives.rest[name]
            with np.errstate(all="ignore"):
                value = np.where(outside, self.inner.evaluate(measured), value)
        return value

    def _finite(self, expression: Expression, derivatives: Derivatives) -> Any:
        polynomial = calculus(self.inner).polynomial
        value = finite(expression, derivatives.smooth, polynomial)
        if polynomial:
            return value
        with np.errstate(all="ignore"):
            return value * np.isfinite(self.inner.evaluate(derivatives.smooth))
