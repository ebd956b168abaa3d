"""What stands between a model's solution and the data, as variance components."""

from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.kalman import Variances
from subtsbr_cli.trajectory.fitting.record import PRECISION, Record
from subtsbr_cli.trajectory.fitting.shooting import Shooting

WHITE, PROPORTIONAL, CORRELATED, MEMORY, FORCING = range(5)
# What a kind of error adds to a model's score for being there at all, and for each state.
# In a short record, where it could explain anything, forcing costs up to twice as much.
PRICES = {PROPORTIONAL: (4.0, 1.5), CORRELATED: (6.0, 4.0), FORCING: (8.0, 3.0)}
# A state that is constant throughout a run, as an absent species is, shows nothing of the noise.
# Its readings are held to this share of the state's spread.
CONSTANT_NOISE = 0.01


@dataclass(frozen=True)
class NoiseModel:
    levels: Floats
    """(kinds, variables); zero where a kind is absent. White noise; noise in proportion to the
    reading; noise that is correlated in time, and for how long; and random forcing of the rate."""
    causal: bool = False
    """Whether the forcing is so strong that models are linearised about the filtered path. A path
    that knew the future would follow each kick, and so hide the damping that answers it."""

    @classmethod
    def white(cls, shooting: Shooting, deviations: Floats) -> "NoiseModel":
        levels = np.zeros((5, len(shooting.sizes)))
        least = PRECISION * shooting.record.scales
        levels[WHITE, shooting.dynamics.measured] = np.maximum(deviations, least / 10) ** 2
        return cls(levels)

    def has(self, kind: int) -> bool:
        return bool(self.levels[kind].any())

    @property
    def independent(self) -> bool:
        return not self.levels[CORRELATED:].any()

    @property
    def plain(self) -> bool:
        return not self.levels[PROPORTIONAL:].any()

    def trusted(self, record: Record) -> bool:
        """Whether the errors are independent, as far as so many readings can show."""
        return self.independent if record.ample else self.plain

    def price(self, record: Record) -> float:
        counts = np.count_nonzero(self.levels, axis=1).tolist()
        prices = {
            kind: first + each * counts[kind]
            for kind, (first, each) in PRICES.items()
            if counts[kind]
        }
        return float(sum(prices.values()) + record.shortness * prices.get(FORCING, 0.0))

    def with_level(
        self, kind: int, level: Floats | float, at: int | slice = slice(None)
    ) -> "NoiseModel":
        levels = self.levels.copy()
        levels[kind, at] = level
        if kind == CORRELATED:
            levels[MEMORY] *= levels[CORRELATED] > 0
        return replace(self, levels=levels, causal=self.causal and bool(levels[FORCING].any()))

    def independent_variances(self, shooting: Shooting, path: Floats) -> Floats:
        """Of each reading, (nodes, measured)."""
        record, measured = shooting.record, shooting.dynamics.measured
        variances = self.levels[WHITE, measured] * record.nodes.profile
        if self.has(PROPORTIONAL):
            variances += self.levels[PROPORTIONAL, measured] * path[:, measured] ** 2
        variances += (PRECISION * record.scales) ** 2
        return np.where(record.nodes.profile > 0, variances, (CONSTANT_NOISE * record.scales) ** 2)

    def variances(self, shooting: Shooting, path: Floats) -> Variances:
        record, discrete = shooting.record, shooting.system.discrete
        coloured = shooting.dynamics.measured[: None if self.has(CORRELATED) else 0]
        slack = (shooting.slack * shooting.sizes) ** 2 / (
            len(record.nodes) if discrete else record.span
        )
        return Variances(
            self.independent_variances(shooting, path),
            self.levels[FORCING] + slack,
            self.levels[CORRELATED, coloured],
            np.maximum(self.levels[MEMORY, coloured], record.step / 100),
            discrete,
        )


def unit_forcing(shooting: Shooting, deviations: Floats) -> Floats:
    """The forcing that moves each variable in one step about as far as noise of these
    `deviations`."""
    system, step = shooting.system, shooting.record.step
    shares = np.full(len(shooting.sizes), np.mean(deviations / shooting.record.scales))
    shares[shooting.dynamics.measured] = deviations / shooting.record.scales
    forcing = np.zeros(len(shares))
    for law in system.laws:
        order = system.names.split(system.variables[law.position])[1][0]
        state = law.position - order
        size = (shares[state] * shooting.sizes[state]) ** 2
        forcing[law.position] = size if system.discrete else size / step ** (2 * order + 1)
    return forcing
