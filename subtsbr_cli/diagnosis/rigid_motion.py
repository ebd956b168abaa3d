"""Fields that only grow, oscillate or travel, and so obey a simpler law than the one behind them.

One mode of the heat equation obeys u_t = -k u, and any soliton obeys u_t = -c u_x. A flow that
settles to a steady profile f(x) soon has one mode left, and obeys u_t = -k (u - f).
"""

from collections.abc import Iterator
from dataclasses import replace

from subtsbr_cli.answers.row_fit import RowFit
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.selection.scoring import IMPERFECT
from subtsbr_cli.selection.solve import Solution, solve
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term


def _terms(solution: Solution) -> list[Term]:
    return [solution.goal.candidates[column] for column in solution.posterior.support]


def _text(solution: Solution) -> str:
    weights = zip(map(str, _terms(solution)), solution.posterior.mean.tolist(), strict=True)
    return f"{solution.goal.target} = {sum_text(weights)}"


def _rigid_terms(solution: Solution, names: Names) -> set[Term]:
    """The law's terms if they only scale a fixed shape or move it, and otherwise none."""
    terms = set(_terms(solution))
    # A source that varies in space only sets the profile on which the shape rides.
    sources = {term for term in terms if set(term.symbols) <= set(names.space)}
    if any(term.symbols for term in sources):
        terms -= sources
    state = names.split(solution.goal.target.symbols[0])[0]
    rigid = {state, *(names.canonical(f"{state}_{axis}") for axis in names.space)}
    return terms if set(map(str, terms)) <= rigid else set()


def _message(context: Context, fit: RowFit) -> str | None:
    names, solution = context.fitted.data.names, fit.solution
    rigid = _rigid_terms(solution, names)
    others = tuple(term for term in solution.goal.candidates if term not in rigid)
    if not (rigid and others):
        return None
    rival = solve(fit.problem, replace(solution.goal, candidates=others), names, context.workers)
    if not rival.selected or rival.selected.model_error_evidence > IMPERFECT:
        return None
    if rival.posterior.support:
        return (
            f"The field keeps its shape, so {_text(rival)} fits it as well as {_text(solution)}, "
            "which is reported for being simpler. To tell them apart, add a run with another "
            "initial shape, or remove terms with basis.exclude."
        )
    if len(rigid) < len(solution.posterior.support):
        return (
            f"The field is nearly steady, and {_text(solution)} only says what it settles to and "
            "how fast. Other laws, such as diffusion with a source, would do the same. Sample its "
            "first moments more densely, or add a run with another initial shape."
        )
    return None


def keeps_its_shape(context: Context) -> Iterator[str]:
    """The law has only rigid terms, and another fits without them."""
    if not context.fitted.data.names.space:
        return
    for _, answer, fit in context.row_equations():
        settings = answer.goal.settings
        given = answer.goal.known or answer.estimate.system.parameters
        discovered = settings.refine and fit.weak and not (settings.implicit or given)
        if discovered and (message := _message(context, fit)):
            yield message
