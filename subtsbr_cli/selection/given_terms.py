"""Given terms and parameters on regression rows, for laws that are not solved: PDEs and algebra.

Terms are selected with each unknown coefficient left free. Then the parameters and the selected
weights of all the equations are fitted together, on the whitened rows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.inference.posterior import Posterior
from subtsbr_cli.inference.subtsbr import Outcome
from subtsbr_cli.linear_algebra import column_norms, scaled_weights
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.problem.build import Problem, problem_of_each
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.problem.parameter_scales import likely_sizes, spread_over
from subtsbr_cli.selection.error_model import fit_error_model
from subtsbr_cli.selection.generalised_least_squares import Model, fit_weights, linearise
from subtsbr_cli.selection.given_fit import GivenFit
from subtsbr_cli.selection.model_comparison import ModelComparison
from subtsbr_cli.selection.selected_model import selected_model
from subtsbr_cli.selection.solve import Solution, solve_task, task_for
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Workers

# Values tried for each parameter inside a term, beside this many of the simplest candidates.
SCANNED, COMPANIONS = 24, 8
# Starts for the coefficients; rounds of selecting, and of weighing the rows; steps in each fit.
STARTS, SELECTIONS, WEIGHINGS, MAX_EVALUATIONS = 8, 2, 2, 40
# The prior that keeps an undetermined parameter's variance finite is this many times its size.
WIDE = 100.0


class _Fitter:
    def __init__(
        self, data: Dataset, goals: Sequence[Goal], parameters: Mapping[str, Parameter]
    ) -> None:
        self.data, self.goals, self.parameters = data, goals, parameters
        self.inner = [
            n for n in parameters if any(n in term.symbols for goal in goals for term in goal.terms)
        ]
        self._built: tuple[object, list[Problem]] = (None, [])
        self.sizes = self._sizes()

    def _sizes(self) -> dict[str, float]:
        data, sizes = self.data, dict(self.data.constants)
        columns = data.table.columns
        for name in {name for goal in self.goals for name in goal.symbols} - {
            *sizes,
            *self.parameters,
        }:
            variable, orders = data.names.split(name)
            extents = [
                np.nanstd(columns[axis]) ** order
                for axis, order in zip(data.names.axes, orders, strict=True)
                if order
            ]
            values = columns[name] if name in columns else columns[variable] / np.prod(extents)
            sizes[name] = float(np.sqrt(np.nanmean(values**2)))
        balances = [[goal.target.expression, goal.known] for goal in self.goals if goal.known]
        balances += [[term.expression] for goal in self.goals for term in goal.candidates]
        return likely_sizes(balances, sizes, dict.fromkeys(self.parameters, 1.0))

    def problems(self, goals: Sequence[Goal], values: Mapping[str, float]) -> list[Problem]:
        self.data.constants.update(values)
        key = (tuple(goals), [values[name] for name in self.inner])
        if key != self._built[0]:
            self._built = (key, problem_of_each(self.data, goals))
        return self._built[1]

    def draws(self, count: int) -> list[dict[str, float]]:
        shares = qmc.Halton(max(len(self.parameters), 1), seed=0).random(count).T
        columns = {
            n: spread_over(one, self.sizes[n], row)
            for (n, one), row in zip(self.parameters.items(), shares, strict=False)
        }
        guesses = {
            name: one.guess for name, one in self.parameters.items() if one.guess is not None
        }
        found = [
            {name: float(column[at]) for name, column in columns.items()} for at in range(count)
        ]
        return [found[0] | guesses, *found[1:]]

    def scan(self) -> dict[str, float]:
        """Values for the parameters inside terms, with every coefficient left free."""

        def few(goal: Goal) -> Goal:
            own = [term for term in goal.candidates if set(term.symbols) & set(self.inner)]
            simple = sorted(goal.candidates, key=lambda term: complexity(term, self.data.names))
            return replace(
                goal, candidates=tuple(dict.fromkeys([*own[:COMPANIONS], *simple[:COMPANIONS]]))
            )

        def left(values: dict[str, float]) -> float:
            try:
                problems = self.problems(goals, values)
            except InputError:
                return np.inf
            designs = [
                one.rows.design[:, one.columns(goal.terms)]
                for goal, one in zip(goals, problems, strict=True)
            ]
            units = [design / column_norms(design) for design in designs]
            gaps = [
                one[:, :-1] @ np.linalg.lstsq(one[:, :-1], one[:, -1])[0] - one[:, -1]
                for one in units
            ]
            return float(sum(np.log(gap @ gap + 1e-30) for gap in gaps))

        goals = list(map(few, self.goals))
        return min(self.draws(max(SCANNED * len(self.inner), 1)), key=left)

    def known(
        self,
        problem: Problem,
        given: Sequence[tuple[Term, ex.Expression]],
        values: Mapping[str, float],
    ) -> Floats:
        weights = np.zeros(len(problem.terms))
        for term, size in given:
            weights[problem.places[term]] = ex.evaluate(size, {**self.data.constants, **values})
        return weights

    def select(self, goal: Goal, problem: Problem, workers: Workers) -> Solution | None:
        if not goal.candidates:
            return None
        free = [term for term, size in goal.given if set(ex.symbols(size)) & set(self.parameters)]
        fixed = [pair for pair in goal.given if pair[0] not in free]
        wider = replace(goal, candidates=(*goal.candidates, *free))
        task = replace(
            task_for(problem, wider, self.data.names),
            known=self.known(problem, fixed, {}),
            free=tuple(range(len(goal.candidates), len(wider.candidates))),
        )
        return solve_task(task, wider, workers)

    def _whitened(
        self, goal: Goal, problem: Problem, start: Floats | None
    ) -> tuple[Floats, Callable[[Floats], Floats], Floats]:
        """Under the errors at `start`: whitened [Φ η], the operator that whitens, and plain [Φ
        η]."""
        terms = goal.terms[:-1]
        task = replace(
            task_for(problem, replace(goal, candidates=terms), self.data.names), threshold=None
        )
        support, data = tuple(range(len(terms))), task.data
        if start is None:
            start = scaled_weights(data[:, :-1], data[:, -1])
        found = fit_error_model(task, Model(support, start))
        at, errors = found.at, found.errors
        kept = errors.good_rows(fit_weights(found.task, at, errors).residuals)
        scale = kept / errors.scale / ModelComparison(found, strict=True).correlation ** 0.5
        matrix = linearise(found.task, at, support, errors) * scale[:, None]
        return matrix, lambda gap: at.whitener.whiten(gap) * scale, data

    def fit(
        self, goals: Sequence[Goal], values: dict[str, float]
    ) -> tuple[list[Floats], dict[str, float], Floats]:
        """The weights of all the `goals`' candidates, the parameters, and their joint
        covariance."""
        ends = np.cumsum([0, *(len(goal.candidates) for goal in goals)])
        names, count = list(self.parameters), ends[-1]
        bounds = (
            np.array(
                [(-np.inf, np.inf)] * count
                + [(one.low, one.high) for one in self.parameters.values()]
            )
            .reshape(-1, 2)
            .T
        )

        def coefficients(x: Floats) -> list[Floats]:
            named = {**self.data.constants, **dict(zip(names, x[count:], strict=True))}
            return [
                np.array(
                    [
                        *x[ends[at] : ends[at + 1]],
                        *(ex.evaluate(size, named) for _, size in goal.given),
                        -1.0,
                    ]
                )
                for at, goal in enumerate(goals)
            ]

        def residuals(x: Floats) -> Floats:
            try:
                problems = self.problems(goals, dict(zip(names, x[count:].tolist(), strict=True)))
            except InputError:
                return np.full(sum(len(view[0]) for view in views) + len(names), np.inf)
            parts = []
            for goal, problem, (matrix, whiten, base), weights in zip(
                goals, problems, views, coefficients(x), strict=True
            ):
                moved = (
                    problem.rows.design[:, problem.columns(goal.terms)] - base
                    if self.inner
                    else None
                )
                parts.append(matrix @ weights + (0.0 if moved is None else whiten(moved @ weights)))
            return np.concatenate([*parts, x[count:] / sizes[count:] / WIDE])

        starts: Sequence[Floats | None] = [None] * len(goals)
        for weighing in range(WEIGHINGS):
            views = [
                self._whitened(*one)
                for one in zip(goals, self.problems(goals, values), starts, strict=True)
            ]
            if not weighing:
                free = [scaled_weights(matrix[:, :-1], matrix[:, -1]) for matrix, _, _ in views]
                weights = np.concatenate(
                    [one[: len(goal.candidates)] for one, goal in zip(free, goals, strict=True)]
                )
                inner = {name: values[name] for name in self.inner}
                tries = [
                    np.array([*weights, *(one | inner).values()])
                    for one in self.draws(STARTS if names else 1)
                ]
                sizes = np.array(
                    [
                        *np.abs(weights) + 1e-300,
                        *(max(self.sizes[n], abs(inner.get(n, 0))) for n in names),
                    ]
                )
            tries = sorted(
                tries, key=lambda x: float(np.nan_to_num(np.sum(residuals(x) ** 2), nan=np.inf))
            )
            if not np.isfinite(residuals(tries[0])).all():
                raise InputError(
                    f"The known terms are not finite for any value tried of {listing(names)}. "
                    "Give a guess, or bounds."
                )
            if not len(tries[0]):
                return [np.empty(0)] * len(goals), values, np.empty((0, 0))
            fits = [
                least_squares(
                    residuals,
                    x,
                    bounds=(bounds[0], bounds[1]),
                    x_scale="jac",
                    diff_step=np.full(len(x), 1e-6),
                    max_nfev=MAX_EVALUATIONS,
                )
                for x in tries[: 2 if self.inner else STARTS]
                if np.isfinite(residuals(x)).all()
            ]
            best = min(fits, key=lambda one: one.cost)
            tries, starts = [best.x], [one[:-1] for one in coefficients(best.x)]
            values = dict(zip(names, best.x[count:].tolist(), strict=True))
        jacobian = np.asarray(best.jac)
        norms = column_norms(jacobian)
        covariance = np.linalg.inv(
            (jacobian / norms).T @ (jacobian / norms) + 1e-14 * np.eye(len(norms))
        ) / np.outer(norms, norms)
        return np.split(best.x[:count], ends[1:-1]), values, covariance

    def solution(
        self,
        goal: Goal,
        problem: Problem,
        posterior: Posterior,
        chosen: Solution | None,
        values: Mapping[str, float],
    ) -> Solution:
        """The fitted equation, with its residuals judged as any other's are."""
        task = replace(
            task_for(problem, goal, self.data.names),
            known=self.known(problem, goal.given, values),
            threshold=None,
        )
        comparison = ModelComparison(
            fit_error_model(task, Model(posterior.support, posterior.mean)), strict=True
        )
        comparison.enter(comparison.at.model)
        compared = chosen.selected if chosen else None
        chances = {posterior.support: 0.0 if compared else 1.0}
        weights = {posterior.support: posterior.mean}
        if compared:
            for support, chance in compared.probabilities.items():
                own = tuple(at for at in support if at < len(goal.candidates))
                chances[own] = chances.get(own, 0.0) + chance
                weights.setdefault(own, compared.weights[support][: len(own)])
        selected = replace(
            selected_model(comparison), posterior=posterior, probabilities=chances, weights=weights
        )
        outcome = chosen.outcome if chosen else Outcome((), 0, 0, np.empty(0))
        return Solution(goal, comparison.task, posterior, outcome, selected)


