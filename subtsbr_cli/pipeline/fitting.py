"""Hands each goal to its fitter. A regression proposes ODEs and maps, and solving decides them."""

from collections.abc import Sequence
from contextlib import suppress

from subtsbr_cli.answers import from_trajectories
from subtsbr_cli.answers.answer import Answer, Fitted
from subtsbr_cli.answers.from_rows import informed_answers, plain_answers
from subtsbr_cli.errors import InputError
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.pipeline.preparation import Prepared
from subtsbr_cli.pipeline.writing.data import repaired_cells
from subtsbr_cli.trajectory.formulation import Formulation, formulate
from subtsbr_cli.trajectory.stage import SolvedModel, check_system, discover_system
from subtsbr_cli.workers import Workers


def _solve(
    prepared: Prepared, proposals: Sequence[Answer]
) -> tuple[Formulation, SolvedModel] | None:
    goals = prepared.evolving
    formulation = formulate(prepared.data, goals, prepared.given, shared=prepared.searched)
    if formulation is None:
        return None
    start = (
        from_trajectories.proposed(formulation, proposals) if proposals else (formulation.blank, {})
    )
    if start is None:
        return None
    if prepared.searched:
        shortlist = from_trajectories.shortlist(proposals)
        solved = discover_system(formulation, *start, shortlist, goals[0].settings.seed)
    else:
        solved = check_system(*start, formulation.record)
    return (formulation, solved) if solved else None


def _solve_if_possible(
    prepared: Prepared, proposals: Sequence[Answer]
) -> tuple[Formulation, SolvedModel] | None:
    """Where solving fails, the `proposals` stand. With none of those, that is an error."""
    if proposals:
        # With derivatives given, the rows need form no series.
        with suppress(InputError):
            return _solve(prepared, proposals)
    if proposals or not prepared.evolving:
        return None
    outcome = _solve(prepared, ())
    if outcome is None:
        raise InputError(
            "The model blew up or was undefined from every start that was tried. Check the signs "
            "under 'known', or give the parameters guesses or bounds."
        )
    return outcome


def fit_goals(prepared: Prepared, workers: Workers, jobs: int) -> Fitted:
    data, evolving = prepared.data, prepared.evolving
    threaded = isinstance(data.threads, Threads) and jobs > 1 and len(prepared.plain) > 1
    plain = plain_answers(data, prepared.plain, workers, threaded=threaded)
    informed, sizes = informed_answers(data, prepared.informed, prepared.given.parameters, workers)
    answers = {answer.goal.settings: answer for answer in (*plain, *informed)}
    proposals = [answers[goal.settings] for goal in evolving if goal.settings in answers]
    formulation, solved = _solve_if_possible(prepared, proposals) or (None, None)
    cells, row_notices = repaired_cells(data), data.dropped.notices()
    if formulation and solved and prepared.searched:
        for answer in from_trajectories.solved_answers(data, evolving, solved, proposals):
            answers[answer.goal.settings] = answer
        cells |= from_trajectories.judged_cells(data, solved)
        sizes |= solved.sizes
        if len(evolving) == len(prepared.goals):
            row_notices = from_trajectories.unused_row_notices(formulation, evolving[0])
    in_order = [answers[goal.settings] for goal in prepared.goals]
    return Fitted(data, in_order, cells, row_notices, sizes, solved)
