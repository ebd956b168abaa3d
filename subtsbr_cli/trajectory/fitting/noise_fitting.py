"""The noise model that a linearised system's residuals call for.

Levels maximise the restricted likelihood (REML; Patterson and Thompson, 1971). A component is added
or removed as its gain in that likelihood does or does not pay its price.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.noise.component import VARIANCE_STEP, NoiseComponent
from subtsbr_cli.trajectory.fitting.noise.correlated import CORRELATED
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.record import PRECISION
from subtsbr_cli.trajectory.fitting.regression import Regression, bounded_minimum

# The relative change in a level by which the likelihood is differenced.
NUDGE = 0.01
# Levels that trade off against each other overshoot unless this share of the curvature is added.
DAMPING = 0.02
# The shares of a step that are tried, in turn.
STEP_SHARES = (1.0, 0.4, 0.1)
# A falling variance with less Fisher information than this has no effect, and is removed.
NEGLIGIBLE_INFORMATION = 0.02
# White noise keeps this share of the innovations' variance, so that it can grow back.
LEAST_WHITE = 1e-3
# Forcing with this much information renews the state dozens of times, which makes it `causal`. It
# then stays so down to half as much.
CAUSAL_INFORMATION = 30.0
# A white level within this share of its best costs too little to filter again for.
CLOSE_ENOUGH = 0.01
# A symptom must pass the largest score that chance gives among so many, √(2 log n), by this much.
SYMPTOM_MARGIN = 0.5


def _sum_by_state(regression: Regression, values: Floats) -> Floats:
    record = regression.shooting.record
    sums = np.bincount(record.reading_states, values, len(record.scales))
    return np.asarray(sums, dtype=np.float64)


def _usual_variances(regression: Regression) -> Floats:
    """The variance of each measured variable's innovations, as a geometric mean."""
    shooting = regression.shooting
    counts = np.maximum(shooting.record.observed.sum(axis=0), 1)
    variances = np.zeros(len(shooting.sizes))
    log_sums = _sum_by_state(regression, regression.log_variances)
    variances[shooting.measured] = np.exp(log_sums / counts)
    return variances


def _with_best_white(regression: Regression) -> Regression:
    """White noise alone needs no search. Its variance is scaled by  Σ s r² / Σ s (1 - h),

    with r the whitened residuals, h their leverages, and s the noise's share of each innovation.
    """
    record, measured = regression.shooting.record, regression.shooting.measured
    white = regression.noise.white[measured]
    shares = (white * record.nodes.profile)[record.observed] / regression.innovation_variances
    found = _sum_by_state(regression, shares * regression.residuals**2)
    expected = _sum_by_state(regression, shares * (1 - regression.leverages))
    floor = (PRECISION * record.scales) ** 2
    total = (white + floor) * np.where(expected > 0, found / np.maximum(expected, 1e-300), 1.0)
    best = np.maximum(total - floor, floor / 100)
    if (np.abs(best - white) < CLOSE_ENOUGH * (white + floor)).all():
        return regression
    levels = regression.noise.white.copy()
    levels[measured] = best
    return regression.under(NoiseModel(levels))


def _step_limits(regression: Regression) -> tuple[Floats, Floats]:
    """On the ratio of each new level to the old, in the shape of `NoiseModel.stacked`."""
    noise, record = regression.noise, regression.shooting.record
    measured = regression.shooting.measured
    least = np.maximum(
        (PRECISION * record.scales / 10) ** 2, LEAST_WHITE * _usual_variances(regression)[measured]
    )
    low = np.full(len(noise.white), 1 / VARIANCE_STEP)
    low[measured] = np.clip(least / noise.white[measured], 1 / VARIANCE_STEP, 1)
    limits = [(low, np.full(len(low), VARIANCE_STEP))]
    limits += [component.step_limits(levels, record) for component, levels in noise.levels.items()]
    lows, highs = zip(*limits, strict=True)
    return np.vstack(lows), np.vstack(highs)


def _slopes(regression: Regression) -> tuple[Floats, Floats]:
    """The gradient and the Fisher information, by the logs of the levels that are not zero.

    An innovation e of variance v brings the information  (∂ log v)² + 2 (∂e)² / v.
    """
    stacked = regression.noise.stacked
    gradient, rows = [], []
    for place in np.flatnonzero(stacked):
        levels = stacked.copy()
        levels.flat[place] *= 1 + NUDGE
        nudged = regression.under(regression.noise.with_stacked(levels))
        log_change = nudged.log_variances - regression.log_variances
        change = nudged.residuals * (1 + log_change / 2) - regression.residuals
        gradient.append(nudged.restricted_deviance - regression.restricted_deviance)
        rows.append(np.concatenate([log_change, change * 2**0.5]))
    slopes = np.array(rows) / NUDGE
    return np.array(gradient) / NUDGE, slopes @ slopes.T


