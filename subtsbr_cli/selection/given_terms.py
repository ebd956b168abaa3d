"""Given terms and parameters on regression rows, for laws that are not solved: PDEs and algebra.

Terms are selected with each unknown coefficient left free. Then the parameters and the selected
weights of all the equations are fitted together, on the whitened rows.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.inference.posterior import Support, WeightPosterior
from subtsbr_cli.inference.subtsbr import SubtsbrRun
from subtsbr_cli.linear_algebra import column_norms, residual_norm
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.problem.parameter_scan import Effort, scan
from subtsbr_cli.selection.error_model import fit_error_model
from subtsbr_cli.selection.generalised_least_squares import LinearModel, Task
from subtsbr_cli.selection.joint_fit import ParametricRows, fit_jointly, for_each_draw, parts
from subtsbr_cli.selection.model_comparison import ModelComparison
from subtsbr_cli.selection.ranking import most_probable_first
from subtsbr_cli.selection.selected_model import SelectedModel, selected_model
from subtsbr_cli.selection.solve import Solution, solve_task, task_for
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Workers

# Each value of a parameter inside a term costs building the rows again, so few are tried.
BRIEF_SCAN = Effort(draws=8, generations=0, sweep=24, starts=1)
# Cheap rows afford a sweep that is fine enough for the narrow optimum of a frequency.
FINE_SCAN = Effort(draws=24, generations=0, sweep=200, starts=1)
# Up to this many rows that need no derivatives are cheap: under a millisecond to build.
CHEAP_ROWS = 2_000
# In a scan, this many of the simplest candidates stand in for the terms yet to be selected.
COMPANIONS = 8
# A fit moves the parameters inside terms, so the terms are then selected once more.
SELECTIONS = 2
# A squared residual under this share of the target's is rounding.
ROUNDING = 1e-30
# An equation with no candidates runs no subsamples.
NO_RUN = SubtsbrRun((), 0, 0, np.empty(0))


@dataclass(frozen=True)
class GivenFit:
    solutions: list[tuple[Problem, Solution]]
    values: dict[str, float]
    sizes: dict[str, float]
    covariance: Floats
    """Of each equation's discovered weights in turn, and then of the parameters."""


def _scan_inner(rows: ParametricRows, goals: Sequence[Goal], seed: int) -> dict[str, float]:
    """Values for the parameters inside terms, with every coefficient left free."""

    def with_companions(goal: Goal) -> Goal:
        parametric = [term for term in goal.candidates if rows.inner.keys() & term.symbols]
        simple = sorted(goal.candidates, key=lambda term: complexity(term, rows.data.names))
        companions = dict.fromkeys([*parametric[:COMPANIONS], *simple[:COMPANIONS]])
        return replace(goal, candidates=tuple(companions))

    def misfit(values: dict[str, float]) -> float:
        try:
            designs = rows.designs(short, values)
        except InputError:
            return np.inf
        units = [design / column_norms(design) for design in designs]
        squares = [residual_norm(unit[:, :-1], unit[:, -1]) ** 2 for unit in units]
        return float(np.log(np.add(squares, ROUNDING)).sum())

    short = list(map(with_companions, goals))
    cheap = len(rows.data.table) <= CHEAP_ROWS and not rows.data.gridded
    effort = FINE_SCAN if cheap else BRIEF_SCAN
    return min(scan(rows.inner, rows.sizes, for_each_draw(misfit), seed, effort), key=misfit)


def _known_weights(
    problem: Problem, given: Sequence[tuple[Term, ex.Expression]], values: Mapping[str, float]
) -> Floats:
    """The `given` terms' coefficients, as a weight for each column."""
    weights = np.zeros(len(problem.terms))
    for term, coefficient in given:
        weights[problem.places[term]] = ex.evaluate(coefficient, values)
    return weights


