"""The search for the best model: the linear view proposes, and full fits decide."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.trajectory.fitting.deterministic import (
    FOLLOWS,
    Deterministic,
    deterministic_fit,
    path_errors,
)
from subtsbr_cli.trajectory.fitting.gauss_newton import (
    Estimate,
    Fit,
    fit_from,
    fit_model,
    loosened,
    regression_at,
    with_best_noise,
)
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.linear_view import LinearView, Proposal, most_terms
from subtsbr_cli.trajectory.searching.poles import has_pole
from subtsbr_cli.trajectory.system import Key, Model, Values

# Steps uphill from one start, and full fits at each.
MAX_ROUNDS, FITS_PER_ROUND = 12, 10
# Scores within this of each other are worth comparing, and within that are close.
MARGIN, CLOSE = 20.0, 3.0
# A dense model is only a place to look from, so it is fitted with this few steps.
DENSE_STEPS = 8
# The work that a search may do, which is some seconds' worth, and the share kept for its last part.
WORK, RESERVE = 6e6, 0.25
# A term in a product of variables costs this much less for each further law that holds it, since
# what one state loses another often gains.
SHARED_TERM = 3.0
# In a short record with correlated errors the likelihood claims too much, so terms cost up to twice
# as much. Noise that is merely uneven adds this share of that.
UNEVEN = 0.3
# Scores also count how far a model's solution lies from the data, as this many measurements would,
# between these shares of the spread. Forcing and drift could otherwise excuse any misfit.
DISCREPANCY_WEIGHT, NEAR, FAR = 8.0, 0.01, 0.7
# Beside a model that follows that near, a term must explain this share of the residuals to be
# fitted.
SLIGHT = 0.3
# A state is all noise if even its fitted path leaves this share of its spread.
ALL_NOISE = 0.93
# Models whose solutions are examined for that, of those that were fitted without.
EXAMINED = 8
# Work after which the search says that it is still going.
PROGRESS = 2e6


class Search:
    def __init__(
        self, shooting: Shooting, candidates: Sequence[tuple[int, int]], work: float = WORK
    ) -> None:
        self.shooting, self.candidates = shooting, candidates
        self.fits: dict[Model, Fit] = {}
        self.scores: dict[Model, float] = {}
        self.glimpsed: dict[Model, tuple[float, Values]] = {}
        """Models with one weak term more than a fitted one, for which the linear view is exact."""
        self._attempts: dict[Model, int] = {}
        self._left: dict[Model, float] = {}
        self._deadline, self._announced = shooting.dynamics.work + work, shooting.dynamics.work
        self._caution = 1.0
        self._solutions: dict[Model, Deterministic] = {}
        self._weighs_solutions = False

    @property
    def exhausted(self) -> bool:
        return self.shooting.dynamics.work > self._deadline

    def extend(self, work: float) -> None:
        """Leave at least this much work to be done."""
        self._deadline = max(self._deadline, self.shooting.dynamics.work + work)

    def penalty(self, model: Model) -> float:
        laws = self.shooting.system.laws
        products = [
            one for law, term in model.weights if len((one := laws[law].terms[term]).factors) > 1
        ]
        total = -SHARED_TERM * (len(products) - len(set(products))) + sum(
            Scoring(self.shooting.record.readings, 0.0, np.array(law.costs)).penalty(support)
            + (law.costs[left] - min(law.costs) if left >= 0 else 0.0)
            for law, support, left in zip(laws, *model, strict=True)
        )
        return self._caution * total

    def _reads_noise(self, fit: Fit) -> bool:
        """Whether a term reads a state that is all noise. Its path is free to mimic anything."""
        system, errors = self.shooting.system, path_errors(self.shooting, fit.path)
        free = {
            name for name, error in zip(system.measured, errors, strict=True) if error > ALL_NOISE
        }
        return any(
            free.intersection(system.laws[law].terms[term].symbols)
            for law, term in fit.model.weights
        )

    def score(self, fit: Fit | None) -> float:
        if fit is None or has_pole(self.shooting, fit) or self._reads_noise(fit):
            return math.inf
        laws = self.shooting.system.laws
        small = any(
            abs(fit.values[law, term]) < (laws[law].threshold or 0)
            for law, term in fit.model.weights
        )
        return (
            math.inf if small else fit.deviance + self.penalty(fit.model) + self._discrepancy(fit)
        )

    def solution(self, fit: Fit) -> Deterministic:
        found = self._solutions.get(fit.model)
        if found is None or (
            found.source is not fit and (fit.noise.plain or found.errors.max() > FAR)
        ):
            found = self._solutions[fit.model] = deterministic_fit(self.shooting, fit)
        return found

    def follows_closely(self, fit: Fit) -> bool:
        """Whether errors that are not white leave too little for any further term to matter."""
        if fit.noise.independent or not self.shooting.record.ample:
            return False
        # Forcing lets the path come closer than the solution can, so that is a cheap first test.
        near = path_errors(self.shooting, fit.path).max() < NEAR
        return bool(near and self.solution(fit).errors.max() < NEAR)

    def _discrepancy(self, fit: Fit) -> float:
        if not self._weighs_solutions:
            return 0.0
        errors = np.minimum(self.solution(fit).errors, FAR)
        return DISCREPANCY_WEIGHT * float(np.log(1 + (errors / NEAR) ** 2).mean())

    def weigh_solutions(self) -> None:
        """From now on, count how closely each model follows the data without forcing or drift."""
        ranked = sorted(self.fits.values(), key=lambda fit: self.scores[fit.model])
        if ranked[0].noise.trusted(self.shooting.record) and self.scores[
            ranked[0].model
        ] + MARGIN < min(
            (self.scores[fit.model] for fit in ranked if not fit.noise.independent),
            default=math.inf,
        ):
            return
        self._weighs_solutions, self._left, self.fits, self.scores = True, {}, {}, {}
        self.extend(RESERVE * WORK)
        if (
            not ranked[0].noise.trusted(self.shooting.record)
            and self.solution(ranked[0]).errors.max() < FAR
        ):
            self._caution += self.shooting.record.shortness * (
                UNEVEN if ranked[0].noise.independent else 1
            )
        polynomials = [fit for fit in ranked if not self.shooting.system.forms_in(fit.model)]
        examined = {fit.model for fit in ranked[:EXAMINED] + polynomials[:EXAMINED]}
        for fit in ranked:
            if fit.model in examined or fit.noise.independent:
                self.add(fit)
            else:
                self._attempts.pop(fit.model, None)
        self.glimpsed = {}
        self.climb(self.best)
        self._rule_out_none()

    def _rule_out_none(self) -> None:
        """A state's changes are not all put down to chance while some law follows most of them."""
        least = np.min([self.solution(fit).errors for fit in self.fits.values()], axis=0)
        system = self.shooting.system
        states = [system.names.split(law.unknown)[0] for law in system.laws]
        followed = [
            states.index(name)
            for name, error in zip(system.measured, least, strict=True)
            if error < FOLLOWS
        ]
        kept = {
            model: score
            for model, score in self.scores.items()
            if self.fits[model].noise.independent
            or self.solution(self.fits[model]).errors.max() < FAR
            or all(model.supports[law] for law in followed)
        }
        self.scores = kept or self.scores
        self.fits = {model: self.fits[model] for model in self.scores}

    def add(self, fit: Fit | None) -> None:
        if fit and (score := self.score(fit)) < self.scores.get(fit.model, math.inf):
            self.fits[fit.model], self.scores[fit.model] = fit, score

    @property
    def best(self) -> Fit:
        return self.fits[min(self.scores, key=self.scores.__getitem__)]

    def enter(self, model: Model, start: Estimate, bar: float = math.inf) -> Fit | None:
        """Fit `model`, giving up once it cannot come near the score `bar`."""
        self._attempts[model] = self._attempts.get(model, 0) + 1
        if self.shooting.dynamics.work > self._announced + PROGRESS:
            self._announced, done = self.shooting.dynamics.work, len(self._attempts)
            logging.getLogger("subtsbr").info("Still searching: %d models have been solved.", done)
        fit = fit_model(self.shooting, model, start, hopeless=bar + MARGIN - self.penalty(model))
        self.add(fit)
        return fit

    def _proposals(self, view: LinearView) -> list[Proposal]:
        own = view.fit.model
        by_law = [view.proposals(law, own) for law in range(len(own.supports))]
        joint, gap = own, 0.0
        for law, found in enumerate(by_law):
            if found and found[0].gap < 0:
                joint, gap = (
                    joint.with_support(law, found[0].model.supports[law]),
                    gap + found[0].gap,
                )
        every = [
            Proposal(joint, gap),
            *sorted((one for found in by_law for one in found), key=lambda one: one.gap),
        ]
        return list({one.model: one for one in every if one.model != own}.values())

    def _step(self, fit: Fit) -> Fit | None:
        """A better model near `fit`, if there is one."""
        view = LinearView.of(self.shooting, fit, self.candidates) if self.candidates else None
        if view is None:
            return None
        own = least = self.score(fit)
        exact, better, fitted = fit.noise.independent and fit.converged, None, 0
        close = self.follows_closely(fit)
        proposals = [(one, view) for one in self._proposals(view)]
        solved = (
            self.solution(fit).fit if self._weighs_solutions and not fit.noise.independent else None
        )
        if solved and (
            other := LinearView.of(self.shooting, solved, self.candidates, tempered=True)
        ):
            proposals[:0] = [
                (one, other)
                for one in self._proposals(other)[: FITS_PER_ROUND // 2]
                if one.gap < CLOSE
            ]
        for one, view in proposals:
            longer = set(fit.model.weights) < set(one.model.weights)
            if (
                one.gap > MARGIN * (1 if exact else 3)
                or fitted == FITS_PER_ROUND
                or least < own - MARGIN
            ):
                break
            slight = close and one.gap > -SLIGHT * len(self.shooting.record.places[0])
            if longer and (slight or (exact and one.gap > CLOSE)):
                self.glimpsed[one.model] = (
                    own + max(one.gap, 2 * CLOSE if slight else CLOSE),
                    view.start_for(one.model).values,
                )
                continue
            # A model that was fitted from elsewhere may have stuck there.
            short = self.scores.get(one.model, math.inf) > own + one.gap + MARGIN
            attempts = self._attempts.get(one.model, 0)
            if not self.exhausted and (
                not attempts or (attempts == 1 and short and one.gap < CLOSE)
            ):
                self.enter(one.model, replace(view.start_for(one.model), noise=fit.noise), least)
                fitted += 1
            if self.scores.get(one.model, math.inf) < least:
                better, least = self.fits[one.model], self.scores[one.model]
        return better

    def _with_best_noise(self, fit: Fit) -> Fit:
        fit = with_best_noise(self.shooting, fit)
        self.add(fit)
        return self.fits.get(fit.model, fit)

    def climb(self, fit: Fit | None) -> None:
        """Go from `fit` to better models until none is near."""
        for _ in range(MAX_ROUNDS):
            if (
                fit is None
                or self.exhausted
                or self._left.get(fit.model, math.inf) < self.score(fit) + CLOSE
            ):
                return
            if fit.noise.independent:
                fit = self._with_best_noise(fit)
            self._left[fit.model] = min(self.score(fit), 1e300)
            following = self._step(fit)
            if (
                following is None
                and not fit.noise.independent
                and fit is self.fits.get(fit.model) is self.best
            ):
                following = self._with_best_noise(fit)
            fit = following

    def climb_from_dense(self, weights: Iterable[tuple[int, int]], start: Estimate) -> None:
        """Start from the best model that can be seen from a ridge fit of all these terms."""
        shooting, model = self.shooting, self.shooting.system.empty
        for law, term in weights:
            model = model.with_support(law, (*model.supports[law], term))
        if self.exhausted or max(map(len, model.supports)) > 1.5 * most_terms(shooting):
            return
        values: dict[Key, float] = dict(start.values)
        values.update((weight, 0.0) for weight in model.weights)
        first = regression_at(
            shooting,
            model,
            loosened(shooting, Estimate(values, start.path, start.noise)),
            shrinks=True,
        )
        dense = first and fit_from(first, steps=DENSE_STEPS, fixed_kinds=True)
        view = dense and LinearView.of(shooting, dense, self.candidates)
        if not (dense and view):
            return
        for law in range(len(model.supports)):
            model = next((one.model for one in view.proposals(law, model)), model)
        sparse = view.start_for(model)
        # From a worse start, this model may have stuck far short of the dense one.
        stuck = (
            self.scores.get(model, math.inf) > dense.deviance + self.penalty(dense.model) + MARGIN
        )
        if model in self._left and not (stuck or shooting.system.parameters):
            return
        self.climb(self.enter(model, sparse) or self.enter(model, loosened(shooting, sparse)))
