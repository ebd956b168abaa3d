"""The first fit, and what it shows of the data: exactness, how inputs were held, and outliers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from subtsbr_cli.terms.expression import Symbol
from subtsbr_cli.trajectory.fitting.gauss_newton import (
    Estimate,
    Fit,
    fit_model,
    loosened,
    with_best_noise,
)
from subtsbr_cli.trajectory.fitting.noise_model import WHITE, NoiseModel
from subtsbr_cli.trajectory.fitting.outliers import without_outliers
from subtsbr_cli.trajectory.fitting.record import PRECISION, Signals
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path
from subtsbr_cli.trajectory.system import SHARED, Key, Model, Values

# A fit leaves only noise if that is at most this many times what the data's differences show.
ONLY_NOISE = 1.3
# A right model that starts from a good proposal settles in this many steps.
QUICK_STEPS = 6
# Data with less noise than this come from a solver, whose own errors add up to about that much.
NOISELESS, SOLVER_DRIFT = 3 * PRECISION, 20 * PRECISION
# Another interpolation of the inputs must raise twice the log likelihood by this much.
BETTER_INPUTS = 10.0
# Among up to this many parameters, each pair is tried the other way round.
EXCHANGED = 4


@dataclass(frozen=True)
class Opening:
    shooting: Shooting
    starts: Sequence[Estimate]
    fits: Sequence[Fit]
    """Of the first model from each start, best first."""
    sizes: dict[str, float]
    """The likely size of each parameter."""
    judged: bool = False
    """Whether the best fit was found to agree with the outliers."""


def leaves_only_noise(shooting: Shooting, fit: Fit | None) -> bool:
    if fit is None or not (fit.converged and fit.noise.independent):
        return False
    record = shooting.record
    found = np.sqrt(fit.noise.levels[WHITE, shooting.dynamics.measured])
    return bool((found <= ONLY_NOISE * record.noise + 10 * PRECISION * record.scales).all())


def _fit(shooting: Shooting, model: Model, start: Estimate) -> Fit | None:
    """A right model converges at once under white noise. Any other needs forcing."""
    quick = fit_model(
        shooting, model, start, steps=QUICK_STEPS if shooting.record.ample else 3 * QUICK_STEPS
    )
    if quick and shooting.record.ample and leaves_only_noise(shooting, quick):
        return quick
    fits = filter(None, (quick, fit_model(shooting, model, loosened(shooting, start))))
    return min(fits, key=lambda fit: fit.deviance, default=None)


def _with_best_inputs(
    shooting: Shooting, fit: Fit, others: Sequence[Signals]
) -> tuple[Shooting, Fit]:
    for signals in others:
        trial = replace(shooting, record=replace(shooting.record, signals=signals))
        found = fit_model(trial, fit.model, fit, hopeless=fit.deviance)
        if found and found.deviance < fit.deviance - BETTER_INPUTS:
            shooting, fit = trial, found
    return shooting, fit


def _bound_lags(shooting: Shooting, least: float) -> None:
    """A state and its very recent past give its own slope, and so would pass for any law."""
    system = shooting.system
    for term in (term for law in system.laws for term in law.terms):
        for name, lag in term.delays:
            if (
                name in system.variables
                and isinstance(lag, Symbol)
                and lag.name in system.parameters
            ):
                own = system.parameters[lag.name]
                system.parameters[lag.name] = replace(own, low=own.low or min(least, own.high / 2))


def _exchanged(shooting: Shooting, best: Fit) -> Iterator[Fit]:
    """Fits with two parameters swapped. Two rates about a hidden state often fit either way."""
    parameters = shooting.system.parameters
    names = [name for name, one in parameters.items() if not one.per_run]
    for pair in combinations(names, 2) if len(names) <= EXCHANGED else ():
        keys: list[Key] = [(name, SHARED) for name in pair]
        swapped = [best.values.get(key, np.nan) for key in keys[::-1]]
        if all(
            parameters[n].low < one < parameters[n].high
            for n, one in zip(pair, swapped, strict=True)
        ):
            start = Estimate(
                {**best.values, **dict(zip(keys, swapped, strict=True))}, best.path, best.noise
            )
            found = fit_model(shooting, best.model, start, hopeless=best.deviance + BETTER_INPUTS)
            if found and found.converged:
                # A tie goes to the fit that came first.
                yield replace(found, deviance=found.deviance + 1)


def opening(
    shooting: Shooting,
    model: Model,
    values: Values,
    other_signals: Callable[[], Sequence[Signals]],
    seed: int,
) -> Opening:
    system, record, sizes = shooting.system, shooting.record, dict[str, float]()
    starts = [
        Estimate(values, first_path(system, record), NoiseModel.white(shooting, record.noise))
    ]
    if system.names.hidden or (system.parameters and not shooting.fixed):
        # SciPy's optimisers are slow to import.
        from subtsbr_cli.trajectory.fitting.parameter_scan import (
            scanned_starts,
            time_scale,
            unknown_sizes,
        )

        sizes = unknown_sizes(shooting)
        _bound_lags(shooting, 2 * time_scale(shooting))
        starts = scanned_starts(shooting, sizes, seed)
        shooting = shooting.sized_by(starts[0].path)
    fits = sorted(
        filter(None, (_fit(shooting, model, one) for one in starts)), key=lambda one: one.deviance
    )
    if not fits:
        return Opening(shooting, starts, (), sizes)
    if system.names.hidden:
        fits = sorted([*fits, *_exchanged(shooting, fits[0])], key=lambda one: one.deviance)
    first, fit = shooting, fits[0]
    if system.names.hidden:
        shooting = shooting.sized_by(fit.path)
    if fit.noise.plain and (fit.noise.levels[WHITE] < (NOISELESS * shooting.sizes) ** 2).all():
        shooting = replace(shooting, slack=SOLVER_DRIFT)
    if not leaves_only_noise(shooting, fit):
        shooting, fit = _with_best_inputs(shooting, fit, other_signals() if system.signals else ())
        fit = with_best_noise(shooting, fit) if shooting.fixed else fit
    if judged := shooting.fixed or leaves_only_noise(shooting, fit):
        shooting = without_outliers(shooting, fit)
    if shooting is not first:
        again = (fit_model(shooting, model, one) for one in (fit, *fits[1:]))
        return Opening(
            shooting, starts, sorted(filter(None, again), key=lambda one: one.deviance), sizes
        )
    return Opening(shooting, starts, [fit, *fits[1:]], sizes, judged)
