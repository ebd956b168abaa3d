"""Fitted models in order of score, without those that owe their place to noise.

The misfit divides the residual by the model's own noise. A term can therefore lower it without
explaining anything, by turning the residual into a new, luckier draw. Such a model may be a rival,
but it may not win while a sound one is in reach.
"""

import math

import numpy as np

from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.selection.generalised_least_squares import Errors, Fit
from subtsbr_cli.selection.scoring import Scoring

# Scores within this of each other are worth comparing: odds of 1 in 20,000.
MARGIN = 20.0
# Scores within this are close: odds of 1 in 4.5.
CLOSE = 3.0
# A doubtful model stands at least this far back, which is near enough to be warned of.
DOUBT = 2.0
# It wins all the same if every sound model is behind by this much for each row, and in all.
OUTCLASSED, FAR = 1.0, 100.0
# A weight is firm if its squared size, in standard deviations, is this share of its term's cost.
FIRM = 0.5
# Standard deviations of luck that a term must beat.
LUCK = 1.5


class Ranking:
    def __init__(self, scoring: Scoring, errors: Errors, threshold: float | None) -> None:
        self._scoring, self._errors, self._threshold = scoring, errors, threshold or 0.0
        self.fits: dict[Support, Fit] = {}
        self.scores: dict[Support, float] = {}
        self._doubtful: set[Support] = set()

    def add(self, fit: Fit) -> None:
        support, weights = fit.model.support, fit.model.weights
        admissible = (np.abs(weights) >= self._threshold).all() and math.isfinite(fit.misfit)
        score = self._scoring.score(support, fit.misfit, fit.log_determinant)
        self.fits[support], self.scores[support] = fit, score if admissible else math.inf
        variances = np.diag(fit.inverse) * (fit.misfit + self._scoring.floor) / len(fit.residuals)
        if (weights**2 < FIRM * self._scoring.penalties[list(support)] * variances).any():
            self._doubtful.add(support)

    def doubt(self, support: Support) -> None:
        self._doubtful.add(support)

    def challenge(self, support: Support, simpler: Support) -> None:
        """Doubt a model if its lead over a `simpler` one is no more than luck could give."""
        fit, other, cutoff = self.fits[support], self.fits[simpler], self._errors.cutoff
        change = np.clip(fit.residuals, -cutoff, cutoff) - np.clip(other.residuals, -cutoff, cutoff)
        redrawn = max(float(change @ change) - (other.misfit - fit.misfit), 0)
        deviation = 2 * math.sqrt(redrawn * fit.misfit / len(change))
        luck = LUCK * self._scoring.rows * deviation / (fit.misfit + self._scoring.floor)
        if self.scores[simpler] - self.scores[support] < luck:
            self._doubtful.add(support)

    def _in_order(self) -> list[Support]:
        return sorted(self.scores, key=self.scores.__getitem__)

    @property
    def best(self) -> Fit:
        order = self._in_order()
        first, admissible = order[0], (one for one in order if self.scores[one] < math.inf)
        sound = next((one for one in admissible if one not in self._doubtful), first)
        lead = self.scores[sound] - self.scores[first]
        return self.fits[first if lead > max(OUTCLASSED * self._scoring.rows, FAR) else sound]

    def with_gaps(self) -> list[tuple[float, Fit]]:
        """The best fit and its rivals in order, each with its score above the best's."""
        best = self.best
        least = self.scores[best.model.support]
        rivals = [
            (max(self.scores[one] - least, DOUBT * (one in self._doubtful)), self.fits[one])
            for one in self._in_order()
            if self.scores[one] < math.inf and one != best.model.support
        ]
        return [(0.0, best), *sorted(rivals, key=lambda pair: pair[0])]
