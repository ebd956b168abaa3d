"""Every candidate term as a column of one regression, which is exact near a fitted model.

Any model that follows the data has nearly the same path, so the view is a fair guide to them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.linear_algebra import column_norms, triangular_factor
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.subset_search import SubsetSearch
from subtsbr_cli.trajectory.fitting.gauss_newton import Estimate, Fit
from subtsbr_cli.trajectory.fitting.regression import innovations
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.system import Key, Model

# Columns that are this close to dependent share their weight.
DEPENDENT = 1e-9
# For each law: the best models that are proposed, if their scores are within this of the leader's.
RANKED, REACH = 5, 25.0
# The best model of each size is proposed too, up to this many terms more than the leader has.
LONGER = 2
# Strongly correlated residuals count as this many independent ones for each state.
TEMPERED = 30


@dataclass(frozen=True)
class Proposal:
    model: Model
    gap: float
    """The score that the view expects, less that of the fitted model."""


def most_terms(shooting: Shooting) -> int:
    """In one law. Half of a state's measurements stay spare, to show the noise."""
    record = shooting.record
    return max(int(record.readings - len(record.starts)) // 2, 1)


class LinearView:
    def __init__(
        self, shooting: Shooting, fit: Fit, keys: Sequence[Key], rows: Floats, count: float
    ) -> None:
        self._shooting, self.fit, self._count = shooting, fit, count
        self._column = {key: at for at, key in enumerate(keys)}
        self._parameters: list[Key] = [key for key in keys if isinstance(key[0], str)]
        self._norms = column_norms(rows[:, :-1])
        weights = np.array([fit.values[key] for key in fit.model.weights])
        target = rows[:, : len(weights)] @ weights - rows[:, -1]
        self._matrix = triangular_factor(np.column_stack([rows[:, :-1] / self._norms, target]))
        # Where the residuals are under the floor of the noise, no term may gain by explaining them.
        spare = len(rows) - len(weights) - len(shooting.record.starts) * len(shooting.sizes)
        self._floor = max(spare - float(rows[:, -1] @ rows[:, -1]), 1e-9)

    @classmethod
    def of(
        cls,
        shooting: Shooting,
        fit: Fit,
        candidates: Sequence[tuple[int, int]],
        *,
        tempered: bool = False,
    ) -> "LinearView | None":
        """A `tempered` view is for a fit whose residuals are far from independent."""
        model = fit.model
        others = [
            (law, term)
            for law, term in candidates
            if term not in model.supports[law] and term != model.left_sides[law]
        ]
        program = shooting.dynamics.program(model, others)
        at = shooting.linearise(program, fit.values, fit.path)
        if at is None:
            return None
        rows = innovations(shooting, at, fit.noise.variances(shooting, fit.path))[0]
        if not np.isfinite(rows).all():
            return None
        most = (
            TEMPERED * len(shooting.record.scales) + len(model.weights) if tempered else len(rows)
        )
        return cls(shooting, fit, program.keys, rows, min(len(rows), most))

    def _solve(self, model: Model) -> tuple[list[int], Floats]:
        columns = [self._column[key] for key in (*model.weights, *self._parameters)]
        solution = np.linalg.lstsq(self._matrix[:, columns], self._matrix[:, -1], DEPENDENT)[0]
        return columns, np.asarray(solution, dtype=np.float64)

    def squares(self, model: Model) -> float:
        columns, solution = self._solve(model)
        return float(np.sum((self._matrix[:, columns] @ solution - self._matrix[:, -1]) ** 2))

    def start_for(self, model: Model) -> Estimate:
        keys, (columns, solution) = [*model.weights, *self._parameters], self._solve(model)
        values: dict[Key, float] = {
            key: value for key, value in self.fit.values.items() if isinstance(key[0], str)
        }
        for key, value in zip(keys, (solution / self._norms[columns]).tolist(), strict=True):
            if isinstance(key[0], str):
                bounds, old = self._shooting.system.parameters[key[0]], values[key]
                value = min(max(old + value, (old + bounds.low) / 2), (old + bounds.high) / 2)
            values[key] = value
        return Estimate(values, self.fit.path, self.fit.noise)

    def proposals(self, law: int, base: Model) -> list[Proposal]:
        """Changes to one law of `base`, the most promising first. Gaps are from `base`."""
        own = self._shooting.system.laws[law]
        terms = sorted(key[1] for key in self._column if key[0] == law)
        if not terms:
            return []
        held = [self._column[key] for key in (*base.weights, *self._parameters) if key[0] != law]
        columns = [self._column[law, term] for term in terms]
        matrix = self._matrix[:, [*columns, -1]]
        if held:
            fixed = self._matrix[:, held]
            matrix = matrix - fixed @ np.linalg.lstsq(fixed, matrix, DEPENDENT)[0]
            # A term that the rest of the model reproduces would only repeat it.
            matrix[:, :-1] *= np.linalg.norm(matrix[:, :-1], axis=0) > DEPENDENT**0.5 / 100
        matrix[:, :-1] *= self._norms[columns]
        scoring = Scoring(max(self._count - len(held), 2), self._floor, np.array(own.costs)[terms])
        search = SubsetSearch(matrix, scoring, own.threshold, most_terms(self._shooting))
        support = tuple(terms.index(term) for term in base.supports[law])
        found = search.ranked([support], RANKED, REACH)
        found += search.simpler(len(found[0].support) + LONGER)
        found += filter(
            None, (search.solve(support[:at] + support[at + 1 :]) for at in range(len(support)))
        )
        unit = matrix[:, support] / column_norms(matrix[:, support])
        left = matrix[:, -1] - unit @ np.linalg.lstsq(unit, matrix[:, -1], DEPENDENT)[0]
        score = float(scoring.misfit(float(left @ left))) + scoring.penalty(support)
        gaps = {tuple(terms[at] for at in one.support): one.score - score for one in found}
        ordered = sorted(gaps.items(), key=lambda pair: pair[1])
        return [Proposal(base.with_support(law, one), gap) for one, gap in ordered]
