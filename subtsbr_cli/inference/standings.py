"""Fitted models in order of score, without those that owe their place to noise.

The misfit divides the residual by the model's own noise. A term can therefore lower it without
explaining anything: by adding noise in which the residual drowns, or by turning the residual into
a new, luckier draw. Such a model may be a rival, but it may not win while a sound one is in reach.
"""

import math
from itertools import chain

import numpy as np

from subtsbr_cli.inference.fitting import Errors, Fit
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.inference.scoring import Scoring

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
# Far less noise is this much less log variance on the average row.
DROWNING = 1.5
# A quieter model counts against another only if it is this short, or about as short as the other.
SHORT = 4


class Standings:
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

    def _drowned(self, support: Support) -> bool:
        """Whether another model fits about as well with far less noise to hide in."""
        count = len(self.fits[support].residuals)
        near = self.scores[support] + MARGIN + LUCK * 2 * self._scoring.rows / count**0.5
        tighter = self.fits[support].log_determinant - DROWNING * count
        return any(
            fit.log_determinant < tighter
            and self.scores[other] < near
            and len(other) <= max(len(support) + 1, SHORT)
            for other, fit in self.fits.items()
        )

    def _in_order(self) -> list[Support]:
        return sorted(self.scores, key=self.scores.__getitem__)

    @property
    def best(self) -> Fit:
        order = self._in_order()
        afloat = (one for one in order if self.scores[one] < math.inf and not self._drowned(one))
        first = next(afloat, order[0])
        sound = next((one for one in chain([first], afloat) if one not in self._doubtful), first)
        lead = self.scores[sound] - self.scores[first]
        return self.fits[first if lead > max(OUTCLASSED * self._scoring.rows, FAR) else sound]

    def ranking(self) -> list[tuple[float, Fit]]:
        """The best fit and its rivals in order, each with its score above the best's."""
        best = self.best
        least = self.scores[best.model.support]
        rivals = [
            (max(self.scores[one] - least, DOUBT * (one in self._doubtful)), self.fits[one])
            for one in self._in_order()
            if self.scores[one] < math.inf and one != best.model.support and not self._drowned(one)
        ]
        return [(0.0, best), *sorted(rivals, key=lambda pair: pair[0])]
