"""Answers for ODEs or a map, from the likelihood of their solved trajectories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.answers.answer import Answer
from subtsbr_cli.answers.row_fit import residual_share
from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.forms import constants_of, with_numbers
from subtsbr_cli.model.system import Key, ParameterKey, System, Values, WeightKey
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.problem.build import build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.diagnostics import FitTrace
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.formulation import Formulation
from subtsbr_cli.trajectory.stage import SolvedModel

# A rival with less probability than this earns its terms no place among the few that fit in a view.
UNLIKELY = 1e-3


def proposed(formulation: Formulation, answers: Sequence[Answer]) -> tuple[System, Values] | None:
    """The regression's laws as one system. None if they have a term that cannot be solved.

    An implicit law is scaled so that its plain derivative, if it has one, is its left side.
    """
    laws = []
    values: dict[Key, float] = {}
    for place, (answer, basis) in enumerate(zip(answers, formulation.bases, strict=True)):
        law, known = answer.law, answer.estimate.values
        relation = {term: known[WeightKey(answer.place, term)] for term in law.terms}
        relation[law.left_side] = -1.0
        plain = Term.of(law.unknown)
        if not relation.keys() <= {*basis.complexities, plain}:
            return None
        left = None if plain in relation else law.left
        scale = -relation.pop(left or plain)
        laws.append(
            replace(formulation.blank.laws[place], terms=basis.in_order(relation), left=left)
        )
        values.update((WeightKey(place, term), weight / scale) for term, weight in relation.items())
        values.update(pair for pair in known.items() if isinstance(pair[0], ParameterKey))
    return replace(formulation.blank, laws=tuple(laws)), values


def shortlist(answers: Sequence[Answer]) -> set[WeightKey]:
    """The terms of the regression's laws, and of their likely rivals."""
    listed = set()
    for place, answer in enumerate(answers):
        listed |= {WeightKey(place, term) for term in answer.law.terms}
        for rival in answer.comparison.rivals if answer.comparison else ():
            if rival.probability >= UNLIKELY:
                listed |= {WeightKey(place, term) for term in rival.weights}
    return listed


def _on_rows(
    data: Dataset, proposal: Answer, estimate: Estimate, place: int
) -> tuple[FitTrace, float | None]:
    """A solved law's trace and residual, on the kind of rows that proposed it."""
    assert proposal.rows
    law, problem, kept = estimate.system.laws[place], proposal.rows.problem, proposal.rows.kept
    constants = constants_of(law, estimate.values)
    terms = [with_numbers(term, constants) for term in law.terms]
    if not {law.left_side, *terms} <= problem.places.keys():
        goal = Goal(proposal.goal.settings, proposal.goal.target, (*terms, law.left_side))
        try:
            (problem,), kept = build_problems(data, [goal]), slice(None)
        except (InputError, KeyError):
            # A term is undefined on some noisy rows. The proposal's share is much the same.
            empty = replace(proposal.trace, observed=np.empty(0), fitted=np.empty(0))
            return empty, proposal.residual
    weights = np.array([estimate.values[WeightKey(place, term)] for term in law.terms])
    design = problem.rows.design
    trace = replace(
        proposal.trace,
        observed=design[:, problem.places[law.left_side]],
        fitted=design[:, problem.columns(terms)] @ weights,
    )
    return trace, residual_share(trace, kept)


def _whitened_residuals(solved: SolvedModel, state: str) -> Floats:
    regression, measured = solved.final.regression, solved.system.measured
    if state not in measured:
        return np.empty(0)
    own = regression.shooting.record.reading_states == measured.index(state)
    return np.asarray(regression.residuals[own])


def solved_answers(
    data: Dataset, goals: Sequence[Goal], solved: SolvedModel, proposals: Sequence[Answer]
) -> list[Answer]:
    """`proposals` are the regression's answers to the same goals, if it gave any."""
    estimate, answers = solved.estimate, []
    for place, goal in enumerate(goals):
        trace, residual, rows = FitTrace(*np.empty((4, 0))), None, None
        if proposals:
            trace, residual = _on_rows(data, proposals[place], estimate, place)
            rows = proposals[place].rows
        trace = replace(trace, residuals=_whitened_residuals(solved, estimate.system.states[place]))
        comparison = solved.comparisons[place]
        answers.append(
            Answer(goal, estimate, place, comparison, trace, rows, residual, solved=True)
        )
    return answers


def judged_cells(data: Dataset, solved: SolvedModel) -> dict[str, Ints]:
    """For each measured state, the table rows of its outlying and its clipped cells."""
    nodes, cells = solved.record.nodes, {}
    for state, name in enumerate(solved.system.measured):
        used = nodes.values[:, state]
        replaced = np.isfinite(used) & (used != data.table.columns[name][nodes.rows])
        cells[name] = nodes.rows[nodes.outlying[:, state] | replaced]
    return cells


def unused_row_notices(formulation: Formulation, goal: Goal) -> list[Notice]:
    """Solving uses the rows that a regression must drop or average, so it has its own count."""
    data, record, columns = formulation.data, formulation.record, formulation.blank.columns
    table, time, unused = data.table, data.names.time, data.mask(goal).copy()
    read = [np.isfinite(table.columns[name][record.nodes.rows]) for name in columns]
    unused[record.nodes.rows] = ~np.any(read, axis=0)
    if formulation.lead:
        past_ends = record.origins[table.run] + formulation.lead * (1 + 1e-9)
        unused &= ~(table.columns[time] < past_ends)
    if not unused.any():
        return []
    message = (
        f"{unused.sum()} of {len(table)} rows were dropped: they repeat another row, stand alone "
        f"in their run, or lack {' or '.join([time, *columns])} "
        f"({locate(table, np.flatnonzero(unused))})."
    )
    return [data_notice("unusable_rows", message)]
