"""The measured variables on one grid, and their derivatives, by name."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.clean import Cleaned
from subtsbr_cli.grids.axis import along
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.grids.stencils import stable_stencil
from subtsbr_cli.problem.weak.windows import fastest
from subtsbr_cli.terms.names import Orders

# Values that one set of derivatives may keep; the rest are computed again when needed.
CACHED_VALUES = 12_000_000
# Stencils pass about this share of the highest frequency that a grid holds.
STENCIL_BANDWIDTH = 0.8

Source = tuple[str, Orders]
"""A measured variable, and the orders of a derivative along the grid's axes."""


class LazyFields(Mapping[str, Any]):
    """Values by name, computed on demand and kept while they fit in memory."""

    def __init__(self, compute: Callable[[str], Any], points: int) -> None:
        self._compute = lru_cache(max(CACHED_VALUES // points, 4))(compute)

    def __getitem__(self, name: str) -> Any:
        return self._compute(name)

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0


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
        self.smooth, self.rest = self.fields(smoothed, exact), self.fields(removed)

    def fields(
        self, variables: Mapping[str, Any], exact: Mapping[str, Any] | None = None
    ) -> LazyFields:
        """`variables` with their derivatives. One that is absent is zero."""
        sources, derivative = self.sources, self.derivative

        def compute(name: str) -> Any:
            if exact and name in exact:
                return exact[name]
            variable, orders = sources[name]
            return derivative(variables.get(variable, 0.0), orders)

        return LazyFields(compute, self.grid.row.size)

    def derivative(self, field: Any, orders: Orders) -> Any:
        """Of a scalar, or of an array that broadcasts over the grid."""
        for position, (axis, order) in enumerate(zip(self.grid.axes, orders, strict=True)):
            if order and (not np.ndim(field) or field.shape[position] == 1):
                return 0.0
            if order:
                matrix = stable_stencil(axis, order, 0, self._gain)
                operator = axis.remembered(
                    ("fastest", order, self._gain), partial(fastest, matrix, field.ndim)
                )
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
        for axis, passed, a, b in zip(
            self.grid.axes, cleaned.smoothed.passed, left, right, strict=True
        ):
            share *= passed
            if a + b:
                cutoff = np.pi * min(passed, STENCIL_BANDWIDTH) / np.median(axis.steps)
                share *= (-1) ** ((a - b) // 2) * cutoff ** (a + b) / (a + b + 1)
        return share * cleaned.measured_variance
