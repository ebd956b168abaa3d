"""The weak rows of one grid, and how measurement noise reaches them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids.axis import along
from subtsbr_cli.problem.rows import Propagated
from subtsbr_cli.problem.weak.covariance import RowCovariance
from subtsbr_cli.problem.weak.integrands import CACHED_VALUES, Derivatives, Integrand, LazyFields
from subtsbr_cli.problem.weak.windows import Windows
from subtsbr_cli.terms.names import Orders
from subtsbr_cli.terms.term import Term

Sensitivity = dict[tuple[str, Orders], Any]
"""An equation's Jacobian: noise ε in a variable adds Σ kernel[orders] @ (field * ε) to its rows."""
FiniteCheck = Callable[[Term, Any, Ints], None]
"""Refuses a term whose values, at these rows of the table, are not finite."""


def _apply(operators: Sequence[Any], field: Floats) -> Floats:
    for position, operator in enumerate(operators):
        field = along(operator, field, position)
    return field


def _accumulate(totals: dict[Any, Any], key: Any, value: Any) -> None:
    totals[key] = totals[key] + value if key in totals else value


class Patch:
    """Rows are the windows that lie wholly within the `usable` cells."""

    def __init__(
        self,
        derivatives: Derivatives,
        integrands: Sequence[Integrand],
        windows: Sequence[Windows],
        usable: Bools,
    ) -> None:
        self.derivatives, self.integrands, self.windows = derivatives, integrands, windows
        self.kept = np.ones([len(axis) for axis in windows], dtype=np.bool_)
        if not usable.all():
            reach = [abs(axis.kernels[0]) for axis in windows]
            self.kept = _apply(reach, (~usable).astype(np.float64)) == 0
        self._even = all(axis.even for axis in derivatives.grid.axes)
        self.covariance = RowCovariance(windows, self.kept)
        self.variances = {
            name: self.covariance.levelled(variable.variance)
            for name, variable in derivatives.cleaned.items()
        }
        self.slopes: Callable[[int], dict[str, Any]] = lambda at: integrands[at].slopes(derivatives)
        if usable.size * len(integrands) <= CACHED_VALUES // 2:
            self.slopes = cache(self.slopes)

    def _in_order(self, columns: Sequence[int]) -> list[int]:
        """Positions in `columns`, so arranged that each derivative is computed once."""

        def derivatives_read(at: int) -> list[str]:
            sources = self.derivatives.sources
            measured = sources.keys() & self.integrands[columns[at]].inner.symbols
            return sorted(name for name in measured if any(sources[name][1]))

        if self.kept.ndim == 1:
            return list(range(len(columns)))
        return sorted(range(len(columns)), key=derivatives_read)

    def _average(
        self, columns: Sequence[int], fields: Callable[[int], dict[Orders, Any]]
    ) -> Floats:
        """The rows of each column, given its `fields` by kernel. One column is held at a time."""
        result = np.zeros((self.covariance.rows, len(columns)))
        shape = self.derivatives.grid.shape
        for at in self._in_order(columns):
            for orders, values in fields(columns[at]).items():
                if np.shape(values) != shape:
                    values = np.ascontiguousarray(np.broadcast_to(values, shape), dtype=np.float64)
                kernels = [w.kernels[order] for w, order in zip(self.windows, orders, strict=True)]
                result[:, at] += _apply(kernels, values)[self.kept]
        return result * [self.integrands[column].scale for column in columns]

    def _response(self, column: int, change: LazyFields) -> dict[Orders, Any]:
        """How an integrand responds, to first order, to a `change` in the measurements."""
        orders, slopes = self.integrands[column].orders, self.slopes(column)
        # On uneven steps, the derivative of noise does not average out; the window must take it.
        pairs = {(name, orders): slope for name, slope in slopes.items()}
        response: dict[Orders, Any] = {}
        for (name, outer), slope in (pairs if self._even else self._by_parts(pairs)).items():
            if np.ndim(change[name]):
                _accumulate(response, outer, slope * change[name])
        return response

    def design(self, check: FiniteCheck) -> Floats:
        """Each term's rows, linear in the noise that smoothing removed and free of its bias.

        Expanding about the smoothed data keeps the detail that smoothing lost, to first order,
        while only the little noise left in it is raised to powers. `check` sees each term's values.
        """

        def fields(column: int) -> dict[Orders, Any]:
            integrand = self.integrands[column]
            values = integrand.values(self.derivatives)
            check(integrand.term, values, self.derivatives.grid.row)
            response = self._response(column, self.derivatives.rest)
            _accumulate(response, integrand.orders, values)
            return response

        return self._average(range(len(self.integrands)), fields)

    def process_band(self) -> Floats:
        """The rows' covariance if the equation itself is off by unit white noise at every cell."""
        none = (0,) * self.kept.ndim
        return self.covariance.band({(none, none): self.covariance.sample(1.0)})

    def sensitivity(self, coefficients: Floats) -> Sensitivity:
        slopes: dict[tuple[str, Orders], Any] = {}
        for column in np.flatnonzero(coefficients).tolist():
            integrand = self.integrands[column]
            for name, slope in self.slopes(column).items():
                weighted = coefficients[column] * integrand.scale * slope
                _accumulate(slopes, (name, integrand.orders), weighted)
        return self._by_parts(slopes)

    def _by_parts(self, slopes: Mapping[tuple[str, Orders], Any]) -> Sensitivity:
        """Move the derivatives of the noise onto the window, by Leibniz's rule."""
        result: Sensitivity = {}
        for (name, outer), slope in slopes.items():
            variable, inner = self.derivatives.sources[name]
            for moved in product(*(range(order + 1) for order in inner)):
                left = tuple(a - b for a, b in zip(inner, moved, strict=True))
                field = self.derivatives.derivative(slope, left)
                if np.ndim(field) or field:
                    factor = (-1) ** sum(left) * math.prod(map(math.comb, inner, moved))
                    orders = tuple(a + b for a, b in zip(outer, moved, strict=True))
                    scaled = field if factor == 1 else factor * field
                    _accumulate(result, (variable, orders), scaled)
        return result

    def propagate(self, coefficients: Floats) -> Propagated:
        sensitivity, sample = self.sensitivity(coefficients), self.covariance.sample
        sampled = {key: sample(field) for key, field in sensitivity.items()}
        fields: dict[tuple[Orders, Orders], Floats] = {}
        for (variable, left), first in sampled.items():
            weighted = first * sample(self.variances[variable])
            for (other, right), second in sampled.items():
                if other == variable and left <= right:
                    _accumulate(fields, (left, right), weighted * second)
        return Propagated(self.covariance.band(fields), partial(self._column_errors, sensitivity))

    def _column_errors(
        self, sensitivity: Sensitivity, multipliers: Floats, columns: Sequence[int]
    ) -> Floats:
        """The expected noise is variance x J' `multipliers`, for the equation's Jacobian J."""
        on_windows = np.zeros(self.kept.shape)
        on_windows[self.kept] = multipliers
        noise: dict[str, Floats] = {}
        for orders in sorted({orders for _, orders in sensitivity}):
            kernels = [w.transposed[order] for w, order in zip(self.windows, orders, strict=True)]
            on_points = _apply(kernels, on_windows)
            for (variable, field_orders), field in sensitivity.items():
                if field_orders == orders:
                    _accumulate(noise, variable, field * on_points)
        for variable, field in noise.items():
            field *= self.variances[variable]
        return self.responses(columns, noise)

    def responses(self, columns: Sequence[int], noise: Mapping[str, Floats]) -> Floats:
        """What `noise` in the variables adds to the rows of `columns`."""
        change = self.derivatives.fields(noise, {})
        return self._average(columns, lambda column: self._response(column, change))
