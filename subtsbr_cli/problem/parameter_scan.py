"""Where to start a fit of parameters that have no guess: a global search over their likely ranges.

Each parameter's range is mapped to the unit interval, so that a draw is a point of the unit cube.
Random draws seed a differential evolution (Storn and Price, 1997). Sweeps of one parameter at a
time come before and after it, since a frequency or a lag has optima too narrow for draws to hit.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import Parameter

# Draws reach this many decades to each side of a parameter's likely size.
DECADES = 2.2
# The share of the unit interval that stands for negative values, where either sign is allowed.
NEGATIVE_SHARE = 0.25
# Draws keep this far inside the unit interval, because a fit cannot start on a bound.
EDGE = 1e-3
# Two starts are distinct if some parameter differs by this share of its range.
DISTINCT = 0.12

Misfit: TypeAlias = Callable[[dict[str, Floats]], Floats]
"""Takes each parameter's value in every draw, (draws,), and gives each draw's misfit."""


@dataclass(frozen=True)
class Effort:
    """How hard to look. The defaults suit a misfit that takes microseconds for each draw."""

    draws: int = 200
    """For each parameter."""
    members: int = 10
    """Of the evolving population, for each parameter."""
    generations: int = 20
    sweep: int = 400
    """Values in the sweep of one parameter."""
    starts: int = 5
    """The most that are returned, besides the user's guess."""


def values_at(parameter: Parameter, size: float, shares: Floats) -> Floats:
    """Values for `shares` from 0 to 1: evenly between close bounds, and otherwise by ratios."""
    low, high = parameter.low, parameter.high
    reach = 10**DECADES
    if parameter.guess:
        # A guess may know better than the data's scale, or be far off, so the draws span both.
        ratio = math.sqrt(abs(parameter.guess) / size)
        size *= ratio
        reach *= max(ratio, 1 / ratio)
    if parameter.lag or high - low < size * reach**0.5:
        return np.asarray(low + (high - low) * np.clip(shares, EDGE, 1 - EDGE))
    if low >= 0 or high <= 0:
        sign, near, far = (1, low, high) if low >= 0 else (-1, -high, -low)
        top = min(max(size, near) * reach, far - near)
        return np.asarray(sign * (near + top * reach ** (2 * (np.minimum(shares, 1 - EDGE) - 1))))
    negative = shares < NEGATIVE_SHARE
    above = (shares - NEGATIVE_SHARE) / (1 - NEGATIVE_SHARE)
    ranks = np.where(negative, 1 - shares / NEGATIVE_SHARE, above)
    values = np.where(negative, -size, size) * reach ** (2 * ranks - 1)
    return np.asarray(np.clip(values, low, high))


def _swept(
    misfit: Callable[[Floats], Floats], point: Floats, count: int, rng: np.random.Generator
) -> Floats:
    for axis in range(len(point)):
        trials = np.repeat(point[:, None], count + 1, axis=1)
        trials[axis, 1:] = (np.arange(count) + rng.random()) / max(count, 1)
        point = trials[:, np.argmin(misfit(trials))]
    return point


def _best_points(
    misfit: Callable[[Floats], Floats], dimensions: int, effort: Effort, seed: int
) -> list[Floats]:
    """Points of the unit cube, best first. `misfit` takes them as columns."""
    rng = np.random.default_rng(seed)
    draws = rng.random((dimensions, effort.draws * dimensions))
    ranked = draws[:, np.argsort(misfit(draws), kind="stable")].T[: effort.members * dimensions]
    best = _swept(misfit, ranked[0], effort.sweep, rng)
    if effort.generations:
        # SciPy's optimisers are slow to import.
        from scipy.optimize import differential_evolution

        evolve: Any = differential_evolution
        evolved = evolve(
            misfit,
            [(0, 1)] * dimensions,
            init=np.vstack([best, ranked]),
            maxiter=effort.generations,
            seed=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        best = _swept(misfit, evolved.x, effort.sweep, rng)
    return [best, *ranked]


def scan(
    parameters: Mapping[str, Parameter],
    sizes: Mapping[str, float],
    misfit: Misfit,
    seed: int,
    effort: Effort,
) -> list[dict[str, float]]:
    """The user's guesses if there are any, and then the best distinct places that were found."""
    if not parameters:
        return [{}]

    def values(points: Floats) -> dict[str, Floats]:
        rows = zip(parameters.items(), points.reshape(len(parameters), -1), strict=True)
        return {name: values_at(parameter, sizes[name], row) for (name, parameter), row in rows}

    chosen: list[Floats] = []
    for point in _best_points(lambda points: misfit(values(points)), len(parameters), effort, seed):
        if all(np.abs(point - other).max() > DISTINCT for other in chosen):
            chosen.append(point)
    starts = [
        {name: float(value[0]) for name, value in values(point).items()}
        for point in chosen[: effort.starts]
    ]
    guesses = {name: given.guess for name, given in parameters.items() if given.guess is not None}
    return [starts[0] | guesses, *starts] if guesses else starts
