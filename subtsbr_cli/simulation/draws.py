"""Weights drawn from the posterior, and the band that their paths give."""

from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.model import Equation, Findings

# The share of the posterior beyond each end of a 95% band.
TAIL = 0.025

Weights: TypeAlias = list[Floats]
"""For each equation, an array of shape (terms, members, 1). A member is one set of weights."""


def mean_weights(result: Findings) -> Weights:
    return [np.reshape([w.mean for w in one.terms], (-1, 1, 1)) for one in result.equations]


def _root(equation: Equation) -> Floats:
    """R with R R' = covariance, found from the correlations since weights differ in scale."""
    std = np.array([weight.std for weight in equation.terms])
    if not equation.covariance:
        return np.diag(std)
    scale = np.where(std > 0, std, 1.0)
    sizes, directions = np.linalg.eigh(np.array(equation.covariance) / scale / scale[:, None])
    return np.asarray(std[:, None] * directions * np.sqrt(sizes.clip(0)))


def draw_weights(result: Findings, count: int, rng: np.random.Generator) -> Weights:
    """A Latin hypercube of each equation's Gaussian posterior, which steadies the quantiles."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    drawn = []
    for equation, mean in zip(result.equations, mean_weights(result), strict=True):
        normal = rng.permuted(np.tile(scores, (len(mean), 1)), axis=1)
        drawn.append(mean + (_root(equation) @ normal)[:, :, None])
    return drawn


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
