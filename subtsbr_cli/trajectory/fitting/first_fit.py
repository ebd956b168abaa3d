"""The first fit, and what it shows of the data: how inputs were held, and the outliers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from subtsbr_cli.model.system import ParameterKey
from subtsbr_cli.trajectory.fitting.gauss_newton import (
    Fit,
    Guess,
    fit_system,
    loosened,
    with_best_noise,
)
from subtsbr_cli.trajectory.fitting.outlying_readings import without_outliers
from subtsbr_cli.trajectory.fitting.record import PRECISION
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# A fit leaves only noise if that is at most this many times what the data's differences show.
ONLY_NOISE = 1.3
# A right system that starts from a good proposal converges in this many steps on ample data...
QUICK_STEPS = 6
# ...and in this many on a short record.
QUICK_STEPS_IF_SHORT = 18
# Data with less noise than this share of their size come from a solver...
NOISELESS = 3 * PRECISION
# ...whose own errors add up to about this share. The error bars must allow for them.
SOLVER_DRIFT = 20 * PRECISION
# Another interpolation of the inputs must lower the deviance by this much.
CLEARLY_BETTER = 10.0
# Among up to this many parameters, each pair is tried the other way round.
MOST_EXCHANGED = 4


@dataclass(frozen=True)
class FirstFit:
    shooting: Shooting
    starts: Sequence[Guess]
    fits: Sequence[Fit]
    """From each start that could be solved, best first."""
    judged: bool = False
    """Whether the best fit was found to agree with the outliers."""


def leaves_only_noise(shooting: Shooting, fit: Fit) -> bool:
    if not (fit.converged and fit.noise.independent):
        return False
    record = shooting.record
    stds = np.sqrt(fit.noise.white[shooting.measured])
    return bool((stds <= ONLY_NOISE * record.noise + 10 * PRECISION * record.scales).all())


def _best_first(fits: Iterable[Fit | None]) -> list[Fit]:
    return sorted(filter(None, fits), key=lambda fit: fit.deviance)


def _fit(shooting: Shooting, start: Guess) -> Fit | None:
    """A right system converges at once under white noise. Any other needs forcing."""
    ample = shooting.record.ample
    quick = fit_system(shooting, start, steps=QUICK_STEPS if ample else QUICK_STEPS_IF_SHORT)
    if quick and ample and leaves_only_noise(shooting, quick):
        return quick
    return next(iter(_best_first([quick, fit_system(shooting, loosened(shooting, start))])), None)


def _with_best_interpolation(shooting: Shooting, fit: Fit) -> tuple[Shooting, Fit]:
    """An input's samples do not always show whether it was held between them. The fit does."""
    natural, variables = shooting.record.sampled.inputs, shooting.system.variables
    for way in ("hold", "linear"):
        inputs = tuple(
            entry if entry.name in variables else entry._replace(interpolation=way)
            for entry in natural
        )
        if inputs != natural:
            trial = shooting.with_inputs(inputs)
            other = fit_system(trial, fit, hopeless=fit.deviance)
            if other and other.deviance < fit.deviance - CLEARLY_BETTER:
                shooting, fit = trial, other
    return shooting, fit


def _exchanged(shooting: Shooting, best: Fit) -> Iterator[Fit]:
    """Fits with two parameters swapped. Two rates about a hidden state often fit either way."""
    parameters = best.system.parameters
    shared = [ParameterKey(name) for name in parameters if not parameters[name].per_run]
    if len(shared) > MOST_EXCHANGED:
        return
    for first, second in combinations(shared, 2):
        swapped = {first: best.values[second], second: best.values[first]}
        bounds = {key: parameters[key.name] for key in swapped}
        if all(bounds[key].low < value < bounds[key].high for key, value in swapped.items()):
            values = dict(best.values)
            values.update(swapped.items())
            hopeless = best.deviance + CLEARLY_BETTER
            fit = fit_system(shooting, replace(best, values=values), hopeless=hopeless)
            if fit and fit.converged:
                # A tie goes to the fit that came first.
                yield replace(fit, deviance=fit.deviance + 1)


def first_fit(shooting: Shooting, starts: Sequence[Guess]) -> FirstFit:
    fits = _best_first(_fit(shooting, start) for start in starts)
    if not fits:
        return FirstFit(shooting, starts, ())
    original = shooting
    if shooting.system.names.hidden:
        fits = _best_first([*fits, *_exchanged(shooting, fits[0])])
        shooting = shooting.sized_by(fits[0].path)
    fit = fits[0]
    if fit.noise.only_white and (fit.noise.white < (NOISELESS * shooting.sizes) ** 2).all():
        shooting = replace(shooting, slack=SOLVER_DRIFT)
    if not leaves_only_noise(shooting, fit):
        if not shooting.system.discrete:
            shooting, fit = _with_best_interpolation(shooting, fit)
        if shooting.fixed:
            fit = with_best_noise(shooting, fit)
    judged = shooting.fixed or leaves_only_noise(shooting, fit)
    if judged:
        shooting = without_outliers(shooting, fit)
    fits = [fit, *fits[1:]]
    if shooting is original:
        return FirstFit(shooting, starts, fits, judged)
    return FirstFit(shooting, starts, _best_first(fit_system(shooting, old) for old in fits))
