"""A linearised model with its states eliminated: least squares on the filter's innovations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.kalman import History, Variances, kalman_filter, kalman_smoother
from subtsbr_cli.trajectory.fitting.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.shooting import CALL_WORK, FILTER_WORK, Linearised, Shooting

# This share of each diagonal entry keeps the normal equations definite under rounding.
JITTER = 1e-12

_NO_HISTORY = History(np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0)))


def solve_definite(matrix: Floats, right: Floats) -> tuple[Floats, float]:
    """The solution, and the log determinant of `matrix`. Both are NaN if it is not definite."""
    if not len(matrix):
        return right, 0.0
    factor, solution, failed = dposv(matrix, right, lower=1)
    return (
        (right * np.nan, np.nan)
        if failed
        else (solution, 2 * float(np.log(factor.diagonal()).sum()))
    )


def bounded_minimum(hessian: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """The step that minimises a quadratic, with each entry that would pass a bound held there."""
    step, free = solve_definite(hessian, -gradient)[0], np.ones(len(low), dtype=np.bool_)
    for _ in low:
        within = np.clip(step, low, high)
        if (within == step).all():
            break
        with np.errstate(all="ignore"):
            worst = int(np.argmin(np.where(within == step, np.inf, within / step)))
        step[worst], free[worst] = within[worst], False
        pull = gradient[free] + hessian[np.ix_(free, ~free)] @ step[~free]
        step[free] = solve_definite(hessian[np.ix_(free, free)], -pull)[0]
    return step


def innovations(
    shooting: Shooting, at: Linearised, variances: Variances, drive: Floats | None = None
) -> tuple[Floats, Floats]:
    """Rows whose product with [change in each key, 1] is the whitened residuals; their
    variances."""
    record, program = shooting.record, at.program
    own_columns, drive = drive is None, at.drive if drive is None else drive
    rows = np.empty((len(record.places[0]), drive.shape[1]))
    spreads = np.empty(len(rows))
    kalman_filter(at.process, variances, drive, rows, spreads, _NO_HISTORY)
    size = at.path.shape[1] + len(variances[2])
    shooting.dynamics.work += CALL_WORK + FILTER_WORK * len(at.path) * (size + 2) ** 2 * (
        size + rows.shape[1]
    )
    if own_columns and len(program.keys) > len(program.columns):
        # Runs are filtered apart, so one column serves a parameter in all of them.
        own = record.nodes.run[record.places[0], None] == shooting.dynamics.runs
        counts = [len(shooting.dynamics.keys(column)) for column in program.columns]
        parts = zip(rows.T, [*counts, 1], strict=True)
        rows = np.column_stack([one[:, None] * own if count > 1 else one for one, count in parts])
    return rows, spreads


@dataclass(frozen=True)
class Prior:
    """An independent Gaussian on the change in each key. It may be so wide as only to damp."""

    precision: Floats
    shrinks: bool = False
    """Whether it is centred on weights of zero, rather than on no change."""


class Regression:
    def __init__(self, shooting: Shooting, at: Linearised, noise: NoiseModel, prior: Prior) -> None:
        self.shooting, self.at, self.noise, self.prior = shooting, at, noise, prior
        self.variances = noise.variances(shooting, at.path)
        self.rows, self.spreads = innovations(shooting, at, self.variances)
        gram = self.rows.T @ self.rows
        self.hessian, self.gradient = gram[:-1, :-1], gram[:-1, -1]
        self.squares = float(gram[-1, -1])
        self.hessian[np.diag_indices(len(self.hessian))] += (
            JITTER * gram.diagonal()[:-1] + prior.precision
        )
        if prior.shrinks:
            weights = np.array(
                [at.values.get(key, 0.0) * isinstance(key[0], int) for key in at.program.keys]
            )
            self.gradient = self.gradient + prior.precision * weights
            self.squares += float(prior.precision @ weights**2)
        self.change, information = solve_definite(self.hessian, -self.gradient)
        self.log_spreads = np.log(self.spreads)
        self.log_determinant = float(self.log_spreads.sum())
        self.least = self.squares_after(self.change)
        self.restricted = self.least + self.log_determinant + information
        """Minus twice the log likelihood with the fitted quantities integrated out (REML)."""

    def under(self, noise: NoiseModel) -> "Regression":
        return Regression(self.shooting, self.at, noise, self.prior)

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

    def _drive(self, change: Floats) -> Floats:
        """The defects after a `change`, as a single column."""
        at, dynamics = self.at, self.shooting.dynamics
        table = dynamics.table(
            at.program.columns, dict(zip(at.program.keys, change.tolist(), strict=True))
        )
        by_node = table[self.shooting.record.nodes.run] if len(table) > 1 else table
        return np.ascontiguousarray(by_node[:, None, :] @ at.drive[:, :-1] + at.drive[:, -1:])

    def smoothed(self, change: Floats, *, checks: bool = False) -> "Smoothed":
        """The states that go with a `change` in the fitted quantities."""
        at, count = self.at, len(self.spreads)
        nodes, size = len(at.path), at.path.shape[1] + len(self.variances[2])
        history = History(
            np.empty((nodes, size)), np.empty((nodes, size, size)), np.empty((count, size))
        )
        rows, spreads, states = np.empty((count, 1)), np.empty(count), np.empty((nodes, size))
        surprises, doubts = np.zeros((2, nodes * checks, len(at.process[4])))
        kalman_filter(at.process, self.variances, self._drive(change), rows, spreads, history)
        kalman_smoother(
            at.process, self.variances, rows, spreads, history, states, surprises, doubts
        )
        return Smoothed(states, history[0], history[1], surprises, doubts)


@dataclass(frozen=True)
class Smoothed:
    """Changes to the path at each node, followed by any correlated noise. See `kalman_smoother`."""

    states: Floats
    filtered: Floats
    filtered_covariances: Floats
    surprises: Floats
    doubts: Floats
