"""The outcome of fitting given terms on regression rows. Light to import, unlike the fit."""

from dataclasses import dataclass

from subtsbr_cli.arrays import Floats
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.selection.solve import Solution


@dataclass(frozen=True)
class GivenFit:
    solutions: list[tuple[Problem, Solution]]
    values: dict[str, float]
    sizes: dict[str, float]
    covariance: Floats
    """Of each equation's discovered weights in turn, and then of the parameters."""
