"""Noise that is correlated in time, as that of a filtered or drifting sensor is."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.kalman import Variances
from subtsbr_cli.trajectory.fitting.noise.component import NoiseComponent, StartingLevels
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# Where fits start: a correlation time in steps, and the share of the variance that stays white.
STARTS = ((2.0, 0.5), (15.0, 0.5), (15.0, 0.02))
# In one step of a fit, a correlation time changes by at most this factor.
TIME_STEP = 3.0


class Correlated(NoiseComponent):
    """An Ornstein-Uhlenbeck process: readings Δ apart have the covariance  level · exp(-Δ/τ).

    The rows of its levels are that variance, and the correlation time τ.
    """

    rows = 2
    independent = False
    base_price = 6.0
    price_per_variable = 4.0

    def added_to(
        self, variances: Variances, levels: Floats, shooting: Shooting, path: Floats
    ) -> Variances:
        times = np.maximum(levels[1, shooting.measured], shooting.record.step / 100)
        return variances._replace(correlated=levels[0, shooting.measured], correlation_times=times)

    def trials(
        self, shooting: Shooting, path: Floats, white: Floats, typical: Floats
    ) -> Iterator[StartingLevels]:
        for steps, white_share in STARTS:
            time = min(steps * shooting.record.step, shooting.record.span)
            yield StartingLevels(np.array([typical, np.full(len(typical), time)]), white_share)

    def step_limits(self, levels: Floats, record: Record) -> tuple[Floats, Floats]:
        """The correlation time stays between half a step and the record's span."""
        low, high = super().step_limits(levels, record)
        times = np.where(levels[1] > 0, levels[1], 1.0)
        low[1] = np.clip(record.step / 2 / times, 1 / TIME_STEP, 1)
        high[1] = np.clip(record.span / times, 1, TIME_STEP)
        return low, high


CORRELATED = Correlated()