def _select(
    rows: ParametricRows, goal: Goal, problem: Problem, workers: Workers
) -> Solution | None:
    """Given terms with unknown coefficients follow the candidates, and cost nothing."""
    if not goal.candidates:
        return None
    free = [term for term, size in goal.given if rows.parameters.keys() & ex.symbols(size)]
    fixed = [(term, size) for term, size in goal.given if term not in free]
    wider = replace(goal, candidates=(*goal.candidates, *free))
    known = _known_weights(problem, fixed, rows.data.constants)
    costless = tuple(range(len(goal.candidates), len(wider.candidates)))
    task = replace(task_for(problem, wider, rows.data.names), known=known, free=costless)
    return solve_task(task, wider, workers)


def _discovered(support: Support, goal: Goal) -> Support:
    """Without the given terms that `_select` adds."""
    return tuple(term for term in support if term < len(goal.candidates))


def _with_rivals(judged: SelectedModel, compared: SelectedModel, goal: Goal) -> SelectedModel:
    """Models that differ only in their given terms are one, so their probabilities add."""
    answer = judged.posterior.support
    probabilities: defaultdict[Support, float] = defaultdict(float)
    weights = {answer: judged.posterior.mean}
    for support, probability in compared.probabilities.items():
        discovered = _discovered(support, goal)
        probabilities[discovered] += probability
        weights.setdefault(discovered, compared.weights[support][: len(discovered)])
    return replace(
        judged,
        probabilities=most_probable_first(probabilities, answer),
        weights=weights,
        dropped=tuple(term for term in compared.dropped if term.candidate < len(goal.candidates)),
        exhausted=compared.exhausted,
    )


def _solution(
    goal: Goal, task: Task, posterior: WeightPosterior, selection: Solution | None
) -> Solution:
    """The fitted equation, with its residuals judged as any other's are."""
    error_model = fit_error_model(task, LinearModel(posterior.support, posterior.mean))
    comparison = ModelComparison(error_model, provisional=False)
    comparison.enter(error_model.model)
    selected = replace(selected_model(comparison), posterior=posterior)
    if selection is None:
        return Solution(goal, comparison.task, posterior, NO_RUN, selected)
    if selection.selected:
        selected = _with_rivals(selected, selection.selected, goal)
    else:
        # The published algorithm compares no models, so it gives no probability.
        selected = replace(selected, probabilities={}, weights={})
    return Solution(goal, comparison.task, posterior, selection.outcome, selected)


@np.errstate(all="ignore")
def solve_given(
    data: Dataset, goals: Sequence[Goal], parameters: Mapping[str, Parameter], workers: Workers
) -> GivenFit:
    symbols = {name for goal in goals for name in goal.symbols}
    used = {name: parameter for name, parameter in parameters.items() if name in symbols}
    rows = ParametricRows(data, goals, used)
    seed = goals[0].settings.seed
    values = _scan_inner(rows, goals, seed) if rows.inner else {}
    for _ in range(SELECTIONS if rows.inner else 1):
        selections, supports, narrowed = [], [], []
        for goal, problem in zip(goals, rows.problems(goals, values), strict=True):
            selection = _select(rows, goal, problem, workers)
            support = _discovered(selection.posterior.support, goal) if selection else ()
            selections.append(selection)
            supports.append(support)
            narrowed.append(replace(goal, candidates=tuple(goal.candidates[at] for at in support)))
        x, covariance = fit_jointly(rows, narrowed, values, seed)
        *blocks, at_parameters = parts(narrowed, np.arange(len(x)))
        values = dict(zip(used, x[at_parameters].tolist(), strict=True))
    solutions = []
    for at, problem in enumerate(rows.problems(goals, values)):
        block = blocks[at]
        posterior = WeightPosterior(supports[at], x[block], covariance[np.ix_(block, block)])
        known = _known_weights(problem, goals[at].given, {**data.constants, **values})
        task = replace(task_for(problem, goals[at], data.names), known=known, threshold=None)
        solutions.append((problem, _solution(goals[at], task, posterior, selections[at])))
    return GivenFit(solutions, values, rows.sizes, covariance)
