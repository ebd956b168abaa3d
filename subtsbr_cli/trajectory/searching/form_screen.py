"""Thousands of forms weighed at once against one law of a fitted model.

A term's values along the path go through the model's Kalman filter, which makes them a column of
the linear view. Each column is tried beside each of many short sets of the law's other terms. The
best are then polished: their constants by Gauss-Newton steps, with the weights solved linearly.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.compiled import compiled
from subtsbr_cli.forms.form import Form
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.selection.scoring import DEGREE_COST
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.regression import Regression, innovations

# The law's other terms that a form may stand beside, and those of them that are tried in pairs.
POOL, PAIRED = 24, 10
# Sets of up to this many of the terms that the law now has are tried too, up to this many sets.
KEPT, MOST_SETS = 5, 260
# A grid is too coarse to fit well, so at first residuals count as only this many.
COARSE_ROWS = 25
# Forms that are polished, and the steps of that.
POLISHED, STEPS = 36, 5
# Constants move by at most this many grid steps at a time, and are differenced by this share of
# one.
REACH, NUDGE = 1.5, 1e-3
# A column with less than this share of its squared norm outside a set adds nothing to it.
SPANNED = 1e-11
# Numbers in the columns that are filtered at once, and the work of making each.
BLOCK, COLUMN_WORK = 100_000, 0.03
# What a form costs beyond its terms, and each of its constants beyond BIC's log n.
FORM_COST, CONSTANT_COST = 4.5, 1.0
# A form that is expected to score this far behind the model is no challenger.
REMOTE = 10.0


@dataclass(frozen=True)
class Trial:
    """A form times a factor, beside some of the law's other terms."""

    form: Form
    factor: Term
    cost: float
    place: Floats
    """Of each constant, in steps along its grid."""
    companions: int = 0
    squares: float = math.inf

    def constants(self, place: Floats) -> dict[str, Floats]:
        """`place` has a row for each constant."""
        pairs = zip(self.form.constants.items(), place, strict=True)
        return {name: np.interp(at, np.arange(len(grid)), grid) for (name, grid), at in pairs}


@dataclass(frozen=True)
class Challenger:
    trial: Trial
    weight: float
    companions: dict[int, float]
    gap: float
    """The score that is expected, less that of the fitted model."""


@compiled
def _trapezoids(
    values: Floats, flows: Floats, steps: Floats, position: int, discrete: bool, drive: Floats
) -> None:
    """How `values` (nodes, columns) in one variable's rate move the state over each step."""
    for k in range(1, len(values)):
        for c in range(values.shape[1] if steps[k] >= 0.0 else 0):
            before = values[k - 1, c] if math.isfinite(values[k - 1, c]) else 0.0
            after = values[k, c] if math.isfinite(values[k, c]) else 0.0
            for i in range(0 if discrete else flows.shape[1]):
                drive[k, c, i] = steps[k] / 2 * before * flows[k, position, i]
            drive[k, c, position] += before if discrete else steps[k] / 2 * after


