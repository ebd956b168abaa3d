"""Sets of weights that are solved side by side, and the band that their paths give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.system import Key
from subtsbr_cli.result.evaluation import parameters_by_name, weights_by_law

# The share of the posterior beyond each end of a 95% band.
TAIL = 0.025


@dataclass(frozen=True)
class Ensemble:
    """Each member is one set of values for an estimate's weights and parameters."""

    estimate: Estimate
    table: Floats
    """(values, members), in the order of `estimate.values`."""
    members: Ints
    """The columns of `table` that are still being solved."""

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def values(self) -> dict[Key, Floats]:
        """Each has shape (members, 1), which broadcasts over the points of a field."""
        return dict(zip(self.estimate.values, self.table[:, self.members, None], strict=True))

    @cached_property
    def weights(self) -> list[list[Floats]]:
        return weights_by_law(self.estimate.system, self.values)

    @cached_property
    def parameters(self) -> dict[str, Floats]:
        return parameters_by_name(self.values)


def at_means(estimate: Estimate, count: int = 1) -> Ensemble:
    return Ensemble(estimate, np.tile(estimate.means[:, None], count), np.arange(count))


def drawn(estimate: Estimate, count: int, rng: np.random.Generator) -> Ensemble:
    """A Latin hypercube of the joint Gaussian posterior, which steadies the quantiles."""
    std = np.sqrt(estimate.covariance.diagonal())
    # The root comes from the correlations, since weights differ in scale.
    scale = np.where(std > 0, std, 1.0)
    variances, directions = np.linalg.eigh(estimate.covariance / scale / scale[:, None])
    root = std[:, None] * directions * np.sqrt(variances.clip(0))
    normal = rng.permuted(np.tile(ndtri((np.arange(count) + 0.5) / count), (len(std), 1)), axis=1)
    return Ensemble(estimate, estimate.means[:, None] + root @ normal, np.arange(count))


def most_lost(count: int) -> int:
    """How many of `count` draws may blow up and still leave a bounded band."""
    return int(TAIL * count - 0.5)


def band(paths: Floats, count: int) -> tuple[Floats, Floats]:
    """Hazen's quantiles along axis 1: the k-th smallest of n values stands at (k - 1/2) / n.

    Members missing from `count` are taken as the extremes.
    """
    ordered = np.sort(paths, axis=1)
    rank, share = divmod(max(TAIL * count - 0.5 - (count - paths.shape[1]), 0), 1)
    outer, inner = int(rank), int(rank) + 1
    return (
        ordered[:, outer] + share * (ordered[:, inner] - ordered[:, outer]),
        ordered[:, ~outer] + share * (ordered[:, ~inner] - ordered[:, ~outer]),
    )
