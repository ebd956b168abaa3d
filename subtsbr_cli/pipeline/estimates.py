"""Parameters, and the covariance of everything that was fitted, from whichever stage fitted
them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.pipeline.trajectories import Solved
from subtsbr_cli.result.model import Equation, JointCovariance, ParameterEstimate
from subtsbr_cli.selection.given_fit import GivenFit
from subtsbr_cli.trajectory.fitting.gauss_newton import WIDE
from subtsbr_cli.trajectory.inner_constants import inner_names
from subtsbr_cli.trajectory.system import SHARED


@dataclass(frozen=True)
class Block:
    """What was fitted together: the weights of some equations, and then some parameters."""

    equations: Sequence[int]
    parameters: Sequence[ParameterEstimate]
    covariance: Floats


def given_block(given: GivenFit, equations: Sequence[int]) -> Block:
    deviations = np.sqrt(given.covariance.diagonal())[len(given.covariance) - len(given.values) :]
    pairs = zip(given.values.items(), deviations.tolist(), strict=True)
    estimates = [ParameterEstimate(name=name, mean=mean, std=std) for (name, mean), std in pairs]
    return Block(equations, estimates, given.covariance)


def solved_block(solved: Solved, equations: Sequence[int]) -> Block:
    """A parameter that no chosen term holds is listed too, with a deviation that says nothing."""
    posterior, labels = solved.outcome.posterior, solved.data.table.run_labels
    dynamics, values = posterior.shooting.dynamics, posterior.fit.values
    named = [
        key
        for name in solved.outcome.sizes
        if name in dynamics.system.parameters
        for key in dynamics.keys(name)
    ]
    inner = inner_names(posterior)
    named += [(name, SHARED) for name in inner]
    keys = [*posterior.fit.model.weights, *named]
    sizes = [max(abs(values[key]), solved.outcome.sizes.get(str(key[0]), 0.0)) for key in keys]
    covariance = np.diag((WIDE * np.array(sizes)) ** 2)
    places = [keys.index(key) for key in posterior.keys]
    covariance[np.ix_(places, places)] = posterior.covariance
    deviations = np.sqrt(covariance.diagonal())[len(keys) - len(named) :].tolist()
    estimates = [
        ParameterEstimate(
            name=inner.get(str(key[0]), str(key[0])),
            mean=values[key],
            std=std,
            run=None if key[1] == SHARED else labels[key[1]],
        )
        for key, std in zip(named, deviations, strict=True)
    ]
    return Block(equations, estimates, covariance)


def joint_covariance(equations: Sequence[Equation], blocks: Sequence[Block]) -> JointCovariance:
    labels = [
        f"{one.name or one.target}: {weight.term}" for one in equations for weight in one.terms
    ]
    ends = np.cumsum([0, *(len(one.terms) for one in equations)])
    count = len(labels) + sum(len(block.parameters) for block in blocks)
    matrix = np.zeros((count, count))
    for at, equation in enumerate(equations):
        if equation.terms:
            matrix[ends[at] : ends[at + 1], ends[at] : ends[at + 1]] = equation.covariance
    for block in blocks:
        places = [place for at in block.equations for place in range(ends[at], ends[at + 1])]
        places += range(len(labels), len(labels) + len(block.parameters))
        labels += [one.label for one in block.parameters]
        matrix[np.ix_(places, places)] = block.covariance
    return JointCovariance(labels=labels, matrix=matrix.tolist())
