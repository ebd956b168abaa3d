"""Random forcing: noise in the equations themselves, rather than in the readings."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.kalman import Variances
from subtsbr_cli.trajectory.fitting.noise.component import NoiseComponent, StartingLevels
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# Fits start with forcing whose effect over one step is these shares of the noise's variance.
START_SHARES = (1e-4, 1e-2, 1.0, 100.0)


def unit_forcing(shooting: Shooting, stds: Floats) -> Floats:
    """The levels that move each state in one step about as far as noise of these `stds`."""
    record = shooting.record
    shares = np.full(len(shooting.sizes), np.mean(stds / record.scales))
    shares[shooting.measured] = stds / record.scales
    levels = np.zeros(len(shares))
    for variable in shooting.governed:
        order = shooting.orders[variable]
        state = variable - order
        levels[variable] = (shares[state] * shooting.sizes[state]) ** 2
        if not shooting.system.discrete:
            levels[variable] /= record.step ** (2 * order + 1)
    return levels


class Forcing(NoiseComponent):
    """A law becomes  dx = f(x) dt + √level dW,  with W a Wiener process."""

    independent = False
    base_price = 8.0
    price_per_variable = 3.0

    def price(self, variables: int, record: Record) -> float:
        """In a short record forcing could explain anything, so it costs up to twice as much."""
        return super().price(variables, record) * (1 + record.shortness)

    def added_to(
        self, variances: Variances, levels: Floats, shooting: Shooting, path: Floats
    ) -> Variances:
        return variances._replace(forcing=variances.forcing + levels[0])

    def trials(
        self, shooting: Shooting, path: Floats, white: Floats, typical: Floats
    ) -> Iterator[StartingLevels]:
        unit = unit_forcing(shooting, np.sqrt(typical[shooting.measured]))
        for share in START_SHARES:
            yield StartingLevels(share * unit[None])


FORCING = Forcing()
