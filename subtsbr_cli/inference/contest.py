"""Models compared under one account of the errors."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.calibration import TINY, Calibration
from subtsbr_cli.inference.fitting import Fit, Model, fit_weights, linearise, step, whiten
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.inference.rows import Task
from subtsbr_cli.inference.search import Candidate, Scoring, Search
from subtsbr_cli.inference.whitening import correlation_length

# Besides BIC's log n, a term pays the log of the number of candidates, this times the log of the
# number that are no more complex, and this much for each degree: a prior for few, simple terms.
RANK_COST, DEGREE_COST = 1.5, 1.5
# Model error this evident shows that no candidate is the whole law. High powers then do well only
# by mimicking what is missing, so each degree costs this much more.
IMPERFECT, IMPERFECT_DEGREE_COST = 25.0, 3.0
# Up to this many rows, a model also pays for the width of its noise (the log determinant), since
# few rows cannot expose a model that hides in its own noise. With many, that would count against
# every fast or stiff law, so it fades out.
FEW_ROWS = 30
# However many rows there are, a term must explain about 1% of the residual: past this, tiny
# departures from the noise model would pass for terms.
MAX_EFFECTIVE_ROWS = 1_500
# However smooth the residuals, a term that explains a third of them is worth reporting.
LEAST_EFFECTIVE_ROWS = 40
# Where the floor outweighs the residual there is no noise to average out, only systematic error.
SYSTEMATIC_ROWS = 100
# Models within this score of the best are worth a full fit: odds of 1 in 20,000.
MARGIN = 20.0
# The best model of each size up to this gets a full fit, whatever the linear view says of it.
SIMPLE_SIZE = 6
# That is, unless the view gives it this many times the leader's misfit.
OUT_OF_REACH = 8.0
# An extra term that loses by less than this score might yet win in a full fit.
CLOSE = 3.0
# A weight is firm if its squared size, in standard deviations, is this share of its term's cost.
FIRM = 0.5
# Standard deviations of luck that a term must beat, and rounds of removing those that do not.
LUCK, MAX_PRUNINGS = 1.5, 5
# Far less noise is this much less log variance on the average row.
DROWNING = 1.5


def penalties(task: Task) -> Floats:
    """What each candidate costs a model's score."""
    evidence = math.log(min(task.rows.points, MAX_EFFECTIVE_ROWS))
    rank = np.searchsorted(np.sort(task.complexity), task.complexity, side="right")
    prior = (
        math.log(len(task.candidates)) + RANK_COST * np.log(rank) + DEGREE_COST * task.complexity
    )
    return np.asarray(evidence + prior)


