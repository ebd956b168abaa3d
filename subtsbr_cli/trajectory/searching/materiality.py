"""Terms that are significant but immaterial.

A real instrument departs from any short law, and enough data make each departure significant.
Where the errors are not white, a term must also change the solution to stay in the answer.
"""

import math
from dataclasses import replace

import numpy as np

from subtsbr_cli.trajectory.fitting.deterministic import FOLLOWS, Deterministic, deterministic_fit
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, fit_model
from subtsbr_cli.trajectory.fitting.record import PRECISION
from subtsbr_cli.trajectory.searching.linear_view import LinearView
from subtsbr_cli.trajectory.searching.search import CLOSE, Search
from subtsbr_cli.trajectory.system import Model

# A term is immaterial if without it the error rises by under this share of each state's spread,
# and the solution moves by under that share.
RISE, MOVE = 0.01, 0.03
# A form from outside the basis must do as much as this many terms.
FORM = 4
# A real instrument may depart from the true law by this share of the spread.
INSTRUMENT = 0.02
# On very exact data the error may rise only by this many times itself, or to this much.
FACTOR, EXACT = 3.0, 10 * PRECISION
# The shorter models that are tried at each step, and the steps of their fits.
TRIED, STEPS = 3, 10


def _length(search: Search, model: Model) -> int:
    return len(model.weights) + (FORM - 1) * len(search.shooting.system.forms_in(model))


def _rise(whole: Deterministic) -> float:
    """How much the error may rise for each term that goes."""
    return min(max(FACTOR * float(whole.errors.max()), EXACT), RISE)


def _shorter(search: Search, current: Deterministic, whole: Deterministic) -> Deterministic | None:
    shooting, fit = search.shooting, current.fit
    view = fit and LinearView.of(shooting, fit, search.candidates, tempered=True)
    if not (fit and view and whole.fit):
        return None
    near = (
        one.model
        for law in range(len(fit.model.supports))
        for one in view.proposals(law, fit.model)
    )
    count = len(fit.model.weights)
    shorter = sorted((one for one in near if len(one.weights) < count), key=view.squares)
    # Terms that nearly cancel can only go together, so the best of each smaller size is tried too.
    smallest = {len(one.weights): one for one in reversed(shorter)}
    for model in dict.fromkeys(
        [*shorter[:TRIED], *sorted(smallest.values(), key=view.squares)[:TRIED]]
    ):
        found = fit_model(shooting, model, view.start_for(model), fixed_kinds=True, steps=STEPS)
        if found is None:
            continue
        solution = deterministic_fit(shooting, found)
        moved = (found.path - whole.fit.path)[
            :, shooting.dynamics.measured
        ] / shooting.record.scales
        dropped, in_all = (
            max(_length(search, one.model) - _length(search, model), 1) for one in (fit, whole.fit)
        )
        slight = (solution.errors - current.errors).max() < _rise(whole) * dropped or (
            (solution.errors - whole.errors).max() < _rise(whole) * in_all
            and solution.errors.max() < FACTOR * whole.errors.max()
        )
        if slight and np.mean(moved**2, axis=0).max() < MOVE**2 * in_all:
            return solution
    return None


def _median_model(search: Search) -> Fit:
    """Where several extra terms vie for one place and none is likely, none is reported.

    That is the median probability model of Barbieri and Berger (2004).
    """
    best, least = search.best, min(search.scores.values())
    odds = {model: math.exp((least - score) / 2) for model, score in search.scores.items()}
    model = best.model
    for law, term in best.model.weights:
        if sum(odds[one] for one in odds if term in one.supports[law]) < sum(odds.values()) / 2:
            model = model.without(law, term)
    return search.fits[model] if search.scores.get(model, math.inf) < least + CLOSE else best


def _trimmed(search: Search, best: Fit) -> Fit:
    whole = current = search.solution(best)
    for _ in best.model.weights:
        if (following := _shorter(search, current, whole)) is None:
            break
        current = following
    if current is whole or current.fit is None:
        return best
    search.enter(current.fit.model, replace(current.fit, noise=best.noise))
    return search.fits.get(current.fit.model, best)


def material_part(search: Search) -> Fit:
    """The best model, without the terms that make no difference to its solution."""
    best, record, system = _median_model(search), search.shooting.record, search.shooting.system
    trusted = best.noise.trusted(record)
    if (trusted and record.ample) or not search.solution(best).errors.max() < FOLLOWS:
        return best
    best = best if trusted else _trimmed(search, best)
    polynomials = [model for model in search.scores if not system.forms_in(model)]
    if best.model in polynomials or not polynomials:
        return best
    # The other terms adapt to a form, so there may be no way back from it by single steps.
    plain = _trimmed(search, search.fits[min(polynomials, key=search.scores.__getitem__)])
    whole, errors = search.solution(best), search.solution(plain).errors
    if trusted:
        # Among so many forms, one will trace the slow errors of a short record, and leave white
        # ones.
        close = errors.max() < min(INSTRUMENT, FORM * whole.errors.max())
    else:
        close = (errors - whole.errors).max() < _rise(whole) * (
            _length(search, best.model) - len(plain.model.weights)
        )
    shorter = len(plain.model.weights) < len(best.model.weights)
    return plain if close and shorter else best
