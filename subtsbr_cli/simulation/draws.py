"""Weights drawn from the posterior, and the band that their paths give."""

from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.estimates import Estimates

# The share of the posterior beyond each end of a 95% band.
TAIL = 0.025

Weights: TypeAlias = list[Floats]
"""For each equation, an array of shape (terms + parameters, members, 1). A member is one set of
weights."""


def mean_weights(estimates: Estimates) -> Weights:
    return [estimates.mean[places].reshape(-1, 1, 1) for places in estimates.places]


def draw_weights(estimates: Estimates, count: int, rng: np.random.Generator) -> Weights:
    """A Latin hypercube of the joint Gaussian posterior, which steadies the quantiles."""
    std = np.sqrt(estimates.covariance.diagonal())
    # The root comes from the correlations, since weights differ in scale.
    scale = np.where(std > 0, std, 1.0)
    sizes, directions = np.linalg.eigh(estimates.covariance / scale / scale[:, None])
    root = std[:, None] * directions * np.sqrt(sizes.clip(0))
    normal = rng.permuted(np.tile(ndtri((np.arange(count) + 0.5) / count), (len(std), 1)), axis=1)
    drawn = estimates.mean[:, None] + root @ normal
    return [drawn[places][:, :, None] for places in estimates.places]


def most_lost(count: int) -> int:
    """How many of `count` draws may blow up and still leave a bounded band."""
    return int(TAIL * count - 0.5)


def band(paths: Floats, count: int) -> tuple[Floats, Floats]:
    """Hazen's quantiles along axis 1. Members missing from `count` are taken as the extremes."""
    ordered = np.sort(paths, axis=1)
    rank, share = divmod(max(TAIL * count - 0.5 - (count - paths.shape[1]), 0), 1)
    outer, inner = int(rank), int(rank) + 1
    return (
        ordered[:, outer] + share * (ordered[:, inner] - ordered[:, outer]),
        ordered[:, ~outer] + share * (ordered[:, ~inner] - ordered[:, ~outer]),
    )
