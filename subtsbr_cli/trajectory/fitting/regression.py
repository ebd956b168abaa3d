"""A linearised system with its states eliminated: least squares on the filter's innovations.

For a change δ in the fitted numbers, the filter gives the whitened residuals as  r = A δ + b.  With
v the variance of each innovation, minus twice the log likelihood is  |r|² + Σ log v,  up to a
constant. That is the deviance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import WeightKey
from subtsbr_cli.trajectory.fitting.kalman import History, Variances, kalman_filter, kalman_smoother
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.shooting import CALL_WORK, Linearised, Shooting

# This share of each diagonal entry keeps the normal equations definite under rounding.
JITTER = 1e-12
# The work for each product in the filter.
FILTER_WORK = 0.003

_NO_HISTORY = History(np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0)))


def solve_definite(matrix: Floats, right: Floats) -> tuple[Floats, float]:
    """The solution, and the log determinant of `matrix`. Both are NaN if it is not definite."""
    if not len(matrix):
        return right, 0.0
    factor, solution, failed = dposv(matrix, right, lower=1)
    if failed:
        return right * np.nan, np.nan
    return solution, 2 * float(np.log(factor.diagonal()).sum())


def bounded_minimum(hessian: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """The step s that minimises  s'Hs + 2 g's,  with each entry that would pass a bound held there.

    The entry that is furthest out is fixed first, and the others are then solved for again.
    """
    step = solve_definite(hessian, -gradient)[0]
    free = np.ones(len(step), dtype=np.bool_)
    for _ in range(len(step)):
        within = np.clip(step, low, high)
        if (within == step).all():
            break
        with np.errstate(all="ignore"):
            worst = int(np.argmin(np.where(within == step, np.inf, within / step)))
        step[worst] = within[worst]
        free[worst] = False
        pull = gradient[free] + hessian[np.ix_(free, ~free)] @ step[~free]
        step[free] = solve_definite(hessian[np.ix_(free, free)], -pull)[0]
    return step


def filtered(
    shooting: Shooting, linearised: Linearised, variances: Variances, sensitivities: Floats
) -> tuple[Floats, Floats]:
    """[A b] for these `sensitivities`, (readings, columns + 1), and each innovation's variance."""
    rows = np.empty((len(shooting.record.reading_states), sensitivities.shape[1]))
    innovation_variances = np.empty(len(rows))
    kalman_filter(
        linearised.process, variances, sensitivities, rows, innovation_variances, _NO_HISTORY
    )
    nodes, size = len(linearised.path), linearised.path.shape[1] + len(variances.correlated)
    products = nodes * (size + 2) ** 2 * (size + rows.shape[1])
    shooting.workspace.work += CALL_WORK + FILTER_WORK * products
    return rows, innovation_variances


def innovations(
    shooting: Shooting, linearised: Linearised, variances: Variances
) -> tuple[Floats, Floats]:
    """[A b], with a column of A for each of the program's keys; and each innovation's variance."""
    program, compiler = linearised.program, shooting.compiler
    rows, innovation_variances = filtered(shooting, linearised, variances, linearised.sensitivities)
    if len(program.keys) > len(program.columns):
        # Runs are filtered apart, so one column serves a parameter in all of them.
        in_run = shooting.record.reading_runs[:, None] == compiler.runs
        blocks = [
            values[:, None] * in_run if len(compiler.keys(column)) > 1 else values
            for column, values in zip(program.columns, rows.T, strict=False)
        ]
        rows = np.column_stack([*blocks, rows[:, -1]])
    return rows, innovation_variances


@dataclass(frozen=True)
class Ridge:
    """An independent Gaussian prior on each fitted number. It may be so wide as only to damp."""

    precision: Floats
    shrinks: bool = False
    """Whether it is centred on weights of zero, rather than on no change."""


