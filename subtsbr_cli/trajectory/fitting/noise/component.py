"""What a kind of error must say of itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.kalman import Variances
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# A correlation is measured on at least this many values.
LEAST_BLOCKS = 12
# In one step of a fit, a variance changes by at most this factor.
VARIANCE_STEP = 30.0


class StartingLevels(NamedTuple):
    """Levels from which a component's fit may start."""

    levels: Floats
    white_share: float = 1.0
    """The share of the white noise that stays beside them."""


def block_sums(values: Floats) -> Iterator[Floats]:
    """`values`, then their sums in pairs, and so on while enough are left to show correlation."""
    while len(values) >= LEAST_BLOCKS:
        yield values
        values = values[: len(values) // 2 * 2].reshape(-1, 2).sum(axis=1)


class NoiseComponent:
    """One kind of error, beside the white noise that is always there.

    Its `levels` have shape (rows, variables). The first row is a variance, which is zero for a
    variable that is free of this error. Any others give its shape, such as a correlation time.
    """

    rows = 1
    independent = True
    """Whether it leaves the error of each reading independent of the others."""
    base_price: float
    """What a model's score pays for having it at all: minus twice the log of its prior odds."""
    price_per_variable: float

    def price(self, variables: int, record: Record) -> float:
        return self.base_price + self.price_per_variable * variables

    def added_to(
        self, variances: Variances, levels: Floats, shooting: Shooting, path: Floats
    ) -> Variances:
        """The filter's `variances`, with this error among them."""
        raise NotImplementedError

    def trials(
        self, shooting: Shooting, path: Floats, white: Floats, typical: Floats
    ) -> Iterator[StartingLevels]:
        """`white` is each variable's level of white noise, and `typical` its whole variance."""
        raise NotImplementedError

    def symptoms(self, residuals: Floats, readings: Floats) -> list[tuple[Floats, Floats]]:
        """Pairs of series that it would correlate, from one state's whitened `residuals`."""
        return [(sums[1:], sums[:-1]) for sums in block_sums(residuals)]

    def step_limits(self, levels: Floats, record: Record) -> tuple[Floats, Floats]:
        """The least and the greatest factor by which each level may change in one step."""
        return np.full(levels.shape, 1 / VARIANCE_STEP), np.full(levels.shape, VARIANCE_STEP)
