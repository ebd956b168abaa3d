"""What refinement needs to know of regression rows. Band matrices use LAPACK's lower storage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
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