class Contest:
    """Collects full fits of the models that look good from one calibrated model."""

    def __init__(self, calibration: Calibration, *, strict: bool) -> None:
        """A `strict` contest discounts correlated residuals; early on they are just missing terms."""
        self.calibration = calibration
        self.task, self.errors, self.at = calibration.task, calibration.errors, calibration.at
        count = len(self.at.residuals)
        bounded = np.clip(self.at.residuals, -self.errors.cutoff, self.errors.cutoff)
        self.correlation = correlation_length(bounded) if strict else 1.0
        rows = min(max(count / self.correlation, LEAST_EFFECTIVE_ROWS), count, MAX_EFFECTIVE_ROWS)
        if self.errors.floor > self.errors.scale**2 / 2:
            rows = min(rows, SYSTEMATIC_ROWS)
        costs = penalties(self.task)
        if strict and calibration.model_error_evidence > IMPERFECT:
            costs = costs + IMPERFECT_DEGREE_COST * self.task.complexity
        self.scoring = Scoring(rows, count * self.errors.floor + TINY, costs)
        self._spread_weight = min(1.0, (FEW_ROWS / count) ** 2)
        self.fits: dict[Support, Fit] = {}
        self.scores: dict[Support, float] = {}
        self._doubtful: set[Support] = set()

    @cached_property
    def matrix(self) -> Floats:
        """Whitened [Φ η] for every candidate."""
        return linearise(self.task, self.at, tuple(range(len(self.task.candidates))), self.errors)

    @property
    def best(self) -> Fit:
        """The fit of least score among those whose every weight stands clear of zero.

        A term can lower the misfit just by adding noise of its own, in which the residual drowns.
        Its weight is then ill determined.
        """
        firm = [one for one in self.scores if one not in self._doubtful and not self._drowned(one)]
        return self.fits[min(firm or self.scores, key=self.scores.__getitem__)]

    def _drowned(self, support: Support) -> bool:
        """Whether another model fits about as well with far less noise to hide in."""
        count = len(self.at.residuals)
        near = self.scores[support] + MARGIN + LUCK * 2 * self.scoring.rows / count**0.5
        tighter = self.fits[support].log_determinant - DROWNING * count
        return any(
            fit.log_determinant < tighter and self.scores[other] < near
            for other, fit in self.fits.items()
        )

    def ranking(self) -> list[tuple[float, Fit]]:
        """The admissible fits, each with its score above the best's, in order."""
        best = self.best
        gaps = [
            (
                max(
                    score - self.scores[best.model.support],
                    CLOSE if support in self._doubtful else 0,
                ),
                self.fits[support],
            )
            for support, score in self.scores.items()
            if score < math.inf and self.fits[support] is not best and not self._drowned(support)
        ]
        return [(0.0, best), *sorted(gaps, key=lambda pair: pair[0])]

    @property
    def calm(self) -> bool:
        """Whether the calibrated model left plain noise, and fitting it changed little."""
        before, after = (
            self.errors.misfit(self.at.residuals),
            self.fits[self.at.model.support].misfit,
        )
        gain = self.scoring.misfit(before) - self.scoring.misfit(after)
        weak = self.task.rows.process is not None and not self.calibration.model_error_evidence
        return weak and bool(gain < MARGIN) and correlation_length(self.at.residuals) == 1

    def _score(self, fit: Fit) -> float:
        cost = self.scoring.penalty(fit.model.support)
        small = (np.abs(fit.model.weights) < (self.task.threshold or 0)).any()
        if small or not math.isfinite(fit.misfit):
            return math.inf
        spread = self._spread_weight * (fit.log_determinant - self.at.whitener.log_determinant)
        return float(self.scoring.misfit(fit.misfit)) + cost + spread

    def own_score(self, calibration: Calibration) -> float:
        """A model's score under the errors calibrated to it, which it must pay for."""
        at, errors = calibration.at, calibration.errors
        noise = at.whitener.log_determinant - calibration.widening
        spread = (
            (calibration.widening + self._spread_weight * noise)
            * self.scoring.rows
            / len(at.residuals)
        )
        return (
            float(self.scoring.misfit(errors.misfit(at.residuals)))
            + spread
            + self.scoring.penalty(at.model.support)
        )

    def enter(self, model: Model) -> None:
        if model.support in self.fits:
            return
        hopeless = math.inf
        if self.fits:
            allowance = (
                self.scores[self.best.model.support] + MARGIN - self.scoring.penalty(model.support)
            )
            hopeless = math.exp(min(allowance / self.scoring.rows, 700))
        at = (
            self.at
            if model is self.at.model
            else whiten(self.task, model, self.errors.model_variance)
        )
        self._record(fit_weights(self.task, at, self.errors, hopeless))

    def search(self, seeds: Iterable[Support], count: int) -> None:
        """Enter the `count` best models of the linear view, and its best simple ones."""
        kept = self.errors.good_rows(self.at.residuals)
        seeds = [self.at.model.support, *seeds]
        # Rows that stand out may be outliers, or may be where a missing term shows.
        for matrix in [self.matrix] if kept.all() else [self.matrix[kept], self.matrix]:
            search = Search(
                matrix, self.scoring, self.task.threshold, max((len(matrix) - 1) // 2, 1)
            )
            ranked = search.ranked(seeds, count, MARGIN)
            # The linear view flatters models that are near the current one.
            simpler = search.simpler(min(len(ranked[0].support), SIMPLE_SIZE))
            for found in ranked + simpler:
                self._consider(found, ranked[0])

    def prune(self) -> None:
        """Try the best model without each of its terms, until one needs them all."""
        for _ in range(MAX_PRUNINGS):
            best = self.best
            support, weights = best.model.support, best.model.weights
            for at in range(len(support)):
                fewer = support[:at] + support[at + 1 :]
                self.enter(Model(fewer, np.delete(weights, at)))
                if self.scores[fewer] - self.scores[support] < self._luck(best, self.fits[fewer]):
                    self._doubtful.add(support)
            if self.best is best:
                return

    def _luck(self, fit: Fit, simpler: Fit) -> float:
        """The lead in score that `fit` could have over `simpler` by chance.

        A term that changes how noise propagates makes the residuals a new draw, in part, and
        tuning its weight then finds a lucky one.
        """
        first, second = (
            np.clip(one.residuals, -self.errors.cutoff, self.errors.cutoff)
            for one in (fit, simpler)
        )
        redrawn = max(float(np.sum((first - second) ** 2)) - (simpler.misfit - fit.misfit), 0)
        deviation = 2 * math.sqrt(redrawn * fit.misfit / len(first))
        return LUCK * self.scoring.rows * deviation / (fit.misfit + self.scoring.floor)

    def _consider(self, found: Candidate, leader: Candidate) -> None:
        """Enter a model of the linear view, with a full fit only if that could change matters."""
        behind = found.score - leader.score
        own = self.at.model.support
        if found.support in self.fits or behind > self.scoring.rows * math.log(OUT_OF_REACH):
            return
        if own and set(own) <= set(found.support) and leader.support == own and behind > CLOSE:
            # A weak extra term hardly changes how noise propagates, so the view is exact enough.
            matrix = self.matrix[:, [*found.support, -1]]
            self._record(step(self.at, found.support, matrix, self.errors))
        else:
            self.enter(Model(found.support, found.weights))

    def _record(self, fit: Fit) -> None:
        self.fits[fit.model.support] = fit
        self.scores[fit.model.support] = self._score(fit)
        costs = self.scoring.penalties[list(fit.model.support)]
        variances = np.diag(fit.inverse) * (fit.misfit + self.scoring.floor) / len(fit.residuals)
        if (fit.model.weights**2 < FIRM * costs * variances).any():
            self._doubtful.add(fit.model.support)
