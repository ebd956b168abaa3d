"""Parameters and weights of several equations, fitted together on their whitened regression rows.

The unknowns x are each equation's weights in turn, and then the parameters θ. An equation has
coefficients c(x) on its terms and rows D(θ). With its errors held as they are at (c₀, θ₀), its
residuals are  V c(x) + L⁻¹ (D(θ) - D(θ₀)) c(x),  where V is the linear view there and L whitens.
Bounded least squares minimises them, and (J'J)⁻¹ of their Jacobian J is the covariance of x.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.linear_algebra import column_norms, scaled_weights
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.problem.build import Problem, build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.problem.parameter_scales import likely_sizes
from subtsbr_cli.problem.parameter_scan import Effort, Misfit, scan
from subtsbr_cli.selection.error_model import fit_error_model
from subtsbr_cli.selection.generalised_least_squares import LinearModel, fit_weights, linearise
from subtsbr_cli.selection.solve import task_for
from subtsbr_cli.selection.whitening import Whitener, correlation_length
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.names import Names

# Parameters that are only in coefficients need no new rows, so a draw of them is cheap.
COEFFICIENT_SCAN = Effort(draws=24, generations=0, sweep=24, starts=8)
# Starts that are fitted where each step must build the rows again.
COSTLY_STARTS = 2
# The errors are first calibrated with every coefficient free, and then again to the fitted ones.
CALIBRATIONS = 2
# Of the residuals in one fit, besides those for the Jacobian. A good start needs about ten.
MAX_EVALUATIONS = 40
# Of finite differences, as a share of each unknown.
DIFFERENCE_STEP = 1e-6
# The prior that keeps an undetermined parameter's variance finite is this many times its size.
PRIOR_WIDTH = 100.0
# Added to the unit diagonal of J'J, so that dependent terms leave it invertible.
RIDGE = 1e-14


def for_each_draw(misfit: Callable[[dict[str, float]], float]) -> Misfit:
    """A misfit of one draw of the parameters, as a scan takes it."""

    def of_draws(draws: dict[str, Floats]) -> Floats:
        rows = np.transpose(list(draws.values())).tolist()
        return np.array([misfit(dict(zip(draws, row, strict=True))) for row in rows])

    return of_draws


def parts(goals: Sequence[Goal], x: NDArray[Any]) -> list[NDArray[Any]]:
    """Of x: each equation's weights, and then the parameters."""
    return np.split(x, np.cumsum([len(goal.candidates) for goal in goals]))


def _typical_size(data: Dataset, name: str) -> float:
    """The root mean square of a column. A derivative has its variable's, over its axes' extents."""
    columns = data.table.columns
    if name in columns:
        return float(np.sqrt(np.nanmean(columns[name] ** 2)))
    variable, orders = data.names.split(name)
    along = zip(data.names.axes, orders, strict=True)
    extents = [np.nanstd(columns[axis]) ** order for axis, order in along if order]
    return _typical_size(data, variable) / float(np.prod(extents))


def _parameter_sizes(
    data: Dataset, goals: Sequence[Goal], parameters: Mapping[str, Parameter]
) -> dict[str, float]:
    measured = {name for goal in goals for name in goal.symbols} - {*data.constants, *parameters}
    sizes = {name: _typical_size(data, name) for name in measured} | data.constants
    balances = [[goal.target.expression, goal.known] for goal in goals if goal.known]
    balances += [[term.expression] for goal in goals for term in goal.candidates]
    return likely_sizes(balances, sizes, dict.fromkeys(parameters, 1.0))


class ParametricRows:
    """Regression rows, which are built again only when a parameter inside a term changes."""

    def __init__(
        self, data: Dataset, goals: Sequence[Goal], parameters: Mapping[str, Parameter]
    ) -> None:
        self.data, self.parameters = data, parameters
        self.sizes = _parameter_sizes(data, goals, parameters)
        in_terms = {name for goal in goals for term in goal.terms for name in term.symbols}
        self.inner = {name: given for name, given in parameters.items() if name in in_terms}
        """The parameters inside terms, such as k in exp(-k*x)."""
        self._built_for: object = None
        self._problems: list[Problem] = []

    def problems(self, goals: Sequence[Goal], values: Mapping[str, float]) -> list[Problem]:
        inner = {name: values[name] for name in self.inner}
        if (tuple(goals), inner) != self._built_for:
            self._problems = build_problems(self.data, goals, inner)
            self._built_for = (tuple(goals), inner)
        return self._problems

    def designs(self, goals: Sequence[Goal], values: Mapping[str, float]) -> list[Floats]:
        """D for each goal: a column for each of its terms, with the target last."""
        pairs = zip(goals, self.problems(goals, values), strict=True)
        return [problem.rows.design[:, problem.columns(goal.terms)] for goal, problem in pairs]


