"""Thousands of forms weighed at once against one law of a fitted system.

A form's values along the path go through the system's Kalman filter, which makes them a column of
the linear view. Each column is tried beside each of many short sets of the law's other terms, its
companions. The best are then polished: their constants by Gauss-Newton steps, with the weights
solved linearly (variable projection; Golub and Pereyra, 1973).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.compiled import compiled
from subtsbr_cli.forms.form import Form
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.model.forms import FormTerm, constants_of
from subtsbr_cli.model.system import ParameterKey, WeightKey
from subtsbr_cli.selection.prior import ModelPrior
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.regression import Regression, filtered
from subtsbr_cli.trajectory.searching.companion_sets import PAIRED, CompanionSets

# The law's terms that a form may stand beside: those that it has, and then the cheapest.
COMPANIONS = 24
# A grid is too coarse to fit well, so on it the residuals count as only this many.
COARSE_ROWS = 25
POLISHED_TRIALS = 36
POLISHING_STEPS = 5
# In one step a constant moves by at most this many intervals of its grid.
LONGEST_MOVE = 1.5
# Constants are differenced by this share of an interval.
NUDGE = 1e-3
# Numbers in the columns that are filtered at once.
BLOCK_SIZE = 100_000
# The work of making each such number.
COLUMN_WORK = 0.03
# A form's usual factor adds nothing to its complexity, and takes off this much to break ties.
USUAL_FACTOR_DISCOUNT = 0.2
# A form that is expected to score this far behind the system is no challenger.
REMOTE = 10.0


@dataclass(frozen=True, eq=False)
class FormTrial:
    """A form times a factor, beside some of the law's other terms."""

    form: Form
    factor: Term
    position: Floats
    """Of each constant, in intervals along its grid."""
    companions: int = 0
    """The number of a set among the `CompanionSets`."""
    squares: float = math.inf

    @property
    def complexity(self) -> float:
        usual, complexity = self.form.usual, self.form.length + self.factor.degree
        if usual and set(self.factor.factors) >= set(usual.factors):
            return complexity - usual.degree - USUAL_FACTOR_DISCOUNT
        return complexity

    def constants(self, positions: Floats) -> dict[str, Floats]:
        """`positions` has a row for each constant."""
        pairs = zip(self.form.constants.items(), positions, strict=True)
        return {name: np.interp(row, np.arange(len(grid)), grid) for (name, grid), row in pairs}


@dataclass(frozen=True)
class Challenger:
    trial: FormTrial
    weight: float
    companions: dict[Term, float]
    gap: float
    """The score that is expected, less that of the fitted system."""


@compiled
def _trapezoids(
    values: Floats, flows: Floats, steps: Floats, variable: int, discrete: bool, out: Floats
) -> None:
    """How `values` (nodes, columns), added to one variable's rate, move the state over each step.

    By the trapezoid rule that is  step/2 · (F · value before + value after).
    """
    for k in range(1, len(values)):
        if steps[k] < 0.0:
            continue
        for c in range(values.shape[1]):
            before = values[k - 1, c] if math.isfinite(values[k - 1, c]) else 0.0
            after = values[k, c] if math.isfinite(values[k, c]) else 0.0
            if discrete:
                out[k, c, variable] = before
                continue
            for i in range(flows.shape[1]):
                out[k, c, i] = steps[k] / 2 * before * flows[k, variable, i]
            out[k, c, variable] += steps[k] / 2 * after


def _held_columns(regression: Regression, place: int) -> Floats:
    """An orthonormal basis for what stays in the system, whatever becomes of this law's terms."""
    linearised = regression.linearised
    law = linearised.system.laws[place]
    own = {WeightKey(place, term) for term in law.terms}
    constants = set(map(ParameterKey, constants_of(law, linearised.values)))
    kept = [key not in own and key not in constants for key in regression.keys]
    columns = regression.rows[:, :-1][:, kept]
    return np.asarray(np.linalg.qr(columns / column_norms(columns))[0])


