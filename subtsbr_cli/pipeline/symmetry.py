"""Fields that only grow, oscillate or travel, and so obey a simpler law than the one behind them.

One mode of the heat equation obeys u_t = -k u, and any soliton obeys u_t = -c u_x.
"""

from dataclasses import replace

from subtsbr_cli.errors import Notice
from subtsbr_cli.inference.scoring import IMPERFECT
from subtsbr_cli.inference.workers import Workers
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.pipeline.solve import Solution, solve
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.terms.names import Names


def _rigid_terms(solution: Solution, names: Names) -> set[str]:
    """The state, which scales a fixed shape, and its first derivatives in space, which move it."""
    state = names.split(solution.goal.target.symbols[0])[0]
    return {state, *(names.canonical(f"{state}_{axis}") for axis in names.space)}


def _text(solution: Solution) -> str:
    terms = (str(solution.goal.candidates[at]) for at in solution.posterior.support)
    return sum_text(zip(terms, solution.posterior.mean.tolist(), strict=True))


def symmetry_notices(
    problem: Problem, solution: Solution, names: Names, workers: Workers
) -> list[Notice]:
    """A warning if the law has only such terms, and another fits without them."""
    goal = solution.goal
    found = {goal.candidates[at] for at in solution.posterior.support}
    others = tuple(term for term in goal.candidates if term not in found)
    if not (names.space and found and others and solution.verdict and problem.scheme == "weak"):
        return []
    if not set(map(str, found)) <= _rigid_terms(solution, names):
        return []
    rival = solve(problem, replace(goal, candidates=others), names, workers)
    if not (rival.verdict and rival.posterior.support):
        return []
    if rival.verdict.model_error_evidence > IMPERFECT:
        return []
    message = (
        f"The field keeps its shape, so {goal.target} = {_text(rival)} fits it as well as "
        f"{goal.target} = {_text(solution)}, which is reported for being simpler. To tell them "
        "apart, add a run with another initial shape, or remove terms with basis.exclude."
    )
    return [Notice("dependent_terms", message)]
