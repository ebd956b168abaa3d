"""An equation on its regression rows, and what its residuals there show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Bools, Ints
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.result.diagnostics import FitTrace
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.selection.scoring import IMPERFECT
from subtsbr_cli.selection.solve import Solution

# Structure in the residuals matters once it is this share of the target's size.
POOR_SHARE = 0.005
# Weak rows that stand out this often show a flaw in the equation, not in single cells.
POOR_ROWS = 0.05
# Residuals of this many times the noise's variance are not that noise, however rough they look. A
# missing term's are rough when it has only a few samples to a cycle.
POOR_EXCESS = 10.0
# An outlying row passes the peak of Gaussian noise, √(2 log n), by this many deviations.
OUTLIER_MARGIN = 1.0
# It is also off by this share of the target; less is a derivative scheme's error on clean data.
LEAST_OUTLIER = 0.05


def residual_share(trace: FitTrace, kept: Bools | slice = slice(None)) -> float:
    size = float(np.linalg.norm(trace.observed[kept]))
    return float(np.linalg.norm((trace.observed - trace.fitted)[kept])) / size if size else 0.0


@dataclass(frozen=True)
class RowFit:
    problem: Problem
    solution: Solution

    @property
    def weak(self) -> bool:
        """Whether each row is an average over a window, rather than one point."""
        return self.solution.task.rows.process is not None

    @property
    def kept(self) -> Bools | slice:
        return self.solution.selected.kept if self.solution.selected else slice(None)

    @cached_property
    def trace(self) -> FitTrace:
        solution = self.solution
        task, posterior = solution.task, solution.posterior
        observed = task.rows.design[:, task.target]
        fitted = task.rows.design[:, task.columns(posterior.support)] @ posterior.mean
        if task.known is not None:
            fitted = fitted + task.rows.design @ task.known
        if solution.selected:
            residuals = -solution.selected.residuals
        else:
            rounding = np.finfo(float).eps * np.abs(observed).max()
            residuals = (observed - fitted) / (
                max(robust_scale(observed - fitted), rounding) or 1.0
            )
        return FitTrace(observed, fitted, residuals, solution.outcome.criteria)

    @cached_property
    def outlying(self) -> Ints:
        """Pointwise rows that were left out and are too far off to be noise."""
        selected = self.solution.selected
        if selected is None or self.weak or not self.solution.posterior.support:
            return np.empty(0, dtype=np.int64)
        target = np.abs(self.solution.task.data[:, -1])
        sizes = np.maximum(target, np.sqrt(np.mean(target**2)))
        large = np.abs(self.trace.observed - self.trace.fitted) > LEAST_OUTLIER * sizes
        bar = np.sqrt(2 * np.log(len(target))) + OUTLIER_MARGIN
        return np.flatnonzero(~selected.kept & (np.abs(selected.residuals) > bar) & large)

    @property
    def left_out(self) -> Ints:
        """The same, as rows of the table."""
        rows = self.problem.table_rows
        return np.empty(0, dtype=np.int64) if rows is None else rows[self.outlying]

    @property
    def model_error(self) -> float:
        """The share of the target that weak rows leave beyond their noise. 1 stands for all."""
        selected = self.solution.selected
        if selected is None:
            return 0.0
        if 1 - selected.kept.mean() > POOR_ROWS or selected.excess > POOR_EXCESS:
            return 1.0
        return selected.model_error if selected.model_error_evidence > IMPERFECT else 0.0
