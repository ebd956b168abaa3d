"""Gathers what each stage found, and every warning, into the fields of a result."""

from typing import Any

import numpy as np

from subtsbr_cli.diagnosis.choice_of_terms import OUT_OF_BUDGET, exclusion_notices, term_notices
from subtsbr_cli.diagnosis.dependent_terms import dependence_notices
from subtsbr_cli.diagnosis.goodness_of_fit import outlying_rows, residual_notices
from subtsbr_cli.diagnosis.identifiability import identifiability_notices, other_optimum_notices
from subtsbr_cli.diagnosis.maps import map_notices
from subtsbr_cli.diagnosis.rigid_motion import rigid_motion_notices
from subtsbr_cli.diagnosis.rival_forms import rival_form_notices
from subtsbr_cli.diagnosis.solved_fit import budget_notices, solved_fit_notices
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.notices import Notice
from subtsbr_cli.pipeline import records, solved_records
from subtsbr_cli.pipeline.estimates import Block, given_block, joint_covariance, solved_block
from subtsbr_cli.pipeline.preparation import Prepared
from subtsbr_cli.pipeline.trajectories import Solved
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.diagnostics import FitTrace
from subtsbr_cli.result.model import Agreement, Equation, Outlier, ResultWarning
from subtsbr_cli.selection.given_fit import GivenFit
from subtsbr_cli.selection.solve import Solution
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Workers


class Collector:
    def __init__(self, prepared: Prepared, solved: Solved | None, given: GivenFit | None) -> None:
        self._prepared = prepared
        self._data = prepared.data
        self._solved = solved
        self._given = given
        self._decided = solved if solved and solved.decided else None
        self._noise = solved_records.noise_of(self._decided) if self._decided else {}
        self._equations: list[Equation] = []
        self._notices = list(prepared.notices)
        self._outliers: list[Outlier] = []
        self._checked: set[object] = set()
        self._fit: dict[str, Agreement] = {}
        self.traces: list[FitTrace] = []

    def add(
        self, goal: Goal, regression: tuple[Problem, Solution] | None, workers: Workers
    ) -> None:
        data, decided, label = self._data, self._decided, goal.settings.label
        equation, trace, doubts = records.bare_equation(goal, len(data.table)), None, []
        if regression:
            problem, solution = regression
            trace = records.trace_of(solution)
            equation = records.equation_of(equation, solution, trace, problem.scheme)
            confirmed = decided and decided.outcome.posterior.regression.noise.independent
            if solution.selected and solution.selected.exhausted and not confirmed:
                doubts.append(OUT_OF_BUDGET)
        if decided and goal in decided.goals:
            law = decided.goals.index(goal)
            if regression and trace:
                trace, residual = records.retraced(
                    data, *regression, trace, *solved_records.relation_of(decided, law)
                )
                equation = equation.model_copy(update={"residual": residual})
            equation = solved_records.decided_equation(decided, law, equation)
            doubts += rival_form_notices(label, equation, decided.outcome, law)
            trace = solved_records.solved_trace(decided, law, trace)
        elif trace:
            if not (goal.settings.implicit or goal in self._prepared.informed):
                doubts += rigid_motion_notices(problem, solution, data.names, workers)
            doubts += residual_notices(solution, equation, trace.residuals, data.names)
            doubts += self._left_out(label, problem, solution)
            self._note_algebraic(goal, solution, trace)
        if (
            regression
            and equation.terms
            and (goal.candidates, goal.settings.where) not in self._checked
        ):
            self._checked.add((goal.candidates, goal.settings.where))
            self._notices += dependence_notices(data, problem, goal, self._noise)
        self._notices += term_notices(label, equation) + doubts
        self._equations.append(equation)
        self.traces += [trace] if trace else []

    def _blocks(self) -> list[Block]:
        """What was fitted together. Their warnings join the others."""
        prepared, blocks = self._prepared, []
        if self._decided:
            outcome, goals = self._decided.outcome, self._decided.goals
            block = solved_block(self._decided, [prepared.goals.index(goal) for goal in goals])
            blocks.append((block, outcome.posterior.shooting.system.parameters, outcome.sizes))
            poor = map_notices(outcome.posterior) or solved_fit_notices(outcome)
            self._notices = [
                *poor,
                *self._notices,
                *other_optimum_notices(outcome),
                *budget_notices(outcome),
            ]
        if self._given:
            block = given_block(
                self._given, [prepared.goals.index(goal) for goal in prepared.informed]
            )
            blocks.append((block, dict(prepared.given.parameters), self._given.sizes))
        names = self._data.names
        read = [
            *prepared.given.initial.values(),
            *(goal.known for goal in prepared.goals if goal.known),
        ]
        read += [
            Term.parse(weight.term, names).expression
            for one in self._equations
            for weight in one.terms
            if names.parameters
        ]
        for block, parameters, sizes in blocks:
            own = [one for one in block.parameters if one.name in names.parameters]
            count = len(block.covariance) - len(block.parameters) + len(own)
            self._notices += identifiability_notices(
                own, block.covariance[:count, :count], parameters, sizes, read
            )
        return [block for block, _, _ in blocks]

    def _left_out(self, label: str, problem: Problem, solution: Solution) -> list[Notice]:
        table = self._data.table
        if problem.table_rows is None or not len(
            rows := problem.table_rows[outlying_rows(solution)]
        ):
            return []
        self._outliers += records.outlier_records(table, rows, None, label)
        message = f"{label}: {len(rows)} outlying rows were left out ({locate(table, rows)})."
        return [Notice("outliers", "outlying_rows", f"{message} The JSON result lists them.")]

    def _note_algebraic(self, goal: Goal, solution: Solution, trace: FitTrace) -> None:
        """A law that gives a state outright is solved by evaluating it."""
        state = str(goal.target)
        if state not in self._data.names.states or goal.settings.where or not trace.observed.std():
            return
        gaps = (
            np.delete(trace.observed - trace.fitted, outlying_rows(solution)) / trace.observed.std()
        )
        error = float(np.sqrt(np.mean(gaps**2)))
        self._fit[state] = Agreement(
            error=error, noise=min(float(np.diff(gaps).std()) / 2**0.5, error)
        )

    def fields(self) -> dict[str, Any]:
        data, solved, decided = self._data, self._solved, self._decided
        cells, dropped = records.outlying_cells(data), data.dropped.notices()
        if decided:
            cells |= solved_records.judged_cells(decided)
            if len(decided.goals) == len(self._equations):
                dropped = solved_records.unused_row_notices(decided)
        blocks = self._blocks()
        summary = records.data_summary(data, cells, self._noise)
        fit = {}
        for state in data.names.states:
            spread = float(np.nanstd(data.table.columns[state]))
            known = spread and state in summary.noise
            fit[state] = Agreement(noise=min(summary.noise[state] / spread, 1.0) if known else None)
        step = solved.outcome.record.step if solved else None
        repaired, repairs = records.cell_records(data.table, cells)
        every = dict.fromkeys(
            [
                *data.table.notices,
                *dropped,
                *repairs,
                *self._notices,
                *exclusion_notices(self._prepared.goals),
            ]
        )
        return {
            "equations": self._equations,
            "fit": fit | self._fit | (solved_records.agreements(solved) if solved else {}),
            "covariance": joint_covariance(self._equations, blocks),
            "parameters": [one for block in blocks for one in block.parameters],
            "starts": solved_records.starts(solved) if solved else [],
            "warnings": [
                ResultWarning(code=one.code, reason=one.reason, message=one.message)
                for one in every
            ],
            "outliers": repaired + self._outliers,
            "data": summary.model_copy(update={"step": step}),
        }
