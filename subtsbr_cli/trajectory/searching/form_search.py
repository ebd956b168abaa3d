"""`basis: auto`: the best polynomial is challenged, a law at a time, by other forms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.forms.families import forms_for
from subtsbr_cli.forms.form import Argument, Scope
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.terms.expression import Symbol
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.gauss_newton import Estimate, Fit, regression_at
from subtsbr_cli.trajectory.fitting.regression import Regression
from subtsbr_cli.trajectory.searching.form_screen import Challenger, Screen
from subtsbr_cli.trajectory.searching.search import CLOSE, MARGIN, WORK, Search
from subtsbr_cli.trajectory.system import INNER, SHARED, Key, Model

# Passes over the laws, and the challengers that get a full fit at each law.
PASSES, FITTED = 4, 5
# The most variables that the forms of one law read: first its own, and those that its terms hold.
MOST_ARGUMENTS = 4
# A law that leaves white noise meets forms with constants only if this many of its terms differ
# just in one variable's power, as a series does; if it has that many in all; or if a form with no
# constant would gain this much.
SERIES, LONG, HINT = 3, 5, 12.0
# Forcing in time could mimic any small drift, so it is tried only past this unexplained share.
UNEXPLAINED = 0.1
# A variable that moves by under this share of its size is a constant.
STEADY = 1e-6


def _smoothed(search: Search, fit: Fit) -> Regression | None:
    """The model linearised about the best estimate of the path."""
    found = regression_at(search.shooting, fit.model, fit)
    if found and fit.noise.causal:
        path = fit.path + found.smoothed(0 * found.change).states[:, : fit.path.shape[1]]
        return regression_at(search.shooting, fit.model, replace(fit, path=path))
    return found


def _scope(search: Search, fit: Fit, law: int, path: Floats) -> tuple[Scope, dict[str, Floats]]:
    shooting, system = search.shooting, search.shooting.system
    own, names, dynamics = system.laws[law], system.names, shooting.dynamics
    state, (order,) = names.split(own.unknown)
    held = {name for term in fit.model.supports[law] for name in own.terms[term].symbols}
    read = {name for at, term in search.candidates if at == law for name in own.terms[term].symbols}
    wanted = [name for name in own.arguments if name in read]
    wanted.sort(key=lambda name: (names.split(name)[0] != state, name not in held))
    inputs = [name for name in wanted if name in names.inputs and not system.discrete]
    rates = [names.time_derivative(name, one + 1) for name in inputs for one in range(order)]
    every = [*wanted, *rates, names.time]
    code = dynamics.tape.code([dynamics.register(Symbol(name)) for name in every], [])
    values = dict(
        zip(every, dynamics.at_nodes(code, shooting.record, path, np.zeros((1, 0))), strict=True)
    )
    ranges = {
        name: Argument(name, float(one.min()), float(one.max())) for name, one in values.items()
    }
    arguments = [ranges[name] for name in wanted if ranges[name].width > STEADY * ranges[name].size]
    rough = shooting.record.noise / shooting.record.scales
    driven = (
        not fit.noise.independent
        and (search.solution(fit).errors ** 2 - rough**2).max() > UNEXPLAINED**2
    )
    time = ranges[names.time] if driven or names.time in held else None
    scope = Scope(arguments[:MOST_ARGUMENTS], rates, time, shooting.record.step)
    return scope, {name: one[:, None] for name, one in values.items()}


def _looks_like_a_series(terms: Sequence[Term]) -> bool:
    rests = Counter(
        (name, frozenset((one, power) for one, power in term.powers.items() if one != name))
        for name in {name for term in terms for name in term.symbols}
        for term in terms
    )
    return len(terms) >= LONG or max(rests.values(), default=0) >= SERIES


def _start(search: Search, fit: Fit, law: int, one: Challenger) -> tuple[Model, Estimate] | None:
    """The challenger as a model of the system, whose terms and parameters it joins."""
    system, trial = search.shooting.system, one.trial
    own, form = system.laws[law], trial.form
    label = f"{INNER}{law}:{form.term(trial.factor, {name: name for name in form.constants})}"
    held = {name for term in one.companions for name in own.terms[term].symbols}
    # A law may hold one form twice, with other constants.
    label += "'" * sum(name.startswith(label) for name in held)
    names = {name: f"{label}:{name}" for name in form.constants}
    term = form.term(trial.factor, names)
    timed = [system.names.time in own.terms[at].symbols for at in one.companions]
    # A function of time alone would only describe the curve, and two could describe any.
    if term in own.given or (
        system.names.time in term.symbols
        and (any(timed) or not (own.known or any(own.terms[at].symbols for at in one.companions)))
    ):
        return None
    values: dict[Key, float] = dict(fit.values)
    for name, value in trial.constants(trial.place).items():
        grid = form.constants[name]
        old = system.parameters.get(names[name], Parameter(float(grid[0]), float(grid[-1])))
        system.parameters[names[name]] = Parameter(
            min(old.low, float(grid[0])), max(old.high, float(grid[-1]))
        )
        values[names[name], SHARED] = float(value)
    weights = one.companions | {own.include(term, trial.cost): one.weight}
    values.update(((law, at), weight) for at, weight in weights.items())
    return fit.model.with_support(law, tuple(sorted(weights))), Estimate(
        values, fit.path, fit.noise
    )


def _enter(search: Search, fit: Fit, law: int, found: Sequence[Challenger]) -> None:
    fitted, bar = 0, search.score(fit)
    for one in found:
        if fitted == FITTED or search.exhausted:
            break
        start = _start(search, fit, law, one)
        if start and search.scores.get(start[0], np.inf) > bar + one.gap + MARGIN:
            search.enter(*start, min(search.scores.values()))
            fitted += 1


def _challenge(search: Search, law: int) -> None:
    fit, own = search.best, search.shooting.system.laws[law]
    if (regression := _smoothed(search, fit)) is None:
        return
    scope, variables = _scope(search, fit, law, regression.at.path)
    if not scope.arguments:
        return
    candidates = [term for at, term in search.candidates if at == law]
    screen = Screen(regression, law, candidates, variables)
    forms, terms = forms_for(scope), [own.terms[term] for term in fit.model.supports[law]]
    found, gain = list[Challenger](), 0.0
    doubtful = (
        not fit.noise.independent
        or _looks_like_a_series(terms)
        or any(term >= own.size for term in fit.model.supports[law])
    )
    if not doubtful:
        found, gain = screen.challengers(
            [form for form in forms if not form.constants], own.base_cost
        )
    if doubtful or gain > HINT:
        found = screen.challengers(forms, own.base_cost)[0]
    _enter(search, fit, law, found)
    search.climb(search.best)


def challenge_with_forms(search: Search) -> None:
    laws = search.shooting.system.laws
    search.extend(WORK)
    seen: dict[int, float] = {}
    for _ in range(PASSES):
        # A large system's budget may not reach every law, so likely imitations go first.
        supports = search.best.model.supports
        for law in sorted(
            (at for at, one in enumerate(laws) if one.arguments),
            key=lambda at: not _looks_like_a_series([laws[at].terms[one] for one in supports[at]]),
        ):
            # A law is met again only once the model has become clearly better.
            if min(search.scores.values()) < seen.get(law, np.inf) - CLOSE and not search.exhausted:
                seen[law] = min(search.scores.values())
                _challenge(search, law)
