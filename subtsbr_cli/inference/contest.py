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

# Besides BIC's log n, a term pays this times the log of the number of candidates, and this much
# for each degree: a prior that favours few terms and simple ones.
CHOICE_COST, DEGREE_COST = 2.0, 1.5
# However many rows there are, a term must explain about 1% of the residual: past this, tiny
# departures from the noise model would pass for terms.
MAX_EFFECTIVE_ROWS = 1_500
# However smooth the residuals, a term that explains a third of them is worth reporting.
LEAST_EFFECTIVE_ROWS = 40
# Models within this score of the best are worth a full fit: odds of 1 in 20,000.
MARGIN = 20.0
# The best model of each size up to this gets a full fit, whatever the linear view says of it.
SIMPLE_SIZE = 6
# That is, unless the view gives it this many times the leader's misfit.
OUT_OF_REACH = 8.0
# An extra term that loses by less than this score might yet win in a full fit.
CLOSE = 3.0


def penalties(task: Task) -> Floats:
    """What each candidate costs a model's score."""
    evidence = math.log(min(task.rows.points, MAX_EFFECTIVE_ROWS))
    return evidence + CHOICE_COST * math.log(len(task.candidates)) + DEGREE_COST * task.complexity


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
        self.scoring = Scoring(rows, count * self.errors.floor + TINY, penalties(self.task))
        self.fits: dict[Support, Fit] = {}
        self.scores: dict[Support, float] = {}

    @cached_property
    def matrix(self) -> Floats:
        """Whitened [Φ η] for every candidate."""
        return linearise(self.task, self.at, tuple(range(len(self.task.candidates))), self.errors)

    def ranking(self) -> list[Fit]:
        """The admissible fits, best first."""
        order = sorted(self.scores, key=self.scores.__getitem__)
        return [self.fits[support] for support in order if self.scores[support] < math.inf]

    @property
    def best(self) -> Fit:
        return self.fits[min(self.scores, key=self.scores.__getitem__)]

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
        # Huge weights on terms that cancel drown the target in noise, and so fit anything.
        drowned = len(fit.model.support) > 1 and fit.signal < cost * self.errors.scale**2 / 2
        if small or drowned or not math.isfinite(fit.misfit):
            return math.inf
        return float(self.scoring.misfit(fit.misfit)) + cost

    def enter(self, model: Model) -> None:
        if model.support in self.fits:
            return
        hopeless = math.inf
        if self.fits:
            allowance = min(self.scores.values()) + MARGIN - self.scoring.penalty(model.support)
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

    def _consider(self, found: Candidate, leader: Candidate) -> None:
        """Enter a model of the linear view, with a full fit only if that could change matters."""
        behind = found.score - leader.score
        own = self.at.model.support
        if found.support in self.fits or behind > self.scoring.rows * math.log(OUT_OF_REACH):
            return
        if own and set(own) <= set(found.support) and leader.support == own and behind > CLOSE:
            # A weak extra term hardly changes how noise propagates, so the view is exact enough.
            matrix = self.matrix[:, [*found.support, -1]]
            self._record(step(found.support, matrix, self.at.residuals, self.errors))
        else:
            self.enter(Model(found.support, found.weights))

    def _record(self, fit: Fit) -> None:
        self.fits[fit.model.support] = fit
        self.scores[fit.model.support] = self._score(fit)