@dataclass(frozen=True)
class SmoothedPath:
    """Changes to the path at each node, followed by any correlated noise. See `kalman_smoother`."""

    states: Floats
    filtered: History
    leave_one_out_residuals: Floats
    variances: Floats


class Regression:
    def __init__(
        self, shooting: Shooting, linearised: Linearised, noise: NoiseModel, ridge: Ridge
    ) -> None:
        self.shooting = shooting
        self.linearised = linearised
        self.noise = noise
        self.ridge = ridge
        self.keys = linearised.program.keys
        self.variances = noise.variances(shooting, linearised.path)
        self.rows, self.innovation_variances = innovations(shooting, linearised, self.variances)
        gram = self.rows.T @ self.rows
        self.hessian = gram[:-1, :-1] + np.diag(JITTER * gram.diagonal()[:-1] + ridge.precision)
        self.gradient = gram[:-1, -1]
        self.squares = float(gram[-1, -1])
        if ridge.shrinks:
            weights = np.array(
                [linearised.values[key] if isinstance(key, WeightKey) else 0.0 for key in self.keys]
            )
            self.gradient = self.gradient + ridge.precision * weights
            self.squares += float(ridge.precision @ weights**2)
        self.change, log_information = solve_definite(self.hessian, -self.gradient)
        """The δ that minimises the squares."""
        self.log_variances = np.log(self.innovation_variances)
        self.log_determinant = float(self.log_variances.sum())
        self.restricted_deviance = (
            self.squares_after(self.change) + self.log_determinant + log_information
        )
        """The deviance with the fitted numbers integrated out, as in REML."""

    def under(self, noise: NoiseModel) -> "Regression":
        return Regression(self.shooting, self.linearised, noise, self.ridge)

    def squares_after(self, change: Floats) -> float:
        return self.squares + float(change @ (2 * self.gradient + self.hessian @ change))

    @cached_property
    def residuals(self) -> Floats:
        """Whitened, after the best change."""
        return self.rows[:, :-1] @ self.change + self.rows[:, -1]

    @cached_property
    def covariance(self) -> Floats:
        return solve_definite(self.hessian, np.eye(len(self.hessian)))[0]

    @property
    def leverages(self) -> Floats:
        design = self.rows[:, :-1]
        return np.asarray(np.einsum("ij,ij->i", design @ self.covariance, design))

    def _defects_after(self, change: Floats) -> Floats:
        """(nodes, 1, variables)."""
        sensitivities = self.linearised.sensitivities
        changes = dict(zip(self.keys, change.tolist(), strict=True))
        table = self.shooting.compiler.table(self.linearised.program.columns, changes)
        by_node = table[self.shooting.record.nodes.run] if len(table) > 1 else table
        defects = by_node[:, None, :] @ sensitivities[:, :-1] + sensitivities[:, -1:]
        return np.ascontiguousarray(defects)

    def smoothed(self, change: Floats, *, leave_one_out: bool = False) -> SmoothedPath:
        """The states that go with a `change` in the fitted numbers."""
        process, readings = self.linearised.process, len(self.rows)
        nodes, variables = self.linearised.path.shape
        size = variables + len(self.variances.correlated)
        history = History(
            np.empty((nodes, size)), np.empty((nodes, size, size)), np.empty((readings, size))
        )
        rows, variances = np.empty((readings, 1)), np.empty(readings)
        kalman_filter(
            process, self.variances, self._defects_after(change), rows, variances, history
        )
        states = np.empty((nodes, size))
        residuals, smoothed_variances = np.zeros(
            (2, nodes if leave_one_out else 0, len(process.measured))
        )
        kalman_smoother(
            process, self.variances, rows, variances, history, states, residuals, smoothed_variances
        )
        return SmoothedPath(states, history, residuals, smoothed_variances)

    def smoothed_path(self) -> Floats:
        """The best path for the values as they are."""
        path = self.linearised.path
        return path + self.smoothed(np.zeros(len(self.keys))).states[:, : path.shape[1]]
