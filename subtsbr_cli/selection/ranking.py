"""Fitted models in order of score, and the step from that ranking to an answer.

`Ranking` holds the likelihood and the prior alone. `Simplification` then passes over three kinds of
model, whose probability goes to the models that they simplify to:

- One whose lead is luck. The misfit divides the residual by the model's own noise, so a term can
  lower it without explaining anything, by turning the residual into a new and luckier draw.
- One that only respells a simpler model, with terms that are equal on these data.
- Where no model is the whole law, one whose lead is too small for its higher degree. High powers
  then do well only by mimicking what is missing, such as a solver's truncation error.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.selection.generalised_least_squares import ErrorLevels, LinearFit, LinearModel
from subtsbr_cli.selection.prior import probabilities
from subtsbr_cli.selection.scoring import Scoring

# A term is plainly needed if its weight alone accounts for this many times the misfit.
PLAINLY_NEEDED = 8.0
# A weight is firm if its squared size, in standard deviations, is this share of its term's cost.
FIRM_SHARE = 0.5
# A model's lead over itself less one term must pass this many standard deviations of luck.
LUCK_STDS = 1.5
# No lead is luck that passes both this and one for each row, which is a misfit e times as small.
BEYOND_LUCK = 100.0
# Residuals closer than this, in standard deviations over all rows, belong to the same equation.
SAME_FIT = 0.01


@dataclass
class Ranking:
    scoring: Scoring
    threshold: float | None
    """The least size of a weight."""
    fits: dict[Support, LinearFit] = field(default_factory=dict)
    scores: dict[Support, float] = field(default_factory=dict)
    """Infinite where a weight is under the threshold, or the fit failed."""

    def add(self, fit: LinearFit) -> None:
        support = fit.model.support
        self.fits[support] = fit
        large = np.abs(fit.model.weights) >= (self.threshold or 0.0)
        if large.all() and math.isfinite(fit.misfit):
            self.scores[support] = self.scoring.score(support, fit.misfit, fit.log_determinant)
        else:
            self.scores[support] = math.inf

    def in_order(self) -> list[Support]:
        """The models that have a finite score, best first; or the first, if none has."""
        order = sorted(self.scores, key=self.scores.__getitem__)
        return [support for support in order if self.scores[support] < math.inf] or order[:1]

    def shortened(self, fit: LinearFit) -> list[LinearModel]:
        """Its model without each term in turn, except those that are plainly needed."""
        needed = fit.removal_costs > PLAINLY_NEEDED * (fit.misfit + self.scoring.floor)
        return [fit.model.without(position) for position in np.flatnonzero(~needed).tolist()]


@dataclass(frozen=True)
class Simplification:
    ranking: Ranking
    errors: ErrorLevels
    respellings: Mapping[Support, Support]
    """For some models, a cheaper one that equals it on these data."""
    mimicry: Floats
    """For each candidate, how much of a lead it could owe to mimicking what is missing."""

    def net_of_mimicry(self, support: Support, score: float) -> float:
        return score + float(self.mimicry[list(support)].sum())

    def _luck(self, fit: LinearFit, other: LinearFit) -> float:
        """The standard deviation of the gap between two scores, if only their noise differs.

        Of the change d from one's residuals z to the other's, a part explains the gap in misfit,
        and the rest redraws the noise. That moves |z|² by 2 z·d, of variance 4 |d|² |z|² / rows.
        """
        scoring = self.ranking.scoring
        change = self.errors.clipped(fit.residuals) - self.errors.clipped(other.residuals)
        redrawn = max(float(change @ change) - (other.misfit - fit.misfit), 0)
        misfit_std = 2 * math.sqrt(redrawn * fit.misfit / len(change))
        return scoring.rows * misfit_std / (fit.misfit + scoring.floor)

    def _is_lucky(self, support: Support) -> bool:
        """Whether some weight is not firm, or the model does as well without it but for luck."""
        scoring, fits, scores = self.ranking.scoring, self.ranking.fits, self.ranking.scores
        fit = fits[support]
        variance = (fit.misfit + scoring.floor) / len(fit.residuals)
        if (fit.removal_costs < FIRM_SHARE * scoring.penalties[list(support)] * variance).any():
            return True
        shorter = [model.support for model in self.ranking.shortened(fit)]
        return any(
            scores[fewer] - scores[support] < LUCK_STDS * self._luck(fit, fits[fewer])
            for fewer in shorter
            if fewer in fits
        )

    def answer(self) -> Support:
        """The best model net of mimicry, but for those that are lucky or respell another."""
        scores = {
            support: self.net_of_mimicry(support, self.ranking.scores[support])
            for support in self.ranking.in_order()
        }
        order = sorted(scores, key=scores.__getitem__)
        reach = max(self.ranking.scoring.rows, BEYOND_LUCK)
        for support in order:
            if scores[support] - scores[order[0]] > reach:
                break
            if support not in self.respellings and not self._is_lucky(support):
                return support
        return order[0]

    def _respells(self, support: Support, other: Support) -> bool:
        if self.respellings.get(support) == other:
            return True
        difference = self.ranking.fits[support].residuals - self.ranking.fits[other].residuals
        same_fit = np.linalg.norm(difference) < SAME_FIT * self.errors.scale
        return len(support) == len(other) and bool(same_fit)

    def _standing(self) -> list[Support]:
        """The answer, and the models behind it that respell no other."""
        order, answer = self.ranking.in_order(), self.answer()
        standing = [answer]
        for support in order[order.index(answer) + 1 :]:
            if support in self.respellings:
                continue
            if not any(self._respells(support, better) for better in standing):
                standing.append(support)
        return standing

    def _simplifies_to(self, support: Support, standing: list[Support]) -> list[Support]:
        """The `standing` models that take the probability of `support`.

        A lead that is set aside says nothing of which simpler model is right, so each has a part.
        """
        if support in standing:
            return [support]
        for other in standing:
            if self._respells(support, other):
                return [other]
        (answer, *rivals), penalty = standing, self.ranking.scoring.penalty
        return [answer, *(rival for rival in rivals if penalty(rival) < penalty(support))]

    def probabilities(self) -> dict[Support, float]:
        """Of the answer and then of its rivals, most probable first. They add to 1.

        Each ranked model has a probability in proportion to exp(-score / 2). It goes to the model
        that it simplifies to, or is shared among several in proportion to their own.
        """
        scores, standing = self.ranking.scores, self._standing()
        totals = dict.fromkeys(standing, 0.0)
        ranked = probabilities({support: scores[support] for support in self.ranking.in_order()})
        for support, probability in ranked.items():
            simpler = {other: scores[other] for other in self._simplifies_to(support, standing)}
            for other, share in probabilities(simpler).items():
                totals[other] += probability * share
        return most_probable_first(totals, standing[0])


def most_probable_first(chances: Mapping[Support, float], answer: Support) -> dict[Support, float]:
    """The `answer` comes first in any case."""
    order = sorted(chances, key=lambda support: (support != answer, -chances[support]))
    return {support: chances[support] for support in order}
