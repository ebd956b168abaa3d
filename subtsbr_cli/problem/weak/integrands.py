"""Each term as a derivative of something that can be averaged without bias."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subtsbr_cli.problem.calculus import calculus, finite
from subtsbr_cli.problem.weak.derivatives import Derivatives, Source
from subtsbr_cli.terms.expression import Expression, Symbol
from subtsbr_cli.terms.names import Orders
from subtsbr_cli.terms.term import Term

# Near a pole or a root the series behind the bias correction fails, so for terms that are not
# polynomials it is held to this share of the term's size.
MAX_CORRECTION = 0.1


@dataclass(frozen=True)
class Integrand:
    """The term is `scale` times the derivative of `inner` to `orders`."""

    inner: Term
    orders: Orders
    scale: float = 1.0

    @classmethod
    def of(cls, term: Term, sources: dict[str, Source], dimensions: int) -> "Integrand":
        """Recognise u_xx, and u^2*u_x = (u^3)_x / 3. Other terms keep their derivatives inside."""
        plain = cls(term, (0,) * dimensions)
        if not calculus(term).polynomial:
            return plain
        powers = {
            factor.expression.name: power
            for factor, power in term.factors
            if isinstance(factor.expression, Symbol)
        }
        for name, power in powers.items():
            variable, orders = sources.get(name, (name, ()))
            others = powers.get(variable, 0)
            one_derivative = any(orders) and power == 1 and term.degree == others + 1
            if one_derivative and (not others or sum(orders) == 1):
                inner = Term.product([(Term.of(variable).factors[0][0], others + 1)])
                return cls(inner, orders, 1 / (others + 1))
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
            measured = {
                name: derivatives.smooth[name]
                + (derivatives.rest[name] if name in derivatives.sources else 0.0)
                for name in self.inner.symbols
            }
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
