"""`basis: auto`: the best polynomial is challenged, a law at a time, by other forms."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.forms.families import forms_for
from subtsbr_cli.forms.form import Argument, Scope
from subtsbr_cli.model.forms import FormTerm, forms_in
from subtsbr_cli.model.system import Key, Parameter, ParameterKey, WeightKey
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, Guess, regression_at
from subtsbr_cli.trajectory.fitting.regression import Regression
from subtsbr_cli.trajectory.searching.form_screen import Challenger, FormTrial, Screen
from subtsbr_cli.trajectory.searching.library import with_laws, with_terms
from subtsbr_cli.trajectory.searching.search import CLOSE, MARGIN, WORK, Search

MAX_PASSES = 4
# The challengers that get a full fit, at each law in each pass.
FITTED = 5
# The most variables that the forms of one law read: first its own, and those that its terms hold.
MOST_ARGUMENTS = 4
# A law looks like a series if this many of its terms differ just in one variable's power...
SERIES_TERMS = 3
# ...or if it has this many in all.
LONG_LAW = 5
# Any other law that leaves white noise meets forms with constants only if one with no constant
# would lower the deviance by this much.
HINT_GAIN = 12.0
# Forcing in time could mimic any small drift, so it is tried only past this unexplained share.
UNEXPLAINED = 0.1
# A variable that moves by under this share of its size is a constant.
STEADY = 1e-6


def _about_smoothed_path(search: Search, fit: Fit) -> Regression | None:
    regression = regression_at(search.shooting, fit)
    if regression and fit.noise.causal:
        return regression_at(search.shooting, replace(fit, path=regression.smoothed_path()))
    return regression


def _names_in(terms: Sequence[Term]) -> set[str]:
    return {name for term in terms for name in term.symbols}


def _looks_driven(search: Search, fit: Fit) -> bool:
    """Whether so much is unexplained that something unrecorded may drive the system."""
    if fit.noise.independent:
        return False
    noise = search.shooting.record.noise / search.shooting.record.scales
    return bool((search.solution(fit).errors ** 2 - noise**2).max() > UNEXPLAINED**2)


def _scope(
    search: Search, fit: Fit, place: int, candidates: Sequence[Term], path: Floats
) -> tuple[Scope, dict[str, Floats]]:
    """What a law's forms may read, and the values of that along `path`, each (nodes, 1)."""
    law, names = fit.system.laws[place], fit.system.names
    state, (order,) = names.split(law.unknown)
    held, readable = _names_in(law.terms), _names_in(candidates)
    wanted = [name for name in search.bases[place].arguments if name in readable]
    wanted.sort(key=lambda name: (names.split(name)[0] != state, name not in held))
    inputs = [] if names.discrete else [name for name in wanted if name in names.inputs]
    rates = [names.time_derivative(name, k + 1) for name in inputs for k in range(order)]
    every = [*wanted, *rates, names.time]
    along = search.shooting.terms_along([Term.of(name) for name in every], {}, path)
    values = dict(zip(every, along[:, :, None], strict=True))

    def argument(name: str) -> Argument:
        return Argument(name, float(values[name].min()), float(values[name].max()))

    varying = [arg for arg in map(argument, wanted) if arg.width > STEADY * arg.size]
    time = argument(names.time) if _looks_driven(search, fit) else None
    return Scope(varying[:MOST_ARGUMENTS], rates, time, search.shooting.record.step), values


def _looks_like_a_series(terms: Sequence[Term]) -> bool:
    cofactors = Counter(
        (name, frozenset(pair for pair in term.powers.items() if pair[0] != name))
        for name in _names_in(terms)
        for term in terms
    )
    return len(terms) >= LONG_LAW or max(cofactors.values(), default=0) >= SERIES_TERMS


def _form_term(
    trial: FormTrial, place: int, companions: Sequence[Term]
) -> tuple[FormTerm, dict[Key, float]]:
    """With its constants' values. Their names are its own, and no user could write them."""
    form = trial.form
    label = f"#{place}:{form.term(trial.factor, {name: name for name in form.constants})}"
    # A law may hold one form twice, with other constants.
    while any(name.startswith(f"{label}:") for name in _names_in(companions)):
        label += "'"
    names = {name: f"{label}:{name}" for name in form.constants}
    term = form.term(trial.factor, names)
    grids = {names[name]: grid.tolist() for name, grid in form.constants.items()}
    bounds = {
        name: Parameter(grids[name][0], grids[name][-1]) for name in term.symbols if name in grids
    }
    values = trial.constants(trial.position)
    return (
        FormTerm(term.factors, form.terms, trial.complexity, bounds),
        {ParameterKey(names[name]): float(value) for name, value in values.items()},
    )


def _only_describes(term: Term, companions: Sequence[Term], known: bool, time: str) -> bool:
    """A function of time alone would only describe the curve, and two could describe any."""
    read = _names_in(companions)
    return time in term.symbols and (time in read or not (known or read))


def _guess(search: Search, fit: Fit, place: int, challenger: Challenger) -> Guess | None:
    law, basis, trial = fit.system.laws[place], search.bases[place], challenger.trial
    companions = list(challenger.companions)
    form, constants = _form_term(trial, place, companions)
    time = fit.system.names.time
    if form in basis.barred or _only_describes(form, companions, law.known is not None, time):
        return None
    values = {**fit.values, **constants}
    # A form that the user put in the basis is an ordinary term.
    term = Term(form.factors) if form in basis.complexities else form
    weights = {**challenger.companions, term: challenger.weight}
    values.update((WeightKey(place, term), weight) for term, weight in weights.items())
    laws = with_terms(fit.system.laws, place, basis.in_order(weights))
    return Guess(with_laws(search.shooting.system, laws), values, fit.path, fit.noise)


def _challengers(search: Search, fit: Fit, place: int) -> list[Challenger]:
    regression = _about_smoothed_path(search, fit)
    if regression is None:
        return []
    candidates = [key.term for key in search.candidates if key.law == place]
    scope, variables = _scope(search, fit, place, candidates, regression.linearised.path)
    if not scope.arguments:
        return []
    screen = Screen(regression, place, candidates, search.prior, variables)
    forms, law = forms_for(scope), fit.system.laws[place]
    if fit.noise.independent and not (_looks_like_a_series(law.terms) or forms_in([law])):
        challengers, gain = screen.challengers([form for form in forms if not form.constants])
        if gain <= HINT_GAIN:
            return challengers
    return screen.challengers(forms)[0]


def _challenge(search: Search, place: int) -> None:
    fit, own_score, fitted = search.best, search.best_score, 0
    for challenger in _challengers(search, fit, place):
        if fitted == FITTED or search.exhausted:
            break
        guess = _guess(search, fit, place, challenger)
        expected = own_score + challenger.gap
        if guess and search.scores.get(guess.system.laws, math.inf) > expected + MARGIN:
            search.enter(guess, search.best_score)
            fitted += 1
    search.climb(search.best)


def challenge_with_forms(search: Search) -> None:
    search.allow(WORK)
    places = [place for place, basis in enumerate(search.bases) if basis.arguments]
    challenged_at = np.full(len(search.bases), np.inf)
    for _ in range(MAX_PASSES):
        # A large system's budget may not reach every law, so likely imitations go first.
        laws = search.best.system.laws
        for place in sorted(places, key=lambda place: not _looks_like_a_series(laws[place].terms)):
            # A law is met again only once the system has become clearly better.
            if search.best_score < challenged_at[place] - CLOSE and not search.exhausted:
                challenged_at[place] = search.best_score
                _challenge(search, place)
