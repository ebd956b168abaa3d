"""What refinement needs to know of regression rows. Band matrices use LAPACK's lower storage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.inference.dependence import find_relations
from subtsbr_cli.inference.posterior import Support


class Propagated(Protocol):
    """Measurement noise, carried to first order into an equation's residuals."""

    @property
    def band(self) -> Floats:
        """The residuals' covariance, C."""

    def column_errors(self, multipliers: Floats, columns: Sequence[int]) -> Floats:
        """The expected noise in `columns`, given C⁻¹ times the residuals."""


class Rows(Protocol):
    """An equation is a vector c of coefficients, whose residuals are `design` @ c."""

    @property
    def design(self) -> Floats:
        """(rows, columns), targets included."""

    @property
    def process(self) -> Floats | None:
        """The covariance that error in the equation itself would give, up to its size.

        None where each row is a point of its own: all errors then look alike.
        """

    @property
    def points(self) -> int:
        """The measurements of each variable behind the rows."""

    @property
    def narrow(self) -> bool:
        """Whether a row averages so few measurements that noise can dominate its terms."""

    def propagate(self, coefficients: Floats) -> Propagated: ...

    def calibrated(self, coefficients: Floats, kept: Bools) -> "Rows":
        """These rows, having learnt about their noise from the `kept` residuals."""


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

    @property
    def data(self) -> Floats:
        """[Φ η]."""
        return self.rows.design[:, [*self.candidates, self.target]]

    @cached_property
    def dependent(self) -> bool:
        """Whether some candidates are a combination of others."""
        return bool(find_relations(self.data[:, :-1], 1))

    def columns(self, support: Support) -> list[int]:
        return [self.candidates[at] for at in support]

    def coefficients(self, support: Support, weights: Floats) -> Floats:
        result = np.zeros(self.rows.design.shape[1])
        result[self.columns(support)], result[self.target] = weights, -1.0
        return result
