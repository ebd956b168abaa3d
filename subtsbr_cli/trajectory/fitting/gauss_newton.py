"""One system fitted in full: its weights, parameters, path and noise, by Gauss-Newton steps.

Each step improves the noise, solves the regression, and moves the path to the smoother's. A step
that fails is damped (Marquardt, 1963).

Random forcing loosens the tie between one node and the next, and with enough of it the steps
converge from almost anywhere. Its level is fitted along with the rest, so it fades as the system
comes right, and what remains of it is real.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import ParameterKey, System, Values, WeightKey
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING, unit_forcing
from subtsbr_cli.trajectory.fitting.noise.noise_model import COMPONENTS, NoiseModel
from subtsbr_cli.trajectory.fitting.noise_fitting import (
    improve_noise,
    with_component,
    without_needless_component,
)
from subtsbr_cli.trajectory.fitting.regression import Regression, Ridge, bounded_minimum
from subtsbr_cli.trajectory.fitting.shooting import Linearised, Shooting

# A fit has converged when a step would change the deviance by less than this...
CONVERGED = 0.3
# ...plus this much for each reading.
CONVERGED_PER_READING = 1e-4
MAX_STEPS = 30
MAX_TRIES_PER_STEP = 6
# The most work for one small fit...
FIT_WORK = 200_000
# ...and it is allowed as much again for each so many sensitivities.
SENSITIVITIES_PER_FIT_WORK = 20_000
# A fit is hopeless if it would still be so after this many more steps at its present pace.
STEPS_AHEAD = 4
# A step may raise the squared residuals by this share, since the last value was only linear.
ALLOWED_RISE = 0.05
# Marquardt's damping after a first failure.
FIRST_DAMPING = 1e-5
DAMPING_FACTOR = 30.0
# A ridge that only damps lets each number alter the rates by this many times their size.
WIDE_RIDGE = 100.0
# One that shrinks the weights lets them do so by this many.
NARROW_RIDGE = 2.0
# In one step a parameter goes at most this share of the way to its bound.
SHARE_TO_BOUND = 0.9
# A loosened guess has forcing that moves each state by this share of its usual step.
LOOSE_FORCING = 0.3
# A filtered state is used once its variance is within this factor of its usual one.
FILTER_SETTLED = 3.0


@dataclass(frozen=True)
class Guess:
    """Where a fit starts."""

    system: System
    values: Values
    path: Floats
    noise: NoiseModel


@dataclass(frozen=True)
class Fit(Guess):
    """Where a fit ends, and so where another may start."""

    deviance: float
    """Minus twice the log likelihood, with the price of the noise model."""
    converged: bool


class _Step(NamedTuple):
    regression: Regression
    mismatch: float
    """How far its squares are from those that the regression before it predicted."""
    damping: float
    """For the next step."""


def _ridge(shooting: Shooting, linearised: Linearised, *, shrinks: bool) -> Ridge:
    """Each number's prior is scaled by its effect on a step, beside the path's usual step."""
    columns, nodes = linearised.program.columns, len(linearised.path)
    changes = shooting.record.changes(linearised.path)
    usual = np.mean(changes**2, axis=0) + (shooting.sizes / nodes) ** 2
    sensitivities = linearised.sensitivities[:, :-1]
    effects = np.einsum("kci,kci->ci", sensitivities, sensitivities) @ (1 / usual) / nodes
    widths = [
        NARROW_RIDGE if shrinks and isinstance(column, WeightKey) else WIDE_RIDGE
        for column in columns
    ]
    precision = np.where(effects > 0, effects, 1.0) / np.square(widths)
    counts = [len(shooting.compiler.keys(column)) for column in columns]
    return Ridge(np.repeat(precision, counts), shrinks)


def regression_at(shooting: Shooting, guess: Guess, *, shrinks: bool = False) -> Regression | None:
    """None if the system cannot be solved from there."""
    workspace = shooting.workspace
    regression: Regression = workspace.last_regression
    if shrinks or workspace.last_guess is not guess or regression.shooting is not shooting:
        linearised = shooting.linearise(guess.system, guess.values, guess.path)
        if linearised is None:
            return None
        ridge = _ridge(shooting, linearised, shrinks=shrinks)
        regression = Regression(shooting, linearised, guess.noise, ridge)
        workspace.last_guess = None if shrinks else guess
        workspace.last_regression = regression
    return regression if math.isfinite(regression.restricted_deviance) else None


def _change(current: Regression, damping: float) -> Floats:
    """The best change in the fitted numbers that keeps the parameters within their bounds."""
    parameters, values = current.linearised.system.parameters, current.linearised.values
    if not (damping or parameters):
        return current.change
    low, high = np.full(len(current.keys), -np.inf), np.full(len(current.keys), np.inf)
    for place, key in enumerate(current.keys):
        if isinstance(key, ParameterKey):
            low[place] = SHARE_TO_BOUND * (parameters[key.name].low - values[key])
            high[place] = SHARE_TO_BOUND * (parameters[key.name].high - values[key])
    hessian = current.hessian + damping * np.diag(current.hessian.diagonal())
    return bounded_minimum(hessian, current.gradient, low, high)


def _moved(current: Regression, change: Floats, share: float = 1.0) -> tuple[Values, Floats]:
    """The values and the path, a `share` of the way along `change`."""
    linearised, n = current.linearised, len(current.shooting.sizes)
    smoothed = current.smoothed(change)
    shift = smoothed.states[:, :n]
    if current.noise.causal:
        variances = np.einsum("kii->ki", smoothed.filtered.covariances)[:, :n]
        settled = (variances <= FILTER_SETTLED * np.median(variances, axis=0)).all(axis=1)
        settled &= ~current.shooting.record.nodes.starts_segment
        shift = np.where(settled[:, None], smoothed.filtered.means[:, :n], shift)
    values = dict(linearised.values)
    for key, step in zip(current.keys, (share * change).tolist(), strict=True):
        values[key] = values.get(key, 0.0) + step
    return values, linearised.path + share * shift


def _step(current: Regression, damping: float) -> _Step | None:
    """None if no step lowers the squares, however it is damped and shortened."""
    shooting, system = current.shooting, current.linearised.system
    bar, share = current.squares * (1 + ALLOWED_RISE) + 1, 1.0
    for attempt in range(MAX_TRIES_PER_STEP):
        change = _change(current, damping)
        linearised = shooting.linearise(system, *_moved(current, change, share))
        following = linearised and Regression(shooting, linearised, current.noise, current.ridge)
        if following and math.isfinite(following.restricted_deviance) and following.squares < bar:
            mismatch = abs(following.squares - current.squares_after(change))
            if attempt == 0:
                eased = damping / DAMPING_FACTOR
                damping = eased if damping > FIRST_DAMPING / DAMPING_FACTOR else 0.0
            return _Step(following, mismatch if share == 1 else math.inf, damping)
        damping = max(damping * DAMPING_FACTOR, FIRST_DAMPING)
        if attempt > 0:
            share /= 2
    return None


def _converged_fit(current: Regression, change: Floats) -> Fit:
    system, noise, shooting = current.linearised.system, current.noise, current.shooting
    deviance = current.squares_after(change) + current.log_determinant
    fit = Fit(
        system, *_moved(current, change), noise, deviance + noise.price(shooting.record), True
    )
    if noise.only_white and not (current.ridge.shrinks or system.parameters):
        # The last step was too small to be worth linearising again.
        shooting.workspace.last_guess = fit
        shooting.workspace.last_regression = current
    return fit


def fit_from(
    current: Regression,
    *,
    hopeless: float = math.inf,
    steps: int = MAX_STEPS,
    keep_components: bool = False,
) -> Fit:
    """The work stops early if the deviance, falling at its present pace, would stay `hopeless`."""
    tolerance = CONVERGED + CONVERGED_PER_READING * len(current.rows)
    workspace = current.shooting.workspace
    size = current.linearised.sensitivities.size / SENSITIVITIES_PER_FIT_WORK
    deadline = workspace.work + FIT_WORK * (1 + size)
    damping, mismatch, previous = 0.0, math.inf, math.inf
    for number in range(steps):
        before, current = current, improve_noise(current)
        change = _change(current, 0.0)
        reachable = current.squares_after(change)
        noise_gain = abs(before.restricted_deviance - current.restricted_deviance)
        if max(current.squares - reachable, noise_gain, mismatch) < tolerance:
            simpler = None if keep_components else without_needless_component(current)
            if simpler is None:
                return _converged_fit(current, change)
            current, mismatch = simpler, math.inf
        deviance = reachable + current.log_determinant
        in_reach = deviance - STEPS_AHEAD * abs(previous - deviance)
        if workspace.work > deadline or (number > 1 and in_reach > hopeless):
            break
        previous = deviance
        step = _step(current, damping)
        if step is None:
            break
        current, mismatch, damping = step
    # The path is not yet a solution, so the squares flatter it by about the last mismatch.
    deviance = current.squares + current.log_determinant + min(mismatch, len(current.rows))
    deviance += current.noise.price(current.shooting.record)
    last = current.linearised
    return Fit(last.system, last.values, last.path, current.noise, deviance, False)


def fit_system(
    shooting: Shooting,
    guess: Guess,
    *,
    hopeless: float = math.inf,
    steps: int = MAX_STEPS,
    keep_components: bool = False,
) -> Fit | None:
    """None if the system cannot be solved from `guess`."""
    first = regression_at(shooting, guess)
    if first is None:
        return None
    return fit_from(first, hopeless=hopeless, steps=steps, keep_components=keep_components)


def loosened(shooting: Shooting, guess: Guess) -> Guess:
    """`guess` with enough forcing that a fit converges from it even if its weights are far off."""
    record = shooting.record
    changes = record.changes(record.nodes.smooth)
    usual = np.sqrt(np.mean(changes**2, axis=0)) + record.scales / len(changes) / 100
    # A derivative changes in a step by the same share of itself as its state does.
    share = float(np.mean(np.minimum(usual / record.scales, 1)))
    forcing = unit_forcing(shooting, LOOSE_FORCING * usual) * share ** (2 * shooting.orders)
    white = NoiseModel.of_white(shooting, np.minimum(record.noise, LOOSE_FORCING * record.scales))
    return Guess(guess.system, guess.values, guess.path, white.with_levels(FORCING, forcing[None]))


def with_best_noise(shooting: Shooting, fit: Fit) -> Fit:
    """`fit` again, with each further kind of error that is worth its price."""
    for _ in COMPONENTS:
        current = regression_at(shooting, fit)
        if current is None:
            break
        starts = [with_component(current, component) for component in COMPONENTS]
        fits = [fit_from(start) for start in starts if start]
        best = min([fit, *fits], key=lambda candidate: candidate.deviance)
        if best.deviance > fit.deviance - 1:
            break
        fit = best
    return fit
