"""Noise that grows with the reading."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.kalman import Variances
from subtsbr_cli.trajectory.fitting.noise.component import NoiseComponent, StartingLevels
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# Fits start with white noise ruling below these shares of the usual reading.
KNEES = (0.5, 0.05)


class Proportional(NoiseComponent):
    """A reading of x has the further variance  level · x²."""

    base_price = 4.0
    price_per_variable = 1.5

    def added_to(
        self, variances: Variances, levels: Floats, shooting: Shooting, path: Floats
    ) -> Variances:
        measured = shooting.measured
        return variances._replace(
            white=variances.white + levels[0, measured] * path[:, measured] ** 2
        )

    def trials(
        self, shooting: Shooting, path: Floats, white: Floats, typical: Floats
    ) -> Iterator[StartingLevels]:
        level = white / (np.mean(path**2, axis=0) + 1e-300)
        for knee in KNEES:
            yield StartingLevels(level[None], knee**2)

    def symptoms(self, residuals: Floats, readings: Floats) -> list[tuple[Floats, Floats]]:
        errors, sizes = np.abs(residuals), np.abs(readings)
        return [(errors - errors.mean(), sizes - sizes.mean())]


PROPORTIONAL = Proportional()
