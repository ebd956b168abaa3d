"""A system's closest solution to the data by plain least squares, with no forcing or drift."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, Guess, fit_system
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# The fit starts by taking the data to lie at least this share of their scale from the solution.
FIRST_GAP = 0.03
# A solution follows the data if it lies within this share of their scale.
FOLLOWS = 0.5


@dataclass(frozen=True)
class Unforced:
    fit: Fit | None
    errors: Floats
    """Of each measured state, as a share of its scale. Infinite if there is no solution."""

    @property
    def error(self) -> float:
        return float(self.errors.max())


def unforced(shooting: Shooting, source: Fit) -> Unforced:
    record = shooting.record
    fit: Fit | None = source
    if not source.noise.only_white:
        noise = NoiseModel.of_white(shooting, np.maximum(record.noise, FIRST_GAP * record.scales))
        guess = Guess(source.system, source.values, source.path, noise)
        fit = fit_system(shooting, guess, keep_components=True)
    if fit is None:
        return Unforced(None, np.full(len(record.scales), np.inf))
    path = fit.path
    if not fit.converged:
        # Until a fit converges, its path need not be a solution.
        path = shooting.solve(fit.system, fit.values, fit.path, record.nodes.starts_segment)
    return Unforced(fit, shooting.errors(path))
