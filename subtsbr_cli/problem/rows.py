"""What refinement needs to know of regression rows. Band matrices use LAPACK's lower storage."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from subtsbr_cli.arrays import Bools, Floats


class Propagated(NamedTuple):
    """Measurement noise, carried to first order into an equation's residuals."""

    band: Floats
    """The residuals' covariance, C."""
    column_errors: Callable[[Floats, Sequence[int]], Floats]
    """Takes C⁻¹ times the residuals, and some columns. Gives the expected noise in those."""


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