@np.errstate(all="ignore")
def solve_given(
    data: Dataset, goals: Sequence[Goal], parameters: Mapping[str, Parameter], workers: Workers
) -> GivenFit:
    used = {
        name: one for name, one in parameters.items() if any(name in goal.symbols for goal in goals)
    }
    fitter = _Fitter(data, goals, used)
    values = fitter.scan()
    for _ in range(SELECTIONS if fitter.inner else 1):
        chosen = [
            fitter.select(*pair, workers)
            for pair in zip(goals, fitter.problems(goals, values), strict=True)
        ]
        supports = [
            tuple(at for at in one.posterior.support if at < len(goal.candidates)) if one else ()
            for goal, one in zip(goals, chosen, strict=True)
        ]
        narrow = [
            replace(goal, candidates=tuple(goal.candidates[at] for at in own))
            for goal, own in zip(goals, supports, strict=True)
        ]
        weights, values, covariance = fitter.fit(narrow, values)
    solutions, first = [], 0
    for goal, problem, one, support, mean in zip(
        goals, fitter.problems(goals, values), chosen, supports, weights, strict=True
    ):
        own = slice(first, first := first + len(support))
        posterior = Posterior(support, mean, covariance[own, own])
        solutions.append((problem, fitter.solution(goal, problem, posterior, one, values)))
    return GivenFit(solutions, values, fitter.sizes, covariance)
