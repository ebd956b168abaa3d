"""The search among systems: the linear view proposes, and full fits decide.

A system's score is its fit's deviance plus its cost under the prior, and depends on nothing else.
The search chooses only which systems are fitted.
"""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from subtsbr_cli.model.forms import forms_in
from subtsbr_cli.model.system import Values, WeightKey
from subtsbr_cli.selection.prior import ModelPrior
from subtsbr_cli.trajectory.fitting.gauss_newton import (
    Fit,
    Guess,
    fit_from,
    fit_system,
    loosened,
    regression_at,
    with_best_noise,
)
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.fitting.unforced import Unforced, unforced
from subtsbr_cli.trajectory.searching.admissible import is_admissible
from subtsbr_cli.trajectory.searching.library import LawBasis, Structure, with_laws, with_terms
from subtsbr_cli.trajectory.searching.linear_view import (
    LinearView,
    Proposal,
    most_terms,
    weights_of,
)

# Steps uphill from one start.
MAX_ROUNDS = 12
FITS_PER_ROUND = 10
# Scores within this of each other are worth comparing: odds of 1 in 20,000.
MARGIN = 20.0
# Scores within this are close: odds of 1 in 4.5.
CLOSE = 3.0
# Unless a fit has converged with independent errors, its view can be out by this factor.
VIEW_DOUBT = 3
# A dense system is only a place to look from, so it is fitted with this few steps.
DENSE_STEPS = 8
# Its ridge lets a law have this many times as many terms as an answer may.
DENSE_EXCESS = 1.5
# The work that a search may do, which is some seconds' worth.
WORK = 6e6
# Work after which the search says that it is still going.
PROGRESS_WORK = 2e6
# A solution within this share of the data's scale leaves too little for a further term to matter...
NEAR = 0.01
# ...so such a term is fitted only if it explains this share of the residuals.
WORTH_FITTING = 0.3


class Scored(NamedTuple):
    score: float
    values: Values


