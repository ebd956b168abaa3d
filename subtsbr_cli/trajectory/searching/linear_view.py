"""Every candidate term as a column of one regression, which is exact near a fitted system.

A candidate's column is the change in the whitened residuals for a unit of its weight. Any system
that follows the data has nearly the same path, so subsets of these columns are a fair guide to the
scores of them all.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.linear_algebra import column_norms, triangular_factor
from subtsbr_cli.model.system import Key, ParameterKey, WeightKey
from subtsbr_cli.selection.prior import ModelPrior
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.subset_search import SubsetSearch
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, Guess
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.regression import innovations
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.library import LawBasis, Structure, with_laws, with_terms

# Columns that are this close to dependent share their weight.
DEPENDENT = 1e-9
# A unit column with less than this left outside the other laws' columns would only repeat them.
REPEATED = 3e-7
# For each law, this many of the best sets of terms are proposed...
PROPOSED = 5
# ...if their scores are within this of the leader's.
REACH = 25.0
# The best set of each size is proposed too, up to this many terms more than the leader has.
LONGER = 2
# Strongly correlated residuals count as this many independent ones for each state.
CORRELATED_READINGS = 30


class Proposal(NamedTuple):
    laws: Structure
    gap: float
    """The score that the view expects, less that of the laws that it changes."""


def most_terms(record: Record) -> int:
    """In one law. Half of a state's readings stay spare, to show the noise."""
    return max(int(record.readings - len(record.starts)) // 2, 1)


def weights_of(laws: Structure) -> list[WeightKey]:
    return [WeightKey(place, term) for place, law in enumerate(laws) for term in law.terms]


def _projected_out(matrix: Floats, columns: Floats) -> Floats:
    return np.asarray(matrix - columns @ np.linalg.lstsq(columns, matrix, DEPENDENT)[0])


class LinearView:
    def __init__(
        self, shooting: Shooting, fit: Fit, keys: Sequence[Key], rows: Floats, count: float
    ) -> None:
        """`rows` are [A b], with the fit's own weights first. `count` of them are independent."""
        self._shooting = shooting
        self._fit = fit
        self._count = count
        self._column = {key: column for column, key in enumerate(keys)}
        self._parameters = [key for key in keys if isinstance(key, ParameterKey)]
        self._parameter_columns = [self._column[key] for key in self._parameters]
        self._terms: list[list[Term]] = [[] for _ in fit.system.laws]
        for key in keys:
            if isinstance(key, WeightKey):
                self._terms[key.law].append(key.term)
        self._norms = column_norms(rows[:, :-1])
        weights = np.array([fit.values[key] for key in fit.system.weights])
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
        candidates: Sequence[WeightKey],
        *,
        correlated: bool = False,
    ) -> "LinearView | None":
        """`correlated` says that the fit's residuals are far from independent."""
        held = {*fit.system.weights}
        held |= {WeightKey(place, law.left_side) for place, law in enumerate(fit.system.laws)}
        others = [key for key in candidates if key not in held]
        linearised = shooting.linearise(fit.system, fit.values, fit.path, others)
        if linearised is None:
            return None
        rows = innovations(shooting, linearised, fit.noise.variances(shooting, fit.path))[0]
        if not np.isfinite(rows).all():
            return None
        count = len(rows)
        if correlated:
            independent = CORRELATED_READINGS * len(shooting.measured) + len(fit.system.weights)
            count = min(count, independent)
        return cls(shooting, fit, linearised.program.keys, rows, count)

    def _solve(self, weights: Sequence[WeightKey]) -> tuple[list[int], Floats]:
        columns = [self._column[key] for key in weights] + self._parameter_columns
        solution = np.linalg.lstsq(self._matrix[:, columns], self._matrix[:, -1], DEPENDENT)[0]
        return columns, np.asarray(solution, dtype=np.float64)

    def squares(self, weights: Sequence[WeightKey]) -> float:
        """What a system with just these weights would leave."""
        columns, solution = self._solve(weights)
        return float(np.sum((self._matrix[:, columns] @ solution - self._matrix[:, -1]) ** 2))

    def share_left(self, weights: Sequence[WeightKey]) -> float:
        """The same, as a share of what the fit's own weights leave."""
        return (self.squares(weights) + self._floor) / self._own_squares

    @cached_property
    def _own_squares(self) -> float:
        return self.squares(self._fit.system.weights) + self._floor

    def deviance_change(self, weights: Sequence[WeightKey]) -> float:
        """From the fit to a system with these weights, once the noise is scaled to suit that."""
        return self._count * math.log(self.share_left(weights))

    def guess(self, laws: Structure) -> Guess:
        """The weights that the view expects. A parameter goes at most halfway to a bound."""
        fit, weights = self._fit, weights_of(laws)
        columns, solution = self._solve(weights)
        numbers = (solution / self._norms[columns]).tolist()
        values = dict(fit.values)
        values.update(zip(weights, numbers, strict=False))
        for key, change in zip(self._parameters, numbers[len(weights) :], strict=True):
            bounds, old = fit.system.parameters[key.name], values[key]
            values[key] = min(max(old + change, (old + bounds.low) / 2), (old + bounds.high) / 2)
        return Guess(with_laws(self._shooting.system, laws), values, fit.path, fit.noise)

    def proposals(
        self, laws: Structure, place: int, basis: LawBasis, prior: ModelPrior
    ) -> list[Proposal]:
        """Changes to the law at `place`, the most promising first."""
        terms = basis.in_order(self._terms[place])
        if not terms:
            return []
        others = [key for key in weights_of(laws) if key.law != place]
        held = [self._column[key] for key in others] + self._parameter_columns
        columns = [self._column[WeightKey(place, term)] for term in terms]
        matrix = self._matrix[:, [*columns, -1]]
        if held:
            matrix = _projected_out(matrix, self._matrix[:, held])
            matrix[:, :-1] *= np.linalg.norm(matrix[:, :-1], axis=0) > REPEATED
        matrix[:, :-1] *= self._norms[columns]
        costs = np.array([prior.term_cost(place, term) for term in terms])
        scoring = Scoring(max(self._count - len(held), 2), self._floor, costs)
        search = SubsetSearch(matrix, scoring, basis.threshold, most_terms(self._shooting.record))
        support = tuple(terms.index(term) for term in laws[place].terms)
        subsets = search.ranked([support], PROPOSED, REACH)
        subsets += search.simpler(len(subsets[0].support) + LONGER)
        without_each = (support[:out] + support[out + 1 :] for out in range(len(support)))
        subsets += filter(None, map(search.solve, without_each))
        left = _projected_out(matrix[:, -1], matrix[:, support] / column_norms(matrix[:, support]))
        own_score = float(scoring.misfit(float(left @ left))) + scoring.penalty(support)
        gaps = {subset.support: subset.score - own_score for subset in subsets}
        return [
            Proposal(with_terms(laws, place, tuple(terms[k] for k in chosen)), gaps[chosen])
            for chosen in sorted(gaps, key=gaps.__getitem__)
        ]
