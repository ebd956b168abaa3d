"""One model fitted in full: its weights, parameters, path and noise, by Gauss-Newton steps.

Random forcing loosens the tie between one node and the next, and with enough of it the steps
converge from almost anywhere. Its level is fitted along with the rest, so it fades as the model
comes right, and what remains of it is real.
"""

import math
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.noise_fitting import (
    improve_noise,
    with_kind,
    without_needless_kind,
)
from subtsbr_cli.trajectory.fitting.noise_model import FORCING, PRICES, NoiseModel, unit_forcing
from subtsbr_cli.trajectory.fitting.regression import Prior, Regression, bounded_minimum
from subtsbr_cli.trajectory.fitting.shooting import Linearised, Shooting
from subtsbr_cli.trajectory.system import Model, Values

# A fit has settled when a step changes twice the log likelihood by less than this, plus this much
# for each measurement. It is given this many steps, and each step this many tries.
SETTLED, SETTLED_EACH, MAX_STEPS, MAX_TRIES = 0.3, 1e-4, 30, 6
# The most work for one fit, and as much again for each so many sensitivities.
FIT_WORK, FIT_SIZE = 200_000, 20_000
# A step may raise the squared residuals by this share, since the last value was only linear.
ALLOWANCE = 0.05
# Marquardt's damping after a first failure, and the factor by which it moves.
FIRST_DAMPING, DAMPING_FACTOR = 1e-5, 30.0
# A prior lets each quantity alter the rates by this many times their size: to damp, and to shrink.
WIDE, NARROW = 100.0, 2.0
# In one step a parameter goes at most this share of the way to its bound.
TO_BOUND = 0.9
# A loose start has forcing that moves each state by this share of its usual step.
LOOSE = 0.3
# A filtered state is used once its variance is within this factor of its usual one.
FILTER_SETTLED = 3.0


@dataclass(frozen=True)
class Estimate:
    """Where a fit starts or ends."""

    values: Values
    path: Floats
    noise: NoiseModel


@dataclass(frozen=True)
class Fit(Estimate):
    model: Model
    deviance: float
    """Minus twice the log likelihood, with the price of the noise model."""
    converged: bool


def prior_for(shooting: Shooting, at: Linearised, *, shrinks: bool = False) -> Prior:
    record, program = shooting.record, at.program
    moves = np.diff(at.path, axis=0)[~record.nodes.first[1:]]
    usual = np.mean(moves**2, axis=0) + (shooting.sizes / len(at.path)) ** 2
    effects = (
        np.einsum("kci,kci->ci", at.drive[:, :-1], at.drive[:, :-1]) @ (1 / usual) / len(at.path)
    )
    weights = np.array([not isinstance(column, str) for column in program.columns], dtype=np.bool_)
    precision = np.where(effects > 0, effects, 1.0) / np.where(weights & shrinks, NARROW, WIDE) ** 2
    counts = [len(shooting.dynamics.keys(column)) for column in program.columns]
    return Prior(np.repeat(precision, counts), shrinks)


def regression_at(
    shooting: Shooting, model: Model, estimate: Estimate, *, shrinks: bool = False
) -> Regression | None:
    """The best fit is examined many times in a row, so the last answer is kept."""
    dynamics = shooting.dynamics
    program, (asked, found) = dynamics.program(model, fixed=shooting.fixed), dynamics.last
    kept = asked is estimate and found.shooting is shooting and found.at.program is program
    if shrinks or not kept:
        at = shooting.linearise(program, estimate.values, estimate.path)
        if at is None:
            return None
        found = Regression(shooting, at, estimate.noise, prior_for(shooting, at, shrinks=shrinks))
        dynamics.last = (None if shrinks else estimate), found
    return found if math.isfinite(found.restricted) else None


def _change(current: Regression, damping: float) -> Floats:
    parameters, at = current.shooting.system.parameters, current.at
    if not damping and not any(isinstance(key[0], str) for key in at.program.keys):
        return current.change
    room = np.tile([-np.inf, np.inf], (len(at.program.keys), 1))
    for row, key in zip(room, at.program.keys, strict=True):
        if isinstance(key[0], str):
            row[:] = np.subtract((parameters[key[0]].low, parameters[key[0]].high), at.values[key])
    hessian = current.hessian + damping * np.diag(current.hessian.diagonal())
    return bounded_minimum(hessian, current.gradient, *(TO_BOUND * room.T))


def _moved(current: Regression, change: Floats, share: float = 1.0) -> tuple[Values, Floats]:
    at, n = current.at, current.at.path.shape[1]
    smoothed = current.smoothed(change)
    shift = smoothed.states[:, :n]
    if current.noise.causal:
        variances = np.einsum("kii->ki", smoothed.filtered_covariances)[:, :n]
        settled = (variances <= FILTER_SETTLED * np.median(variances, axis=0)).all(axis=1)
        settled &= ~current.shooting.record.nodes.first
        shift = np.where(settled[:, None], smoothed.filtered[:, :n], shift)
    steps = zip(at.program.keys, (share * change).tolist(), strict=True)
    return {
        **at.values,
        **{key: at.values.get(key, 0.0) + step for key, step in steps},
    }, at.path + share * shift


