"""One round of refinement: the models that look good from a calibrated one, each fitted in full."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.selection.collinearity import EXACT
from subtsbr_cli.selection.error_model import TINY, ErrorModel
from subtsbr_cli.selection.generalised_least_squares import (
    Model,
    fit_weights,
    linearise,
    step,
    whiten,
)
from subtsbr_cli.selection.ranking import CLOSE, MARGIN, Ranking
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.subset_search import Candidate, SubsetSearch
from subtsbr_cli.selection.whitening import correlation_length

# The best model of each size up to this gets a full fit, unless the linear view gives it this
# many times the leader's misfit.
SIMPLE_SIZE, OUT_OF_REACH = 6, 8.0
# Rounds of removing terms that the best model does not need.
MAX_PRUNINGS = 12
# Scored on this many rows, any spelling that is exact beats any that is not.
EXACT_ROWS = 1_000
# Past this exponent, a float overflows.
MAX_EXPONENT = 700


class ModelComparison:
    def __init__(self, error_model: ErrorModel, *, strict: bool) -> None:
        """A `strict` comparison discounts correlated residuals. Early on they are missing terms."""
        self.error_model = error_model
        self.task, self.errors, self.at = error_model.task, error_model.errors, error_model.at
        bounded = np.clip(self.at.residuals, -self.errors.cutoff, self.errors.cutoff)
        self.correlation = correlation_length(bounded)
        self.scoring = Scoring.under(error_model, self.correlation if strict else None)
        self.ranking = Ranking(self.scoring, self.errors, self.task.threshold)

    @cached_property
    def matrix(self) -> Floats:
        """The linear view: whitened [Φ η] for every candidate, exact near the calibrated model."""
        return linearise(self.task, self.at, tuple(range(len(self.task.candidates))), self.errors)

    @property
    def winner(self) -> Model:
        return self.ranking.best.model

    @property
    def calm(self) -> bool:
        """Whether the calibrated model left plain noise, and fitting it changed little."""
        before = self.scoring.misfit(self.errors.misfit(self.at.residuals))
        after = self.scoring.misfit(self.ranking.fits[self.at.model.support].misfit)
        plain = self.task.rows.process is not None and not self.error_model.model_error_evidence
        return plain and self.correlation == 1 and bool(before - after < MARGIN)

    def enter(self, model: Model) -> None:
        if model.support in self.ranking.fits:
            return
        hopeless = math.inf
        if self.ranking.fits:
            best = self.ranking.best
            bar = float(self.scoring.misfit(best.misfit)) + self.scoring.penalty(best.model.support)
            allowance = bar + MARGIN - self.scoring.penalty(model.support)
            hopeless = math.exp(min(allowance / self.scoring.rows, MAX_EXPONENT))
        known = model is self.at.model
        at = self.at if known else whiten(self.task, model, self.errors.model_variance)
        self.ranking.add(fit_weights(self.task, at, self.errors, hopeless))

    def search(self, seeds: Iterable[Support], count: int) -> None:
        """Enter the `count` best models of the linear view, and its best simple ones."""
        kept = self.errors.good_rows(self.at.residuals)
        seeds = [self.at.model.support, *seeds]
        # Rows that stand out may be outliers, or may be where a missing term shows.
        for matrix in [self.matrix] if kept.all() else [self.matrix[kept], self.matrix]:
            search = SubsetSearch(matrix, self.scoring, self.task.threshold)
            ranked = search.ranked(seeds, count, MARGIN)
            # The linear view flatters models that are near the current one.
            for found in ranked + search.simpler(min(len(ranked[0].support), SIMPLE_SIZE)):
                self._consider(found, ranked[0])

    def _consider(self, found: Candidate, leader: Candidate) -> None:
        """Enter a model of the linear view, with a full fit only if that could change matters."""
        behind, own = found.score - leader.score, self.at.model.support
        reach = self.scoring.rows * math.log(OUT_OF_REACH)
        if found.support in self.ranking.fits or behind > reach:
            return
        if own and set(own) <= set(found.support) and leader.support == own and behind > CLOSE:
            # A weak extra term hardly changes how noise propagates, so the view is exact enough.
            matrix = self.matrix[:, [*found.support, -1]]
            self.ranking.add(step(self.at, found.support, matrix, self.errors))
        else:
            self.enter(Model(found.support, found.weights))

    def _simplify_identities(self) -> None:
        """Where the data make terms equal, the simplest spelling of the winner replaces it."""
        model = self.winner
        columns = self.task.data[:, :-1]
        fitted = columns[:, list(model.support)] @ model.weights
        exact = Scoring(
            EXACT_ROWS, EXACT**2 * float(fitted @ fitted) + TINY, self.scoring.penalties
        )
        search = SubsetSearch(np.column_stack([columns, fitted]), exact, self.task.threshold)
        found = search.ranked([model.support], 1, 0.0)[0]
        error = np.linalg.norm(columns[:, list(found.support)] @ found.weights - fitted)
        cheaper = self.scoring.penalty(found.support) < self.scoring.penalty(model.support)
        if cheaper and error <= EXACT * np.linalg.norm(fitted):
            self.enter(Model(found.support, found.weights))
            self.ranking.doubt(model.support)

    def prune(self) -> None:
        """Try the winner without each of its terms, until one needs them all."""
        for _ in range(MAX_PRUNINGS):
            best = self.ranking.best
            model, rises = best.model, best.model.weights**2 / np.diag(best.inverse)
            bar = OUT_OF_REACH * (best.misfit + self.scoring.floor)
            for at in np.flatnonzero(~(rises > bar)).tolist():
                fewer = model.support[:at] + model.support[at + 1 :]
                self.enter(Model(fewer, np.delete(model.weights, at)))
                self.ranking.challenge(model.support, fewer)
            if self.task.dependent:
                self._simplify_identities()
            if self.winner is model:
                return
