"""One round of refinement: the models that look good from a calibrated one, each fitted in full."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.selection.error_model import ErrorModel
from subtsbr_cli.selection.generalised_least_squares import (
    LinearFit,
    LinearModel,
    fit_weights,
    gauss_newton_step,
    linearise,
    whiten,
)
from subtsbr_cli.selection.identities import cheapest_spelling
from subtsbr_cli.selection.ranking import Ranking, Simplification
from subtsbr_cli.selection.scoring import IMPERFECT, Scoring
from subtsbr_cli.selection.subset_search import Subset, SubsetSearch
from subtsbr_cli.selection.whitening import correlation_length

# Scores within this of each other are worth comparing: odds of 1 in 20,000.
MARGIN = 20.0
# Scores within this are close: odds of 1 in 4.5.
CLOSE = 3.0
# The best model of each size up to this gets a full fit, since the linear view may slight it.
SIMPLE_SIZE = 6
# No model does to which the linear view gives this many times the leader's misfit.
OUT_OF_REACH = 8.0
# Where no model is the whole law, each degree of a term must earn this much beyond its cost.
MIMICRY_PER_DEGREE = 3.0
# Rounds of removing terms that the best model does not need.
MAX_PRUNINGS = 12
# Past this exponent, a float overflows.
MAX_EXPONENT = 700


class ModelComparison:
    """Models that are fitted and ranked under the errors of one, the base."""

    def __init__(
        self, error_model: ErrorModel, *, provisional: bool, dependent: bool = False
    ) -> None:
        """`dependent` says that some candidates are a combination of others.

        Structure in the residuals of a `provisional` base may be just missing terms. Otherwise it
        leaves fewer independent rows, and may show that no model is the whole law.
        """
        self.error_model = error_model
        self.task, self.errors = error_model.task, error_model.errors
        self.base = error_model.whitened
        self.correlation_length = correlation_length(self.errors.clipped(self.base.residuals))
        self.scoring = Scoring.under(error_model, 1.0 if provisional else self.correlation_length)
        self.ranking = Ranking(self.scoring, self.task.threshold)
        self._mimicry = np.zeros(len(self.task.candidates))
        if not provisional and error_model.model_error_evidence > IMPERFECT:
            self._mimicry = MIMICRY_PER_DEGREE * self.task.complexity
        self._provisional, self._dependent = provisional, dependent
        self._respellings: dict[Support, Support] = {}

    @cached_property
    def linear_view(self) -> Floats:
        """Whitened [Φ η] for every candidate, exact near the base."""
        return linearise(self.task, self.base, tuple(range(len(self.task.candidates))), self.errors)

    @property
    def simplification(self) -> Simplification:
        return Simplification(self.ranking, self.errors, self._respellings, self._mimicry)

    @property
    def winner(self) -> LinearFit:
        return self.ranking.fits[self.simplification.answer()]

    @property
    def leaves_only_noise(self) -> bool:
        """Whether the residuals of the base are uncorrelated, and call for no model error."""
        return self.correlation_length == 1 and not self.error_model.model_error_evidence

    @property
    def conclusive(self) -> bool:
        """Whether the base, if it wins, needs no further round.

        A provisional base must leave only the measured noise, and change little when fitted again.
        """
        if not self._provisional:
            return True
        if self.task.rows.process is None or not self.leaves_only_noise:
            return False
        before = self.scoring.misfit(self.errors.misfit(self.base.residuals))
        after = self.scoring.misfit(self.ranking.fits[self.base.model.support].misfit)
        return before - after < MARGIN

    def _hopeless_misfit(self, support: Support) -> float:
        """The misfit at which a model would be too far behind the winner to matter."""
        if not self.ranking.fits:
            return math.inf
        winner = self.winner
        limit = self.scoring.score(winner.model.support, winner.misfit) + MARGIN
        exponent = (limit - self.scoring.penalty(support)) / self.scoring.rows
        return math.exp(min(exponent, MAX_EXPONENT))

    def enter(self, model: LinearModel) -> None:
        """Fit a model from these weights, and rank it."""
        if model.support in self.ranking.fits:
            return
        start = self.base
        if model is not start.model:
            start = whiten(self.task, model, self.errors.model_variance)
        hopeless = self._hopeless_misfit(model.support)
        self.ranking.add(fit_weights(self.task, start, self.errors, hopeless))

    def search(self, seeds: Iterable[Support], count: int) -> None:
        """Enter the `count` best models of the linear view, and its best simple ones."""
        view, kept = self.linear_view, self.errors.good_rows(self.base.residuals)
        seeds = [self.base.model.support, *seeds]
        # Fits are spent on the models that could be the answer.
        scoring = replace(self.scoring, penalties=self.scoring.penalties + self._mimicry)
        # Rows that stand out may be outliers, or may be where a missing term shows.
        for matrix in [view] if kept.all() else [view[kept], view]:
            search = SubsetSearch(matrix, scoring, self.task.threshold)
            ranked = search.ranked(seeds, count, MARGIN)
            # The linear view flatters models that are near the base.
            for subset in ranked + search.simpler(min(len(ranked[0].support), SIMPLE_SIZE)):
                self._consider(subset, ranked[0])

    def _consider(self, subset: Subset, leader: Subset) -> None:
        """Enter a model of the linear view, with a full fit only if that could change matters."""
        behind, base = subset.score - leader.score, self.base.model.support
        reach = self.scoring.rows * math.log(OUT_OF_REACH)
        if subset.support in self.ranking.fits or behind > reach:
            return
        if base and set(base) <= set(subset.support) and leader.support == base and behind > CLOSE:
            # A weak extra term hardly changes how noise propagates, so the view is exact enough.
            matrix = self.linear_view[:, [*subset.support, -1]]
            self.ranking.add(gauss_newton_step(self.base, subset.support, matrix, self.errors))
        else:
            self.enter(LinearModel(subset.support, subset.weights))

    def _respell(self, model: LinearModel) -> None:
        """Enter a cheaper model that equals `model` on these data, if there is one."""
        columns, scoring, threshold = self.task.data[:, :-1], self.scoring, self.task.threshold
        values = columns[:, list(model.support)] @ model.weights
        spelling = cheapest_spelling(columns, values, scoring.penalties, model.support, threshold)
        if spelling and scoring.penalty(spelling.support) < scoring.penalty(model.support):
            self.enter(LinearModel(spelling.support, spelling.weights))
            self._respellings[model.support] = spelling.support

    def _shorten_those_passed_over(self) -> None:
        """Enter each model that outranks the winner without its weakest term."""
        order = self.ranking.in_order()
        for support in order[: order.index(self.winner.model.support)]:
            fit = self.ranking.fits[support]
            self.enter(fit.model.without(int(np.argmin(fit.removal_costs))))

    def prune(self) -> None:
        """Enter the simpler models that the winner must be weighed against, until it stands."""
        for _ in range(MAX_PRUNINGS):
            winner = self.winner
            if self.conclusive:
                self._shorten_those_passed_over()
            for model in self.ranking.shortened(winner):
                self.enter(model)
            if self._dependent:
                self._respell(self.winner.model)
            if self.winner is winner:
                return
