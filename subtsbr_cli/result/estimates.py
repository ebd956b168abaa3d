"""A result's weights and parameters as one vector, for one run."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.result.model import Findings, Start


@dataclass(frozen=True)
class Estimates:
    mean: Floats
    covariance: Floats
    places: list[list[int]]
    """For each equation, where its weights stand, and then every parameter."""
    parameters: dict[str, float]


def find_run(result: Findings, wanted: str | None) -> Start | None:
    """The run with this label, or with this value in its label; by default the first."""
    if wanted is None:
        return next(iter(result.starts), None)
    found = [one for one in result.starts if wanted in (one.run, one.run.rpartition("=")[2])]
    if not found:
        fix = (
            suggest(wanted, [one.run for one in result.starts]) if result.starts else "It has none."
        )
        raise InputError(f"The result has no run '{wanted}'. {fix}")
    return found[0]


def _covariance(result: Findings, deviations: Floats) -> Floats:
    """Across the equations, unless the result is too old to hold that, or has been edited."""
    joint = np.array(result.covariance.matrix if result.covariance else [])
    if joint.shape == (len(deviations),) * 2 and np.allclose(
        joint.diagonal(), deviations**2, rtol=0.01, atol=0
    ):
        return joint
    matrix, first = np.diag(deviations**2), 0
    for equation in result.equations:
        own = slice(first, first := first + len(equation.terms))
        matrix[own, own] = equation.covariance or matrix[own, own]
    return matrix


def estimates_of(result: Findings, run: str | None = None) -> Estimates:
    """A parameter with a value for each run takes that of `run`, or else its first."""
    weights = [weight for equation in result.equations for weight in equation.terms]
    chosen: dict[str, int] = {}
    for at, one in enumerate(result.parameters, len(weights)):
        if one.name not in chosen or one.run == run:
            chosen[one.name] = at
    mean = np.array([one.mean for one in weights] + [one.mean for one in result.parameters])
    deviations = np.array([one.std for one in weights] + [one.std for one in result.parameters])
    shared = [chosen[name] for name in result.variables.parameters]
    ends = np.cumsum([0, *(len(equation.terms) for equation in result.equations)]).tolist()
    places = [[*range(first, last), *shared] for first, last in pairwise(ends)]
    named = {name: float(mean[at]) for name, at in chosen.items()}
    return Estimates(mean, _covariance(result, deviations), places, named)