def improve_noise(regression: Regression) -> Regression:
    """One step of Fisher scoring on the levels."""
    noise = regression.noise
    if noise.only_white:
        return _with_best_white(regression)
    stacked = noise.stacked
    free = np.flatnonzero(stacked)
    gradient, fisher = _slopes(regression)
    information = fisher.diagonal()
    low, high = (limit.flat[free] - 1 for limit in _step_limits(regression))
    step = bounded_minimum(fisher + np.diag(DAMPING * information + 1e-9), gradient, low, high)
    if not np.isfinite(step).all():
        return regression
    # For each row of levels, the component whose variance it is, if it is one.
    owners: list[NoiseComponent | None] = [None]
    for component in noise.levels:
        owners += [component, *[None] * (component.rows - 1)]
    rows = free // stacked.shape[1]
    removable = np.array([owner is not None for owner in owners])[rows]
    spent = removable & (information < NEGLIGIBLE_INFORMATION) & (step < 0)
    renewals = information[np.array([owner is FORCING for owner in owners])[rows]].max(initial=0.0)
    causal = bool(renewals > (CAUSAL_INFORMATION / 2 if noise.causal else CAUSAL_INFORMATION))
    bar = regression.restricted_deviance + NEGLIGIBLE_INFORMATION + spent.sum()
    for share in STEP_SHARES:
        levels = stacked.copy()
        levels.flat[free] *= np.where(spent, 0.0, (1 + step) ** share)
        stepped = regression.under(replace(noise, causal=causal).with_stacked(levels))
        if stepped.restricted_deviance < bar:
            return stepped
    return regression


def _profiled(regression: Regression) -> tuple[Floats, Floats]:
    """Each state's deviance if all its variances were scaled for the best, and by what factor."""
    record = regression.shooting.record
    varies = (record.nodes.profile[record.observed] > 0).astype(np.float64)
    counts = np.maximum(_sum_by_state(regression, varies), 1)
    squares = _sum_by_state(regression, varies * regression.residuals**2)
    # The floor under the noise is part of every variance, and does not shrink.
    precisions = _sum_by_state(regression, varies / regression.innovation_variances)
    least = (PRECISION * record.scales) ** 2 * precisions / counts
    factors = np.maximum(squares / counts, least + 1e-12)
    log_determinants = _sum_by_state(regression, regression.log_variances)
    return counts * np.log(factors) + squares / factors + log_determinants, factors


def _rescaled(regression: Regression) -> Regression:
    noise, measured_factors = regression.noise, _profiled(regression)[1]
    factors = np.full(len(noise.white), np.exp(np.log(measured_factors).mean()))
    factors[regression.shooting.measured] = measured_factors
    levels = {
        component: np.vstack([rows[0] * factors, rows[1:]])
        for component, rows in noise.levels.items()
    }
    return regression.under(NoiseModel(noise.white * factors, levels, noise.causal))


def _shows_symptoms(regression: Regression, component: NoiseComponent) -> bool:
    """Whether residuals that should be white show more of `component` than chance gives."""
    shooting, record = regression.shooting, regression.shooting.record
    scores = []
    for state, observed in enumerate(record.observed.T):
        residuals = regression.residuals[record.reading_states == state]
        readings = regression.linearised.path[observed, shooting.measured[state]]
        for a, b in component.symptoms(residuals, readings):
            scores.append(a @ b * np.sqrt(len(a) / (a @ a) / (b @ b)))
    chance = np.sqrt(2 * np.log(max(len(scores), 1)))
    return not np.max(scores, initial=0.0) < chance + SYMPTOM_MARGIN


def _with_more(regression: Regression, component: NoiseComponent) -> Iterator[NoiseModel]:
    """Noise models that bring `component` to the variables that lack it."""
    shooting, noise = regression.shooting, regression.noise
    absent = noise.variance_of(component) == 0
    typical = noise.variance_of(CORRELATED).copy()
    typical[shooting.measured] += regression.variances.white.mean(axis=0)
    for levels, white_share in component.trials(
        shooting, regression.linearised.path, noise.white, typical
    ):
        if levels[0, absent].any():
            thinned = replace(noise, white=np.where(absent, white_share * noise.white, noise.white))
            merged = np.where(absent, levels, noise.levels.get(component, 0.0))
            yield thinned.with_levels(component, merged)


def with_component(regression: Regression, component: NoiseComponent) -> Regression | None:
    """A start for a noise model with more of `component`, if the residuals show any sign of it."""
    testable = regression.noise.only_white and regression.shooting.record.ample
    if testable and not _shows_symptoms(regression, component):
        return None
    before = _profiled(regression)[0]
    best, most = None, component.price_per_variable
    for noise in _with_more(regression, component):
        trial = regression.under(noise)
        gain = float(np.maximum(before - _profiled(trial)[0], 0).sum())
        if gain > most:
            best, most = trial, gain
    return _rescaled(best) if best else None


def _with_less(regression: Regression) -> Iterator[NoiseModel]:
    """Noise models in which one variable, or all of them, have lost a component.

    White noise takes its place, at about the size of the innovations.
    """
    noise = regression.noise
    noise = replace(noise, white=np.maximum(noise.white, _usual_variances(regression) / 2))
    for component, levels in noise.levels.items():
        present = np.flatnonzero(levels[0])
        losers = [[variable] for variable in present]
        if len(present) > 1:
            losers.append(list(present))
        for variables in losers:
            fewer = levels.copy()
            fewer[:, variables] = 0.0
            yield noise.with_levels(component, fewer)


def without_needless_component(regression: Regression) -> Regression | None:
    """The regression under a simpler noise model, if some component is not worth its price."""

    def score(candidate: Regression) -> float:
        price = candidate.noise.price(regression.shooting.record)
        return float(_profiled(candidate)[0].sum()) + price

    if regression.noise.only_white:
        return None
    best = min([regression, *map(regression.under, _with_less(regression))], key=score)
    return None if best is regression else _rescaled(best)
