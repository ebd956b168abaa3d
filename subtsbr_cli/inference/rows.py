"""What refinement needs to know of regression rows. Band matrices use LAPACK's lower storage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from subtsbr_cli.arrays import Bools, Floats


class Propagated(Protocol):
    """Measurement noise, carried to first order into the residuals of some equations."""

    @property
    def band(self) -> Floats:
        """The residuals' covariance C, with each row's equations side by side."""

    def column_errors(self, multipliers: Floats, columns: Sequence[int]) -> Floats:
        """The expected noise in `columns`, given C⁻¹ times the residuals as (rows, equations)."""


class Rows(Protocol):
    """An equation is a vector of coefficients c over the columns, with residual `design` @ c."""

    @property
    def design(self) -> Floats:
        """(rows, columns), targets included."""

    @property
    def process(self) -> Floats | None:
        """The covariance band that error in an equation itself would give, up to its size."""

    @property
    def points(self) -> int:
        """The measurements of each variable behind the rows."""

    @property
    def independent(self) -> bool:
        """Whether each row is a point of its own, so that a bad one is an outlier."""

    @property
    def joinable(self) -> bool:
        """Whether `propagate` takes several equations at once."""

    def propagate(self, coefficients: Floats) -> Propagated:
        """For (equations, columns) `coefficients`."""

    def calibrated(self, coefficients: Floats, kept: Bools) -> "Rows":
        """These rows, having learnt about their noise from the `kept` residuals."""


@dataclass(frozen=True)
class Task:
    """One equation to find."""

    target: int
    candidates: tuple[int, ...]
    complexity: Floats
    """Of each candidate; about its degree."""
    threshold: float | None
    """The least size of a weight."""