def _stepped(current: Regression, change: Floats, share: float = 1.0) -> Regression | None:
    at = current.shooting.linearise(current.at.program, *_moved(current, change, share))
    found = at and Regression(current.shooting, at, current.noise, current.prior)
    return found if found and math.isfinite(found.restricted) else None


def _advance(
    current: Regression, damping: float, *, consistent: bool
) -> tuple[Regression, float, float] | None:
    """The next regression, how far it is from what was predicted, and the damping to go on with.

    Unless the path is `consistent` with the model, a step that seems to fail may only have shown
    that the last value was too good. The path alone is then corrected.
    """
    bar, share = current.squares * (1 + ALLOWANCE) + 1, 1.0
    for attempt in range(MAX_TRIES):
        path_only = attempt == 1 and not consistent
        change = 0 * current.change if path_only else _change(current, damping)
        following = _stepped(current, change, share)
        if following and (following.squares < bar or path_only):
            mismatch = abs(following.squares - current.squares_after(share * change))
            eased = (
                damping / DAMPING_FACTOR
                if not attempt and damping > FIRST_DAMPING / DAMPING_FACTOR
                else damping * bool(attempt)
            )
            return following, mismatch if share == 1 else math.inf, eased
        damping = max(damping * DAMPING_FACTOR, FIRST_DAMPING)
        share /= 1 if attempt < 1 else 2
    return None


def fit_from(
    current: Regression,
    *,
    hopeless: float = math.inf,
    steps: int = MAX_STEPS,
    fixed_kinds: bool = False,
) -> Fit:
    """The work stops early if the deviance, falling at its present pace, would stay `hopeless`."""
    settled = SETTLED + SETTLED_EACH * len(current.spreads)
    damping, mismatch, converged, previous = 0.0, math.inf, False, math.inf
    dynamics = current.shooting.dynamics
    deadline = dynamics.work + FIT_WORK * (1 + current.at.drive.size / FIT_SIZE)
    for step in range(steps):
        before, current = current, improve_noise(current)
        change = _change(current, 0.0)
        reachable = current.squares_after(change)
        pace = max(
            current.squares - reachable, abs(before.restricted - current.restricted), mismatch
        )
        if pace < settled or step == steps // 2:
            simpler = None if fixed_kinds else without_needless_kind(current)
            converged = pace < settled and not simpler
            if simpler:
                current, mismatch = simpler, math.inf
        deviance = reachable + current.log_determinant
        falling = 4 * abs(previous - deviance)
        if converged or dynamics.work > deadline or (step > 1 and deviance - falling > hopeless):
            break
        previous, following = deviance, _advance(current, damping, consistent=mismatch < settled)
        if following is None:
            break
        current, mismatch, damping = following
    model, noise = current.at.program.model, current.noise
    price = noise.price(current.shooting.record)
    if converged:
        fit = Fit(*_moved(current, change), noise, model, deviance + price, True)
        if noise.plain and not (current.prior.shrinks or current.shooting.system.parameters):
            # The last step was too small to be worth linearising again.
            dynamics.last = fit, current
        return fit
    doubt = min(mismatch, len(current.spreads))
    deviance = current.squares + current.log_determinant + doubt + price
    return Fit(current.at.values, current.at.path, noise, model, deviance, False)


def fit_model(
    shooting: Shooting,
    model: Model,
    start: Estimate,
    *,
    hopeless: float = math.inf,
    steps: int = MAX_STEPS,
    fixed_kinds: bool = False,
) -> Fit | None:
    """None if the model cannot be solved from `start`."""
    first = regression_at(shooting, model, start)
    return (
        fit_from(first, hopeless=hopeless, steps=steps, fixed_kinds=fixed_kinds) if first else None
    )


def loosened(shooting: Shooting, start: Estimate) -> Estimate:
    """`start` with enough forcing that a fit converges from it even if its weights are far off."""
    record = shooting.record
    moves = np.diff(record.nodes.smooth, axis=0)[~record.nodes.first[1:]]
    move = np.sqrt(np.mean(moves**2, axis=0)) + record.scales / len(moves) / 100
    orders = np.array(
        [shooting.system.names.split(name)[1][0] for name in shooting.system.variables]
    )
    # A derivative changes in a step by the same share of itself as its state does.
    share = float(np.mean(np.minimum(move / record.scales, 1)))
    forcing = unit_forcing(shooting, LOOSE * move) * share ** (2 * orders)
    noise = NoiseModel.white(shooting, np.minimum(record.noise, LOOSE * record.scales))
    return Estimate(start.values, start.path, noise.with_level(FORCING, forcing))


def with_best_noise(shooting: Shooting, fit: Fit) -> Fit:
    """`fit` again with each further kind of error that is worth its price."""
    for _ in PRICES:
        current = regression_at(shooting, fit.model, fit)
        starts = [with_kind(current, kind) for kind in PRICES] if current else []
        best = min([fit, *(fit_from(one) for one in starts if one)], key=lambda one: one.deviance)
        if best.deviance > fit.deviance - 1:
            break
        fit = best
    return fit