class Search:
    def __init__(
        self,
        shooting: Shooting,
        bases: Sequence[LawBasis],
        prior: ModelPrior,
        candidates: Sequence[WeightKey],
        work: float = WORK,
    ) -> None:
        self.shooting = shooting
        self.bases = bases
        self.prior = prior
        self.candidates = candidates
        """Those of the `bases` that a linear view has room for."""
        self.fits: dict[Structure, Fit] = {}
        self.scores: dict[Structure, float] = {}
        self.foreseen: dict[Structure, Scored] = {}
        """Systems that add weak terms to a fitted one. The view is exact enough to score them."""
        self._attempts = Counter[Structure]()
        self._climbed_from: dict[Structure, float] = {}
        self._solutions: dict[Structure, tuple[Fit, Unforced]] = {}
        self._deadline = shooting.workspace.work + work
        self._announced = shooting.workspace.work

    @property
    def exhausted(self) -> bool:
        return self.shooting.workspace.work > self._deadline

    def allow(self, work: float) -> None:
        """Leave at least this much work to be done."""
        self._deadline = max(self._deadline, self.shooting.workspace.work + work)

    @property
    def best(self) -> Fit:
        return self.fits[min(self.scores, key=self.scores.__getitem__)]

    @property
    def best_score(self) -> float:
        return min(self.scores.values(), default=math.inf)

    def ranked(self) -> list[Fit]:
        return [self.fits[laws] for laws in sorted(self.scores, key=self.scores.__getitem__)]

    def score(self, fit: Fit) -> float:
        if not is_admissible(self.shooting, fit, self.bases):
            return math.inf
        return fit.deviance + self.prior.cost(fit.system.laws)

    def add(self, fit: Fit) -> None:
        laws, score = fit.system.laws, self.score(fit)
        if score < self.scores.get(laws, math.inf):
            self.fits[laws] = fit
            self.scores[laws] = score

    def enter(self, guess: Guess, bar: float = math.inf) -> Fit | None:
        """Fit a system, giving up once it cannot come near the score `bar`."""
        laws, work = guess.system.laws, self.shooting.workspace.work
        self._attempts[laws] += 1
        if work > self._announced + PROGRESS_WORK:
            self._announced = work
            logging.getLogger("subtsbr").info(
                "Still searching: %d models have been solved.", len(self._attempts)
            )
        fit = fit_system(self.shooting, guess, hopeless=bar + MARGIN - self.prior.cost(laws))
        if fit:
            self.add(fit)
        return fit

    def solution(self, fit: Fit) -> Unforced:
        source, solution = self._solutions.get(fit.system.laws, (None, None))
        if solution is None or source is not fit:
            solution = unforced(self.shooting, fit)
            self._solutions[fit.system.laws] = fit, solution
        return solution

    def follows_closely(self, fit: Fit) -> bool:
        """Whether errors that are not white leave too little for any further term to matter."""
        if fit.noise.independent or not self.shooting.record.ample:
            return False
        # Forcing lets the path come closer than the solution can, so that is a cheap first test.
        return bool(self.shooting.errors(fit.path).max() < NEAR) and self.solution(fit).error < NEAR

    def needs_no_simplifying(self, fit: Fit) -> bool:
        """Whether its errors are shown to be independent, so that significant terms are real.

        Among so many forms, one will trace a short record's slow errors and leave white ones.
        """
        record = self.shooting.record
        if forms_in(fit.system.laws) and not record.ample:
            return False
        return fit.noise.shown_independent(record)

    def changes_to(self, view: LinearView, laws: Structure, place: int) -> list[Proposal]:
        return view.proposals(laws, place, self.bases[place], self.prior)

    def _proposals(self, view: LinearView, laws: Structure) -> list[Proposal]:
        """First the best change to every law at once, and then changes to one, best first."""
        by_law = [self.changes_to(view, laws, place) for place in range(len(laws))]
        joint, gap = list(laws), 0.0
        for place, proposals in enumerate(by_law):
            if proposals and proposals[0].gap < 0:
                joint[place] = proposals[0].laws[place]
                gap += proposals[0].gap
        single = [proposal for proposals in by_law for proposal in proposals]
        every = [Proposal(tuple(joint), gap), *sorted(single, key=lambda proposal: proposal.gap)]
        distinct = {proposal.laws: proposal for proposal in every if proposal.laws != laws}
        return list(distinct.values())

    def _worth_an_attempt(self, proposal: Proposal, own_score: float) -> bool:
        """A system that was fitted from elsewhere may have stuck there, so it gets a second try."""
        attempts = self._attempts[proposal.laws]
        stuck = self.scores.get(proposal.laws, math.inf) > own_score + proposal.gap + MARGIN
        return not self.exhausted and (
            attempts == 0 or (attempts == 1 and stuck and proposal.gap < CLOSE)
        )

    def _foresee(self, view: LinearView, fit: Fit, laws: Structure) -> bool:
        """Score a longer system from the view of `fit`. False if it comes too close for that."""
        score = fit.deviance + view.deviance_change(weights_of(laws)) + self.prior.cost(laws)
        if score < self.scores.get(fit.system.laws, math.inf) + CLOSE:
            return False
        if laws not in self.foreseen or score < self.foreseen[laws].score:
            self.foreseen[laws] = Scored(score, view.guess(laws).values)
        return True

    def _promising(self, view: LinearView, fit: Fit) -> Iterator[Proposal]:
        """The proposals that only a full fit can judge."""
        exact = fit.noise.independent and fit.converged
        reach = MARGIN if exact else VIEW_DOUBT * MARGIN
        foreseeable = fit.converged and self.needs_no_simplifying(fit)
        slight = math.inf
        if self.follows_closely(fit):
            slight = -WORTH_FITTING * len(self.shooting.record.reading_states)
        for proposal in self._proposals(view, fit.system.laws):
            if proposal.gap > reach:
                return
            longer = set(fit.system.weights) < set(weights_of(proposal.laws))
            if longer and proposal.gap > slight:
                continue
            if not (longer and foreseeable and self._foresee(view, fit, proposal.laws)):
                yield proposal

    def _step(self, fit: Fit) -> Fit | None:
        """A better system near `fit`, if there is one."""
        view = LinearView.of(self.shooting, fit, self.candidates)
        if view is None:
            return None
        own_score = least = self.score(fit)
        better, fitted = None, 0
        for proposal in self._promising(view, fit):
            if self._worth_an_attempt(proposal, own_score):
                self.enter(replace(view.guess(proposal.laws), noise=fit.noise), least)
                fitted += 1
            if self.scores.get(proposal.laws, math.inf) < least:
                better, least = self.fits[proposal.laws], self.scores[proposal.laws]
            if fitted == FITS_PER_ROUND or least < own_score - MARGIN:
                break
        return better

    def _with_best_noise(self, fit: Fit) -> Fit:
        fit = with_best_noise(self.shooting, fit)
        self.add(fit)
        return self.fits.get(fit.system.laws, fit)

    def climb(self, fit: Fit | None) -> None:
        """Go from `fit` to better systems until none is near."""
        for _ in range(MAX_ROUNDS):
            if fit is None or self.exhausted:
                return
            laws = fit.system.laws
            if laws in self._climbed_from and self._climbed_from[laws] <= self.score(fit) + CLOSE:
                return
            if fit.noise.independent:
                fit = self._with_best_noise(fit)
            self._climbed_from[laws] = self.score(fit)
            following = self._step(fit) if self.candidates else None
            leads = laws in self.fits and fit is self.best
            if following is None and leads and not fit.noise.independent:
                following = self._with_best_noise(fit)
            fit = following

    def climb_from_dense(self, weights: Iterable[WeightKey], start: Guess) -> None:
        """Start from the best system that can be seen from a ridge fit with all these weights."""
        shooting, laws, values = self.shooting, self.shooting.system.laws, dict(start.values)
        for key in weights:
            laws = with_terms(laws, key.law, (*laws[key.law].terms, key.term))
            values[key] = 0.0
        longest = max(len(law.terms) for law in laws)
        if self.exhausted or longest > DENSE_EXCESS * most_terms(shooting.record):
            return
        guess = Guess(with_laws(shooting.system, laws), values, start.path, start.noise)
        first = regression_at(shooting, loosened(shooting, guess), shrinks=True)
        if first is None:
            return
        dense = fit_from(first, steps=DENSE_STEPS, keep_components=True)
        view = LinearView.of(shooting, dense, self.candidates)
        if view is None:
            return
        for place in range(len(laws)):
            proposals = self.changes_to(view, laws, place)
            laws = proposals[0].laws if proposals else laws
        # With parameters, the same terms may reach another optimum from this start.
        if laws not in self._climbed_from or shooting.system.parameters:
            sparse = view.guess(laws)
            self.climb(self.enter(sparse) or self.enter(loosened(shooting, sparse)))