@dataclass(frozen=True)
class _WhitenedRows:
    """One equation's rows, under errors that are held fixed."""

    view: Floats
    """V, with `row_scales` applied."""
    design: Floats
    """D(θ₀)."""
    whitener: Whitener
    row_scales: Floats
    """To independent standard deviations. Zero for an outlier."""

    @classmethod
    def at(cls, goal: Goal, problem: Problem, weights: Floats | None, names: Names) -> Self:
        """Calibrated to `weights` for all the terms but the target, or else to least squares."""
        task = task_for(problem, replace(goal, candidates=goal.terms[:-1]), names)
        support, design = tuple(range(len(task.candidates))), task.data
        if weights is None:
            weights = scaled_weights(design[:, :-1], design[:, -1])
        error_model = fit_error_model(task, LinearModel(support, weights))
        task, base, errors = error_model.task, error_model.whitened, error_model.errors
        kept = errors.good_rows(fit_weights(task, base, errors).residuals)
        scales = kept / errors.scale / correlation_length(errors.clipped(base.residuals)) ** 0.5
        view = linearise(task, base, support, errors) * scales[:, None]
        return cls(view, design, base.whitener, scales)

    def residuals(self, coefficients: Floats, design: Floats) -> Floats:
        change = self.whitener.whiten((design - self.design) @ coefficients)
        return np.asarray(self.view @ coefficients + change * self.row_scales)


@dataclass(frozen=True)
class _Objective:
    rows: ParametricRows
    goals: Sequence[Goal]
    whitened: Sequence[_WhitenedRows]
    prior_stds: Floats
    """Of the parameters."""

    def values(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.rows.parameters, parts(self.goals, x)[-1].tolist(), strict=True))

    def coefficients(self, x: Floats) -> list[Floats]:
        """c(x) for each equation."""
        values = {name: np.float64(value) for name, value in self.values(x).items()}
        named = {**self.rows.data.constants, **values}
        return [
            np.array([*weights, *(ex.evaluate(size, named) for _, size in goal.given), -1.0])
            for goal, weights in zip(self.goals, parts(self.goals, x), strict=False)
        ]

    def residuals(self, x: Floats) -> Floats:
        """Of every equation, and then of the prior on the parameters."""
        prior = parts(self.goals, x)[-1] / self.prior_stds
        try:
            designs = self.rows.designs(self.goals, self.values(x))
        except InputError:
            return np.full(sum(len(rows.view) for rows in self.whitened) + len(prior), np.inf)
        equations = map(_WhitenedRows.residuals, self.whitened, self.coefficients(x), designs)
        return np.concatenate([*equations, prior])

    def misfit(self, x: Floats) -> float:
        total = float(np.sum(self.residuals(x) ** 2))
        return total if np.isfinite(total) else np.inf

    def starts(self, inner: Mapping[str, float], seed: int) -> list[Floats]:
        """Best first, each with these `inner` parameters and with least squares for the weights."""
        weights = [
            scaled_weights(rows.view[:, :-1], rows.view[:, -1])[: len(goal.candidates)]
            for goal, rows in zip(self.goals, self.whitened, strict=True)
        ]
        parameters = self.rows.parameters

        def point(others: dict[str, float]) -> Floats:
            values = {**others, **inner}
            return np.concatenate([*weights, [values[name] for name in parameters]])

        outer = {name: given for name, given in parameters.items() if name not in inner}
        misfit = for_each_draw(lambda others: self.misfit(point(others)))
        draws = scan(outer, self.rows.sizes, misfit, seed, COEFFICIENT_SCAN)
        starts = sorted(map(point, draws), key=self.misfit)
        return starts[:COSTLY_STARTS] if inner else starts

    def minimised(self, starts: Sequence[Floats]) -> Any:
        """SciPy's result from the best of the `starts`."""
        parameters, count = self.rows.parameters, len(starts[0]) - len(self.rows.parameters)
        low = [-np.inf] * count + [parameter.low for parameter in parameters.values()]
        high = [np.inf] * count + [parameter.high for parameter in parameters.values()]
        fit = partial(least_squares, bounds=(low, high), x_scale="jac", max_nfev=MAX_EVALUATIONS)
        steps = np.full(len(low), DIFFERENCE_STEP)
        results = [fit(self.residuals, start, diff_step=steps) for start in starts]
        return min(results, key=lambda result: result.cost)


def _covariance(jacobian: Floats) -> Floats:
    norms = column_norms(jacobian)
    unit = jacobian / norms
    inverse = np.linalg.inv(unit.T @ unit + RIDGE * np.eye(len(norms)))
    return np.asarray(inverse / np.outer(norms, norms))


def fit_jointly(
    rows: ParametricRows, goals: Sequence[Goal], values: Mapping[str, float], seed: int
) -> tuple[Floats, Floats]:
    """x and its covariance. Each candidate gets a weight. `values` start the inner parameters."""
    inner = {name: values[name] for name in rows.inner}
    sizes = [max(rows.sizes[name], abs(inner.get(name, 0))) for name in rows.parameters]
    calibrate_to: Sequence[Floats | None] = [None] * len(goals)
    starts: list[Floats] = []
    for _ in range(CALIBRATIONS):
        equations = zip(goals, rows.problems(goals, values), calibrate_to, strict=True)
        whitened = [_WhitenedRows.at(*equation, rows.data.names) for equation in equations]
        objective = _Objective(rows, goals, whitened, PRIOR_WIDTH * np.array(sizes))
        starts = starts or objective.starts(inner, seed)
        starts = [x for x in starts if objective.misfit(x) < np.inf]
        if not starts:
            raise InputError(
                "The known terms are not finite for any value tried of "
                f"{listing(list(rows.parameters))}. Give a guess, or bounds."
            )
        if not len(starts[0]):
            return starts[0], np.empty((0, 0))
        result = objective.minimised(starts)
        starts, values = [result.x], objective.values(result.x)
        calibrate_to = [coefficients[:-1] for coefficients in objective.coefficients(result.x)]
    return result.x, _covariance(np.asarray(result.jac))
