"""A model's closest solution to the data by plain least squares, with no forcing or drift."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.gauss_newton import Estimate, Fit, fit_model
from subtsbr_cli.trajectory.fitting.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# The fit starts by taking the data to lie at least this share of their spread from the solution.
FIRST_GAP = 0.03
# A solution follows the data if it lies within this share of their spread.
FOLLOWS = 0.5


@dataclass(frozen=True)
class Deterministic:
    source: Fit
    fit: Fit | None
    errors: Floats
    """Of each measured state, as a share of its spread. Infinite if there is no solution."""


def residuals(shooting: Shooting, path: Floats) -> Floats:
    """As shares of each state's spread; NaN where there is no reading, infinite where no
    solution."""
    record = shooting.record
    solved = np.nan_to_num(path[:, shooting.dynamics.measured], nan=np.inf)
    return np.asarray((record.data - solved) / record.scales)


def path_errors(shooting: Shooting, path: Floats) -> Floats:
    """The root mean square of each state's `residuals`."""
    squares = residuals(shooting, path) ** 2
    return np.asarray(np.sqrt(np.mean(squares, axis=0, where=shooting.record.observed)))


def deterministic_fit(shooting: Shooting, source: Fit) -> Deterministic:
    record, fit = shooting.record, source
    if not source.noise.plain:
        noise = NoiseModel.white(shooting, np.maximum(record.noise, FIRST_GAP * record.scales))
        found = fit_model(
            shooting, source.model, Estimate(source.values, source.path, noise), fixed_kinds=True
        )
        if found is None:
            return Deterministic(source, None, np.full(len(record.scales), np.inf))
        fit = found
    # Until a fit converges, its path need not be a solution.
    path = (
        fit.path
        if fit.converged
        else shooting.solve(fit.model, fit.values, fit.path, record.nodes.first)
    )
    return Deterministic(source, fit, path_errors(shooting, path))
