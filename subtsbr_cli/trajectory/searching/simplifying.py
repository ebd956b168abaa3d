"""From a fitted system to the shortest one that is adequate.

A real instrument departs from any short law, and enough data make each departure significant. So
unless the errors are shown to be independent, a term must also be material: it must change the
unforced solution by a noticeable share of the data's scale. This step changes no system's score.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from subtsbr_cli.model.forms import forms_in
from subtsbr_cli.model.system import WeightKey
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, Guess, fit_system, regression_at
from subtsbr_cli.trajectory.fitting.solved_errors import is_randomly_forced
from subtsbr_cli.trajectory.fitting.unforced import FOLLOWS, Unforced, unforced
from subtsbr_cli.trajectory.searching.admissible import is_admissible
from subtsbr_cli.trajectory.searching.library import Structure, term_count
from subtsbr_cli.trajectory.searching.linear_view import LinearView, weights_of
from subtsbr_cli.trajectory.searching.search import Search

# A term is immaterial if without it the error rises by under this share of each state's scale...
MATERIAL_RISE = 0.01
# ...and the solution moves by under this share.
MATERIAL_MOVE = 0.03
# On very exact data the error may rise only by this many times itself.
RISE_FACTOR = 3.0
# A form from outside the basis must do as much as this many terms.
TERMS_PER_FORM = 4
# A real instrument may depart from the true law by this share of the scale.
INSTRUMENT_ERROR = 0.02
# At each step this many of the closest shorter systems are tried, and as many of other sizes.
TRIED = 3
FIT_STEPS = 10


@dataclass(frozen=True)
class Simplified:
    fit: Fit
    worth: Mapping[WeightKey, float] = field(default_factory=dict)
    """For each term that went, the greatest rise in any state's error at that step. Terms that
    went together share it equally."""


def _length(fit: Fit) -> int:
    laws = fit.system.laws
    return term_count(laws) + (TERMS_PER_FORM - 1) * len(forms_in(laws))


def _allowed_rise(whole: Unforced) -> float:
    """For each term that goes."""
    return min(RISE_FACTOR * whole.error, MATERIAL_RISE)


def _rise(before: Unforced, after: Unforced) -> float:
    """A system with no solution explains nothing, and so leaves the whole of the data's scale."""
    return float((after.errors - np.where(np.isfinite(before.errors), before.errors, 1.0)).max())


def _worth(before: Fit, after: Fit, rise: float) -> dict[WeightKey, float]:
    gone = set(before.system.weights) - set(after.system.weights)
    return {key: rise / len(gone) for key in gone}