class Screen:
    def __init__(
        self,
        regression: Regression,
        place: int,
        candidates: Sequence[Term],
        prior: ModelPrior,
        variables: Mapping[str, Floats],
    ) -> None:
        """For the law at `place`. `variables` has the values of each name, (nodes, 1)."""
        self._regression = regression
        self._place = place
        self._prior = prior
        self._variables = variables
        self._held = _held_columns(regression, place)
        linearised = regression.linearised
        own = linearised.system.laws[place].terms
        others = [term for term in candidates if term not in own]
        others.sort(key=lambda term: prior.term_cost(place, term))
        self._terms = [*own, *others[: max(COMPANIONS - len(own), PAIRED)]]
        along = regression.shooting.terms_along(self._terms, linearised.values, linearised.path)
        columns = self._whitened(along.T)
        weights = np.array([linearised.values[WeightKey(place, term)] for term in own])
        residuals = regression.rows[:, -1] - self._held @ (self._held.T @ regression.rows[:, -1])
        costs = [prior.term_cost(place, term) for term in self._terms]
        target = columns[:, : len(own)] @ weights - residuals
        self._companions = CompanionSets(columns, target, costs, len(own))
        self._present = tuple(range(len(own)))
        squares = float(regression.residuals @ regression.residuals)
        self._floor = max(len(residuals) - len(regression.keys) - squares, 1e-9)
        self._own_score = self._misfit(squares) + sum(costs[: len(own)])

    def _whitened(self, values: Floats) -> Floats:
        """Terms' values at the nodes, as columns of the linear view."""
        regression, shooting = self._regression, self._regression.shooting
        flows, variable = regression.linearised.process.flows, shooting.governed[self._place]
        moves = np.zeros((len(values), values.shape[1] + 1, flows.shape[1]))
        steps, discrete = shooting.record.steps, shooting.system.discrete
        _trapezoids(np.ascontiguousarray(values), flows, steps, variable, discrete, moves)
        shooting.workspace.work += COLUMN_WORK * values.size
        columns = filtered(shooting, regression.linearised, regression.variances, moves)[0]
        if self._held.size:
            columns -= self._held @ (self._held.T @ columns)
        return columns[:, :-1]

    def _misfit(self, squares: Floats | float, rows: float | None = None) -> Floats:
        rows = rows or len(self._regression.rows)
        return np.asarray(rows * np.log(np.maximum(squares, 0) + self._floor))

    def _cost(self, trial: FormTrial) -> float:
        form = trial.form
        return self._prior.form_cost(self._place, form.terms, trial.complexity, len(form.constants))

    def _values(self, trial: FormTrial, positions: Floats) -> Floats:
        """(nodes, positions)."""
        values = trial.form.evaluate(self._variables, trial.constants(positions))
        values = values * trial.factor.evaluate(self._variables)
        return np.broadcast_to(values, (len(self._regression.linearised.path), positions.shape[1]))

    def _blocks(self, forms: Sequence[Form]) -> Iterator[list[tuple[FormTrial, Floats]]]:
        """Each form and factor, with its whole grid as its `position`, and its values on that."""
        block: list[tuple[FormTrial, Floats]] = []
        size = 0
        for form in forms:
            corners = product(*(range(len(grid)) for grid in form.constants.values()))
            grid = np.array(list(corners), dtype=np.float64).T
            if not grid.shape[1]:
                continue
            plain = self._values(FormTrial(form, Term(), grid), grid)
            for factor in form.factors:
                block.append(
                    (FormTrial(form, factor, grid), plain * factor.evaluate(self._variables))
                )
                size += plain.size
                if size > BLOCK_SIZE:
                    yield block
                    block, size = [], 0
        if block:
            yield block

    def _groups(self) -> dict[tuple[bool, bool], list[int]]:
        """The sets of companions, by whether they keep a form, and whether they have several."""
        groups: dict[tuple[bool, bool], list[int]] = {}
        for number, chosen in enumerate(self._companions.sets):
            keeps_form = any(isinstance(self._terms[column], FormTerm) for column in chosen)
            groups.setdefault((keeps_form, len(chosen) > 1), []).append(number)
        return dict(sorted(groups.items()))

    def _on_grids(self, forms: Sequence[Form]) -> list[list[FormTrial]]:
        """For each form, factor and group of companions, the best point of its grid; best first.

        A form that the law has is already polished, so trials that keep one are ranked apart.
        """
        groups = self._groups()
        scores: dict[bool, dict[FormTrial, float]] = {False: {}, True: {}}
        for block in self._blocks(forms):
            columns = self._whitened(np.hstack([values for _, values in block]))
            squares = self._companions.squares_with_each(columns)
            coarse = self._misfit(squares, COARSE_ROWS) + self._companions.costs[:, None] / 2
            best = {
                group: np.take(sets, coarse[sets].argmin(axis=0)) for group, sets in groups.items()
            }
            least = {group: coarse[sets, np.arange(len(sets))] for group, sets in best.items()}
            end = 0
            for trial, values in block:
                start, end = end, end + values.shape[1]
                cost = self._cost(trial)
                for group in groups:
                    column = start + int(least[group][start:end].argmin())
                    number, position = int(best[group][column]), trial.position[:, column - start]
                    placed = FormTrial(
                        trial.form, trial.factor, position, number, squares[number, column]
                    )
                    scores[group[0]][placed] = least[group][column] + cost / 2
        return [sorted(part, key=part.__getitem__) for part in scores.values() if part]

    def _with_slopes(
        self, trials: Sequence[FormTrial], positions: Sequence[Floats]
    ) -> list[Floats]:
        """For each trial, its column and the derivatives of that by its constants."""
        nudged = [at[:, None] + NUDGE * np.eye(len(at), len(at) + 1, 1) for at in positions]
        values = [self._values(*pair) for pair in zip(trials, nudged, strict=True)]
        ends = np.cumsum([part.shape[1] for part in values])
        return [
            np.column_stack([part[:, 0], (part[:, 1:] - part[:, :1]) / NUDGE])
            for part in np.split(self._whitened(np.hstack(values)), ends[:-1], axis=1)
        ]

    def _regrouped(self, trials: Sequence[FormTrial]) -> list[FormTrial]:
        """Each with the companions that would be best if its constants moved to suit them."""
        slopes, regrouped = self._with_slopes(trials, [trial.position for trial in trials]), []
        for trial, columns in zip(trials, slopes, strict=True):
            misfits = self._misfit(self._companions.squares_with_all(columns))
            number = int(np.argmin(misfits + self._companions.costs))
            regrouped.append(replace(trial, companions=number))
        return regrouped

    def _polished(self, trials: Sequence[FormTrial]) -> list[FormTrial]:
        """All take their steps together, so that each round is one pass of the filter."""
        best = list(trials)
        moving = {number: trial.position for number, trial in enumerate(trials)}
        for step in range(POLISHING_STEPS):
            if not moving:
                break
            slopes = self._with_slopes([best[number] for number in moving], list(moving.values()))
            for (number, position), columns in zip(list(moving.items()), slopes, strict=True):
                trial, scale = best[number], np.abs(columns[:, 0]).max() or 1.0
                gram = self._companions.gram_outside(trial.companions, columns / scale)
                squares = gram[-1, -1] - gram[0, -1] ** 2 / (gram[0, 0] or 1.0)
                if step and not squares < trial.squares:
                    moving[number] = (position + 2 * trial.position) / 3
                    continue
                best[number] = replace(trial, position=position, squares=squares)
                solution = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], 1e-13)[0]
                move = np.nan_to_num(solution[1:] / solution[0])
                move /= max(np.abs(move).max() / LONGEST_MOVE, 1)
                last = [len(grid) - 1 - 2 * NUDGE for grid in trial.form.constants.values()]
                moving[number] = np.clip(position + move, 0, last)
                if np.abs(moving[number] - position).max() < NUDGE:
                    del moving[number]
        return best

    def _finalists(self, forms: Sequence[Form]) -> list[FormTrial]:
        rankings = self._on_grids(forms)
        fixed: list[FormTrial] = []
        movable: list[FormTrial] = []
        for ranking in rankings:
            share = POLISHED_TRIALS // len(rankings)
            fixed += [trial for trial in ranking if not trial.form.constants][:share]
            with_constants = [trial for trial in ranking if trial.form.constants]
            # A grid can miss a narrow optimum, such as a frequency's, so no form goes unpolished.
            leaders = {
                (trial.form.text, len(self._companions.sets[trial.companions]) > 1): trial
                for trial in reversed(with_constants)
            }
            movable += dict.fromkeys([*with_constants[:share], *leaders.values()])
        if movable:
            movable = self._polished(self._regrouped(self._polished(movable)))
        return movable + fixed

    def challengers(self, forms: Sequence[Form]) -> tuple[list[Challenger], float]:
        """The best forms, in order; and the most that adding one to the law as it is would gain."""
        trials, companions = self._finalists(forms), self._companions
        if not trials:
            return [], 0.0
        values = [self._values(trial, trial.position[:, None]) for trial in trials]
        columns = self._whitened(np.hstack(values))
        squares = companions.squares_with_each(columns)
        scores = self._misfit(squares) + companions.costs[:, None]
        gaps = scores.min(axis=0) + [self._cost(trial) for trial in trials] - self._own_score
        ranked: dict[tuple[str, str, Term, int], Challenger] = {}
        for column in np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps <= REMOTE)]:
            trial, number = trials[column], int(scores[:, column].argmin())
            *weights, weight = companions.weights(number, columns[:, column])
            terms = [self._terms[member] for member in companions.sets[number]]
            challenger = Challenger(
                trial, weight, dict(zip(terms, weights, strict=True)), gaps[column]
            )
            ranked.setdefault(
                (trial.form.text, str(trial.form.names), trial.factor, number), challenger
            )
        present = companions.sets.index(self._present) if self._present in companions.sets else 0
        gain = self._misfit(companions.squares[present]) - self._misfit(squares[present].min())
        return list(ranked.values()), float(gain)
