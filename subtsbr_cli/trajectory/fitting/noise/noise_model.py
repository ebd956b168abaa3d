"""White noise and any other kinds of error, with the level of each in each variable."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.kalman import Variances
from subtsbr_cli.trajectory.fitting.noise.component import NoiseComponent
from subtsbr_cli.trajectory.fitting.noise.correlated import CORRELATED
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING
from subtsbr_cli.trajectory.fitting.noise.proportional import PROPORTIONAL
from subtsbr_cli.trajectory.fitting.record import PRECISION, Record
from subtsbr_cli.trajectory.fitting.shooting import Shooting

COMPONENTS: tuple[NoiseComponent, ...] = (PROPORTIONAL, CORRELATED, FORCING)

# A state that is constant throughout a run, as an absent species is, shows nothing of the noise.
# Its readings are held to this share of the state's scale.
CONSTANT_STATE_NOISE = 0.01


@dataclass(frozen=True)
class NoiseModel:
    white: Floats
    """(variables,): the variance of the white noise, and zero where there are no readings."""
    levels: Mapping[NoiseComponent, Floats] = field(default_factory=dict)
    """Of each component that is present."""
    causal: bool = False
    """Whether the forcing is so strong that systems are linearised about the filtered path. A path
    that knew the future would follow each kick, and so hide the damping that answers it."""

    @classmethod
    def of_white(cls, shooting: Shooting, stds: Floats) -> "NoiseModel":
        white = np.zeros(len(shooting.sizes))
        white[shooting.measured] = np.maximum(stds, PRECISION * shooting.record.scales / 10) ** 2
        return cls(white)

    @property
    def only_white(self) -> bool:
        return not self.levels

    @property
    def independent(self) -> bool:
        return all(component.independent for component in self.levels)

    def shown_independent(self, record: Record) -> bool:
        """Whether the errors are independent, as far as so many readings can show."""
        return self.independent if record.ample else self.only_white

    def variance_of(self, component: NoiseComponent) -> Floats:
        """(variables,)."""
        return self.levels[component][0] if component in self.levels else np.zeros(len(self.white))

    def price(self, record: Record) -> float:
        return sum(
            component.price(int(np.count_nonzero(levels[0])), record)
            for component, levels in self.levels.items()
        )

    def with_levels(self, component: NoiseComponent, levels: Floats) -> "NoiseModel":
        """A variable with no variance has no shape either, and a component with none is absent."""
        changed = {**self.levels, component: np.where(levels[0] > 0, levels, 0.0)}
        kept = {kind: changed[kind] for kind in COMPONENTS if np.any(changed.get(kind, 0.0))}
        return NoiseModel(self.white, kept, self.causal and FORCING in kept)

    @property
    def stacked(self) -> Floats:
        """All the levels, (rows, variables): the white noise, and then each component's rows."""
        return np.vstack([self.white, *self.levels.values()])

    def with_stacked(self, stacked: Floats) -> "NoiseModel":
        noise, row = replace(self, white=stacked[0]), 1
        for component in self.levels:
            noise = noise.with_levels(component, stacked[row : row + component.rows])
            row += component.rows
        return noise

    def variances(self, shooting: Shooting, path: Floats) -> Variances:
        """What the filter needs. It has a floor under the noise, and `slack` under the forcing."""
        record, discrete = shooting.record, shooting.system.discrete
        duration = len(record.nodes) if discrete else record.span
        floor = (PRECISION * record.scales) ** 2
        variances = Variances(
            white=self.white[shooting.measured] * record.nodes.profile + floor,
            forcing=(shooting.slack * shooting.sizes) ** 2 / duration,
            correlated=np.empty(0),
            correlation_times=np.empty(0),
            discrete=discrete,
        )
        for component, levels in self.levels.items():
            variances = component.added_to(variances, levels, shooting, path)
        constant = (CONSTANT_STATE_NOISE * record.scales) ** 2
        return variances._replace(
            white=np.where(record.nodes.profile > 0, variances.white, constant)
        )