class Simplifier:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._shooting = search.shooting
        self._refitted: dict[Structure, Fit | None] = dict(search.fits)
        # Most systems soon step onto the same shorter ones, which are worked out only once.
        self._guesses: dict[Structure, list[Guess]] = {}
        self._solutions: dict[Structure, Unforced | None] = {}

    def _shorter_guesses(self, fit: Fit) -> list[Guess]:
        search, laws = self._search, fit.system.laws
        view = LinearView.of(self._shooting, fit, search.candidates, correlated=True)
        if view is None:
            return []
        squares = {
            proposal.laws: view.squares(weights_of(proposal.laws))
            for place in range(len(laws))
            for proposal in search.changes_to(view, laws, place)
            if term_count(proposal.laws) < term_count(laws)
        }
        closest = sorted(squares, key=squares.__getitem__)
        # Terms that nearly cancel can only go together, so the best of each size is tried too.
        best_of_size: dict[int, Structure] = {}
        for shorter in closest:
            best_of_size.setdefault(term_count(shorter), shorter)
        tried = [*closest[:TRIED], *list(best_of_size.values())[:TRIED]]
        return [view.guess(shorter) for shorter in dict.fromkeys(tried)]

    def _is_adequate(self, shorter: Unforced, current: Unforced, whole: Unforced) -> bool:
        """Whether the step from `current` loses little, or else all the steps from `whole` do."""
        assert shorter.fit and current.fit and whole.fit
        dropped = max(_length(current.fit) - _length(shorter.fit), 1)
        in_all = max(_length(whole.fit) - _length(shorter.fit), 1)
        moved = (shorter.fit.path - whole.fit.path)[:, self._shooting.measured]
        mean_square = np.mean((moved / self._shooting.record.scales) ** 2, axis=0).max()
        if not mean_square < MATERIAL_MOVE**2 * in_all:
            return False
        allowed_rise = _allowed_rise(whole)
        if _rise(current, shorter) < allowed_rise * dropped:
            return True
        slight_in_all = _rise(whole, shorter) < allowed_rise * in_all
        return slight_in_all and shorter.error < RISE_FACTOR * whole.error

    def _solution(self, guess: Guess) -> Unforced | None:
        laws = guess.system.laws
        if laws not in self._solutions:
            fit = fit_system(self._shooting, guess, keep_components=True, steps=FIT_STEPS)
            self._solutions[laws] = unforced(self._shooting, fit) if fit else None
        return self._solutions[laws]

    def _shorter(self, current: Unforced, whole: Unforced) -> Unforced | None:
        assert current.fit
        laws = current.fit.system.laws
        if laws not in self._guesses:
            self._guesses[laws] = self._shorter_guesses(current.fit)
        for shorter in map(self._solution, self._guesses[laws]):
            if shorter and self._is_adequate(shorter, current, whole):
                return shorter
        return None

    def _with_noise_of(self, source: Fit, plain: Fit) -> Fit | None:
        """A least-squares fit's system, fitted as those in the ranking are."""
        laws = plain.system.laws
        if laws not in self._refitted:
            guess = Guess(plain.system, plain.values, plain.path, source.noise)
            fit = fit_system(self._shooting, guess)
            admissible = fit and is_admissible(self._shooting, fit, self._search.bases)
            self._refitted[laws] = fit if admissible else None
        return self._refitted[laws]

    def _following(self, fit: Fit) -> Unforced | None:
        """Its solution if that follows the data, or else the closest of a shorter system that does.

        Needless terms can leave a system that only forcing keeps near the data. But if the forcing
        is truly random, the right system has no such solution either.
        """
        solution = self._search.solution(fit)
        if solution.error < FOLLOWS:
            return solution
        regression = regression_at(self._shooting, fit)
        if regression is None or is_randomly_forced(regression):
            return None
        shorter = filter(None, map(self._solution, self._shorter_guesses(fit)))
        closest = min(shorter, key=lambda other: other.error, default=solution)
        return closest if closest.error < FOLLOWS else None

    def _without_immaterial_terms(self, fit: Fit) -> Simplified:
        whole = self._following(fit)
        if not (whole and whole.fit):
            return Simplified(fit)
        current, worth = whole, _worth(fit, whole.fit, _rise(self._search.solution(fit), whole))
        while current.fit and (shorter := self._shorter(current, whole)):
            assert shorter.fit
            worth |= _worth(current.fit, shorter.fit, _rise(current, shorter))
            current = shorter
        refitted = self._with_noise_of(fit, current.fit) if current.fit else None
        return Simplified(refitted, worth) if refitted else Simplified(fit)

    def _without_forms(self, form: Simplified) -> Simplified:
        """The best system without forms, if it is shorter than `form` and nearly as close.

        The other terms adapt to a form, so there may be no way back from it by single steps.
        """
        search, fit = self._search, form.fit
        best = next((other for other in search.ranked() if not forms_in(other.system.laws)), None)
        if best is None:
            return form
        plain = self._without_immaterial_terms(best).fit
        whole, solution = search.solution(fit), search.solution(plain)
        if fit.noise.only_white:
            close = solution.error < min(INSTRUMENT_ERROR, TERMS_PER_FORM * whole.error)
        else:
            close = _rise(whole, solution) < _allowed_rise(whole) * (_length(fit) - _length(plain))
        follows = solution.error < FOLLOWS
        if follows and close and len(plain.system.weights) < len(fit.system.weights):
            return Simplified(plain, {**form.worth, **_worth(fit, plain, _rise(whole, solution))})
        return form

    def simplified(self, fit: Fit) -> Simplified:
        """`fit` without the terms that make no difference to its solution."""
        simplified = Simplified(fit)
        if self._search.needs_no_simplifying(fit):
            return simplified
        if not fit.noise.only_white:
            simplified = self._without_immaterial_terms(fit)
        return (
            self._without_forms(simplified) if forms_in(simplified.fit.system.laws) else simplified
        )