class Screen:
    def __init__(
        self,
        regression: Regression,
        law: int,
        terms: Sequence[int],
        variables: Mapping[str, Floats],
    ) -> None:
        """`terms` are the law's candidates. `variables` has a column of values for each name."""
        self._regression, self._variables = regression, variables
        shooting, at = regression.shooting, regression.at
        self._law, own = shooting.system.laws[law], at.program.model.supports[law]
        others = sorted(
            (term for term in terms if term not in own), key=self._law.costs.__getitem__
        )
        self._pool = [*own, *others[: max(POOL - len(own), PAIRED)]]
        self._count, self._own = len(regression.spreads), len(own)
        inner = {name for term in own for name in self._law.terms[term].symbols} - set(
            shooting.system.names.parameters
        )
        held = regression.rows[
            :,
            [at for at, key in enumerate(at.program.keys) if key[0] != law and key[0] not in inner],
        ]
        self._held = np.linalg.qr(held / column_norms(held))[0]
        columns = self._whiten(
            shooting.dynamics.terms_at(shooting.record, law, self._pool, at.values, at.path).T
        )
        weights = np.array([at.values[law, term] for term in own])
        left = regression.rows[:, -1] - self._held @ (self._held.T @ regression.rows[:, -1])
        self._target = columns[:, : len(own)] @ weights - left
        self._norms = column_norms(columns)
        self._basis, self._triangle = np.linalg.qr(columns / self._norms)
        self._floor = max(
            self._count - len(at.program.keys) - float(regression.residuals @ regression.residuals),
            1e-9,
        )
        self._sets = self._companion_sets()
        self._costs = np.array(
            [sum(self._law.costs[self._pool[at]] for at in one) for one in self._sets]
        )
        self._spans = np.zeros((len(self._sets), len(self._triangle), max(map(len, self._sets))))
        for size in set(map(len, self._sets)) - {0}:
            alike = [at for at, one in enumerate(self._sets) if len(one) == size]
            parts = self._triangle.T[np.array([self._sets[at] for at in alike])]
            self._spans[alike, :, :size] = np.linalg.qr(parts.mT)[0]
        self._inside = (self._basis.T @ self._target) @ self._spans
        self._left = float(self._target @ self._target) - np.sum(self._inside**2, axis=1)
        self._score = self._misfit(float(regression.residuals @ regression.residuals)) + sum(
            self._law.costs[term] for term in own
        )

    def _companion_sets(self) -> list[Support]:
        every, own = range(len(self._pool)), range(self._own)
        simplest = sorted(every, key=lambda at: self._law.costs[self._pool[at]])[:PAIRED]
        sets = [
            (),
            tuple(own),
            *combinations(every, 1),
            *combinations(sorted({*simplest, *own}), 2),
        ]
        sets += [tuple(at for at in own if at != out) for out in own]
        sets += combinations(sorted(simplest[: PAIRED * 2 // 3]), 3)
        sets += [one for size in range(3, KEPT) for one in combinations(own[:PAIRED], size)]
        return [
            one
            for one in dict.fromkeys(sets)
            if 2 * len(one) < self._count and len(one) <= len(self._triangle)
        ][:MOST_SETS]

    def _whiten(self, values: Floats) -> Floats:
        """Terms' values at the nodes as columns."""
        regression, position = self._regression, self._law.position
        shooting, flows = regression.shooting, regression.at.process[0]
        drive = np.zeros((len(values), values.shape[1] + 1, flows.shape[1]))
        steps, discrete = shooting.record.steps, shooting.system.discrete
        _trapezoids(np.ascontiguousarray(values), flows, steps, position, discrete, drive)
        shooting.dynamics.work += COLUMN_WORK * values.size
        columns = innovations(shooting, regression.at, regression.variances, drive)[0]
        if self._held.size:
            columns -= self._held @ (self._held.T @ columns)
        return columns[:, :-1]

    def _misfit(self, squares: Floats | float, rows: float | None = None) -> Floats:
        return np.asarray((rows or self._count) * np.log(np.maximum(squares, 0) + self._floor))

    def _values(self, trial: Trial, places: Floats) -> Floats:
        values = trial.form.evaluate(
            self._variables, trial.constants(places)
        ) * trial.factor.evaluate(self._variables)
        return np.broadcast_to(values, (len(self._regression.at.path), places.shape[1]))

    def _squares(self, columns: Floats) -> Floats:
        """What is left by each set of companions with each column, (sets, columns)."""
        norms = column_norms(columns)
        inside = self._spans.mT @ (self._basis.T @ columns / norms)
        free = 1 - np.einsum("skc,skc->sc", inside, inside)
        products = self._target @ columns / norms - (self._inside[:, None] @ inside)[:, 0]
        return np.asarray(
            self._left[:, None]
            - np.where(free > SPANNED, products**2 / np.maximum(free, SPANNED), 0)
        )

    def _on_grids(self, forms: Sequence[Form], each: float) -> list[list[Trial]]:
        """For each form and factor, its best place on the grid beside few and many companions.

        A form that the law has is already polished, so trials that keep one are ranked apart.
        """
        readings = self._regression.shooting.record.readings
        pending = list[tuple[Trial, Floats, Floats]]()
        found: list[list[tuple[float, Trial]]] = [[], []]
        polished = {at for at, term in enumerate(self._pool) if term >= self._law.size}
        kinds = np.array(
            [(len(one) > 1) + 2 * bool(polished.intersection(one)) for one in self._sets]
        )
        groups = {kind: np.flatnonzero(kinds == kind) for kind in np.unique(kinds).tolist()}
        waiting = 0

        def flush() -> None:
            squares = self._squares(self._whiten(np.hstack([values for _, _, values in pending])))
            first = 0
            scores = self._misfit(squares, COARSE_ROWS) + self._costs[:, None] / 2
            best = {kind: sets[scores[sets].argmin(axis=0)] for kind, sets in groups.items()}
            least = {kind: scores[at, np.arange(len(at))] for kind, at in best.items()}
            for trial, places, _ in pending:
                start, first = first, first + places.shape[1]
                for kind in groups:
                    column = start + int(least[kind][start:first].argmin())
                    at, place = int(best[kind][column]), places[:, column - start]
                    placed = Trial(
                        trial.form, trial.factor, trial.cost, place, at, squares[at, column]
                    )
                    found[kind // 2].append((least[kind][column] + trial.cost / 2, placed))
            pending.clear()

        for form in forms:
            places = np.array(
                list(product(*map(range, map(len, form.constants.values())))), dtype=np.float64
            ).T
            plain = self._values(Trial(form, Term(), 0.0, places), places)
            for factor in form.factors if places.shape[1] else ():
                degree = factor.degree - (
                    form.usual.degree + 0.2
                    if form.usual
                    and dict(factor.factors).items() >= dict(form.usual.factors).items()
                    else 0
                )
                cost = form.terms * each + FORM_COST + DEGREE_COST * (form.length + degree)
                cost += len(form.constants) * (math.log(readings) + CONSTANT_COST)
                pending.append(
                    (
                        Trial(form, factor, cost, places),
                        places,
                        plain * factor.evaluate(self._variables),
                    )
                )
                if (waiting := waiting + plain.size) > BLOCK:
                    flush()
                    waiting = 0
        if pending:
            flush()
        return [
            [trial for _, trial in sorted(one, key=lambda pair: pair[0])] for one in found if one
        ]

    def _outside(self, companions: int, columns: Floats) -> Floats:
        span = self._basis @ self._spans[companions]
        return np.asarray(columns - span @ (span.T @ columns))

    def _with_slopes(self, trials: Sequence[Trial], places: Sequence[Floats]) -> list[Floats]:
        """For each trial, its column and the derivatives of that by its constants."""
        nudged = [
            place[:, None] + NUDGE * np.eye(len(place), len(place) + 1, 1) for place in places
        ]
        columns = self._whiten(
            np.hstack([self._values(*pair) for pair in zip(trials, nudged, strict=True)])
        )
        parts = np.split(columns, np.cumsum([one.shape[1] for one in nudged])[:-1], axis=1)
        return [np.column_stack([one[:, 0], (one[:, 1:] - one[:, :1]) / NUDGE]) for one in parts]

    def _regrouped(self, trials: Sequence[Trial]) -> list[Trial]:
        """Each with the companions that would be best if its constants moved to suit them."""
        found = []
        for trial, part in zip(
            trials, self._with_slopes(trials, [one.place for one in trials]), strict=True
        ):
            unit = part / column_norms(part)
            inside = self._spans.mT @ (self._basis.T @ unit)
            gram = unit.T @ unit - inside.mT @ inside + SPANNED * np.eye(unit.shape[1])
            products = (self._target @ unit - np.einsum("sk,skc->sc", self._inside, inside))[
                ..., None
            ]
            squares = self._left - (products.mT @ np.linalg.solve(gram, products))[:, 0, 0]
            found.append(
                replace(trial, companions=int(np.argmin(self._misfit(squares) + self._costs)))
            )
        return found

    def _polished(self, trials: Sequence[Trial]) -> list[Trial]:
        """All take their steps together, so that each round is one pass of the filter."""
        best = list(trials)
        places = {at: one.place for at, one in enumerate(trials) if len(one.place)}
        for step in range(STEPS):
            if not places:
                break
            parts = self._with_slopes([best[at] for at in places], list(places.values()))
            for (at, place), part in zip(list(places.items()), parts, strict=True):
                own = self._outside(
                    best[at].companions,
                    np.column_stack([part / (np.abs(part[:, 0]).max() or 1.0), self._target]),
                )
                gram = own.T @ own
                squares = gram[-1, -1] - gram[0, -1] ** 2 / (gram[0, 0] or 1.0)
                if step and not squares < best[at].squares:
                    places[at] = (place + 2 * best[at].place) / 3
                    continue
                best[at] = replace(best[at], place=place, squares=squares)
                solution = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], 1e-13)[0]
                move = np.nan_to_num(solution[1:] / solution[0])
                last = np.array(
                    [len(grid) - 1 - 2 * NUDGE for grid in best[at].form.constants.values()]
                )
                places[at] = np.clip(place + move / max(np.abs(move).max() / REACH, 1), 0, last)
                if np.abs(places[at] - place).max() < NUDGE:
                    del places[at]
        return best

    def _columns(self, trials: Sequence[Trial]) -> Floats:
        return self._whiten(np.hstack([self._values(one, one.place[:, None]) for one in trials]))

    def challengers(self, forms: Sequence[Form], each: float) -> tuple[list[Challenger], float]:
        """The best forms, in order; and the most that adding one to the law as it is would gain.

        `each` is what any term costs.
        """
        ranks, fixed, trials = self._on_grids(forms, each), list[Trial](), list[Trial]()
        for rank in ranks:
            fixed += [one for one in rank if not len(one.place)][: POLISHED // len(ranks)]
            movable = [one for one in rank if len(one.place)]
            # A grid can miss a narrow optimum, such as a frequency's, so no form goes unpolished.
            leaders = {
                (one.form.text, len(self._sets[one.companions]) > 1): one
                for one in reversed(movable)
            }
            chosen = (*movable[: POLISHED // len(ranks)], *leaders.values())
            trials += {id(one): one for one in chosen}.values()
        if trials:
            trials = self._polished(self._regrouped(self._polished(trials)))
        trials += fixed
        if not trials:
            return [], 0.0
        columns = self._columns(trials)
        squares = self._squares(columns)
        scores = self._misfit(squares) + self._costs[:, None]
        trials = [
            replace(one, companions=at)
            for one, at in zip(trials, scores.argmin(axis=0).tolist(), strict=True)
        ]
        gaps = scores.min(axis=0) + [one.cost for one in trials] - self._score
        whole = (
            self._sets.index(tuple(range(self._own)))
            if tuple(range(self._own)) in self._sets
            else 0
        )
        gain = float(self._misfit(self._left[whole]) - self._misfit(squares[whole].min()))
        ranked: dict[tuple[int, Term, int], Challenger] = {}
        for at in np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps <= REMOTE)].tolist():
            trial = trials[at]
            own = list(self._sets[trial.companions])
            size = column_norms(columns[:, at : at + 1])
            design = np.column_stack([self._basis @ self._triangle[:, own], columns[:, at] / size])
            *weights, weight = (
                np.linalg.lstsq(design, self._target)[0] / np.append(self._norms[own], size)
            ).tolist()
            companions = dict(zip((self._pool[one] for one in own), weights, strict=True))
            ranked.setdefault(
                (id(trial.form), trial.factor, trial.companions),
                Challenger(trial, weight, companions, float(gaps[at])),
            )
        return list(ranked.values()), gain
