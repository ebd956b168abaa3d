"""A system with the posterior of its numbers."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import Key, System, Values


@dataclass(frozen=True)
class Estimate:
    """What any fitter returns, and what a stored result is read back as."""

    system: System
    values: Values
    """The mean of each weight and parameter."""
    covariance: Floats
    """In the order of `values`."""

    @property
    def means(self) -> Floats:
        return np.array(list(self.values.values()))

    @property
    def stds(self) -> dict[Key, float]:
        return dict(zip(self.values, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    def covariance_of(self, keys: list[Key]) -> Floats:
        places = {key: place for place, key in enumerate(self.values)}
        chosen = np.array([places[key] for key in keys], dtype=np.int64)
        return self.covariance[np.ix_(chosen, chosen)]
