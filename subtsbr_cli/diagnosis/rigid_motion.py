"""Fields that only grow, oscillate or travel, and so obey a simpler law than the one behind them.

One mode of the heat equation obeys u_t = -k u, and any soliton obeys u_t = -c u_x. A flow that
settles to a steady profile f(x) soon has one mode left, and obeys u_t = -k (u - f).
"""

from dataclasses import replace

from subtsbr_cli.notices import Notice
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.selection.scoring import IMPERFECT
from subtsbr_cli.selection.solve import Solution, solve
from subtsbr_cli.terms.names import Names
from subtsbr_cli.workers import Workers


def _rigid_terms(solution: Solution, names: Names) -> set[str]:
    """The state, which scales a fixed shape, and its first derivatives in space, which move it."""
    state = names.split(solution.goal.target.symbols[0])[0]
    return {state, *(names.canonical(f"{state}_{axis}") for axis in names.space)}


def _text(solution: Solution) -> str:
    terms = (str(solution.goal.candidates[at]) for at in solution.posterior.support)
    return sum_text(zip(terms, solution.posterior.mean.tolist(), strict=True))


def rigid_motion_notices(
    problem: Problem, solution: Solution, names: Names, workers: Workers
) -> list[Notice]:
    """A warning if the law has only such terms, and another fits without them."""
    goal = solution.goal
    found = {goal.candidates[at] for at in solution.posterior.support}
    # A source that varies in space only sets the profile on which the shape rides.
    sources = {term for term in found if set(term.symbols) <= set(names.space)}
    found -= sources if any(term.symbols for term in sources) else set()
    others = tuple(term for term in goal.candidates if term not in found)
    if not (names.space and found and others and solution.selected and problem.scheme == "weak"):
        return []
    if not set(map(str, found)) <= _rigid_terms(solution, names):
        return []
    rival = solve(problem, replace(goal, candidates=others), names, workers)
    if not rival.selected or rival.selected.model_error_evidence > IMPERFECT:
        return []
    if rival.posterior.support:
        message = (
            f"The field keeps its shape, so {goal.target} = {_text(rival)} fits it as well as "
            f"{goal.target} = {_text(solution)}, which is reported for being simpler. To tell them "
            "apart, add a run with another initial shape, or remove terms with basis.exclude."
        )
    elif len(found) < len(solution.posterior.support):
        message = (
            f"The field is nearly steady, and {goal.target} = {_text(solution)} only says what it "
            "settles to and how fast. Other laws, such as diffusion with a source, would do the "
            "same. Sample its first moments more densely, or add a run with another initial shape."
        )
    else:
        return []
    return [Notice("dependent_terms", "keeps_shape", message)]
