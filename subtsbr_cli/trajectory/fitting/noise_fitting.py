"""The noise model that a linearised model's residuals call for, by restricted likelihood."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.noise_model import (
    CORRELATED,
    FORCING,
    MEMORY,
    PRICES,
    PROPORTIONAL,
    WHITE,
    NoiseModel,
    unit_forcing,
)
from subtsbr_cli.trajectory.fitting.record import PRECISION
from subtsbr_cli.trajectory.fitting.regression import Regression, bounded_minimum

# The relative change in a level by which the likelihood is differenced.
NUDGE = 0.01
# In one step a variance changes by at most this factor, and a correlation time by that one.
VARIANCE_STEP, MEMORY_STEP = 30.0, 3.0
# Levels that trade off against each other overshoot unless this share of the curvature is added.
DAMPING = 0.02
# A falling level with less information than this has no effect, and is removed.
NEGLIGIBLE = 0.02
# White noise keeps this share of the innovations' variance, so that it can grow back.
LEAST_WHITE = 1e-3
# Forcing with this much information renews the state dozens of times. Under half of it, it does
# not.
CAUSAL = 30.0
# A white level within this share of its best costs too little to filter again for.
CLOSE_ENOUGH = 0.01
# Among many tests on at least this many blocks, a hint passes the usual best score by this much.
LEAST_BLOCKS, HINT = 12, 0.5
# Where a new kind of error starts from: knees as shares of the readings, correlation times in
# steps with the variance that each leaves white, and forcing as a share of the noise.
KNEES, MEMORIES, FORCINGS = (
    (0.5, 0.05),
    ((2.0, 0.5), (15.0, 0.5), (15.0, 0.02)),
    (1e-4, 1e-2, 1.0, 100.0),
)


def block_sums(values: Floats) -> Iterator[Floats]:
    """`values`, then their sums in pairs, and so on while enough are left to show correlation."""
    while len(values) >= LEAST_BLOCKS:
        yield values
        values = values[: len(values) // 2 * 2].reshape(-1, 2).sum(axis=1)


def _by_state(regression: Regression, values: Floats) -> Floats:
    record = regression.shooting.record
    return np.asarray(np.bincount(record.places[1], values, len(record.scales)), dtype=np.float64)


def _rescale_white(regression: Regression) -> Regression:
    """White noise alone needs no search: each state's residuals give its variance."""
    shooting, noise = regression.shooting, regression.noise
    record, measured = shooting.record, shooting.dynamics.measured
    white = noise.levels[WHITE, measured]
    shares = (white * record.nodes.profile)[record.observed] / regression.spreads
    found = _by_state(regression, shares * regression.residuals**2)
    expected = _by_state(regression, shares * (1 - regression.leverages))
    floor = (PRECISION * record.scales) ** 2
    total = (white + floor) * np.where(expected > 0, found / np.maximum(expected, 1e-300), 1.0)
    new = np.maximum(total - floor, floor / 100)
    if (np.abs(new - white) < CLOSE_ENOUGH * (white + floor)).all():
        return regression
    levels = noise.levels.copy()
    levels[WHITE, measured] = new
    return regression.under(NoiseModel(levels))


def _usual_spreads(regression: Regression) -> Floats:
    """The variance of each measured variable's innovations, as a geometric mean."""
    spreads = np.zeros(len(regression.shooting.sizes))
    counts = np.maximum(regression.shooting.record.observed.sum(axis=0), 1)
    spreads[regression.shooting.dynamics.measured] = np.exp(
        _by_state(regression, regression.log_spreads) / counts
    )
    return spreads


def _bounds(regression: Regression) -> tuple[Floats, Floats]:
    """On the ratio of each new level to the old."""
    shooting, levels = regression.shooting, regression.noise.levels
    record, measured = shooting.record, shooting.dynamics.measured
    low, high = np.full(levels.shape, 1 / VARIANCE_STEP), np.full(levels.shape, VARIANCE_STEP)
    memory = np.where(levels[MEMORY] > 0, levels[MEMORY], 1.0)
    low[MEMORY] = np.clip(record.step / 2 / memory, 1 / MEMORY_STEP, 1)
    high[MEMORY] = np.clip(record.span / memory, 1, MEMORY_STEP)
    least = np.maximum(
        (PRECISION * record.scales / 10) ** 2, LEAST_WHITE * _usual_spreads(regression)[measured]
    )
    least /= levels[WHITE, measured]
    low[WHITE, measured] = np.clip(least, 1 / VARIANCE_STEP, 1)
    return low, high


def improve_noise(regression: Regression) -> Regression:
    """One step of Fisher scoring, with the innovations differenced by each level."""
    noise = regression.noise
    if noise.plain:
        return _rescale_white(regression)
    free = np.flatnonzero(noise.levels)
    gradient, slopes = np.empty(len(free)), np.empty((len(free), 2, len(regression.spreads)))
    for row, at in enumerate(free):
        levels = noise.levels.copy()
        levels.flat[at] *= 1 + NUDGE
        other = regression.under(replace(noise, levels=levels))
        gradient[row] = other.restricted - regression.restricted
        slopes[row, 0] = other.log_spreads - regression.log_spreads
        slopes[row, 1] = (
            other.residuals * (1 + slopes[row, 0] / 2) - regression.residuals
        ) * 2**0.5
    flat = slopes.reshape(len(free), -1) / NUDGE
    hessian = flat @ flat.T
    information = hessian.diagonal().copy()
    hessian += np.diag(DAMPING * information + 1e-9)
    low, high = (bound.flat[free] - 1 for bound in _bounds(regression))
    step = bounded_minimum(hessian, gradient / NUDGE, low, high)
    if not np.isfinite(step).all():
        return regression
    kinds = free // noise.levels.shape[1]
    spent = (information < NEGLIGIBLE) & (step < 0) & np.isin(kinds, list(PRICES))
    renewals = information[kinds == FORCING].max(initial=0.0)
    for share in (1.0, 0.4, 0.1):
        levels = noise.levels.copy()
        levels.flat[free] *= (1 + step) ** share * ~spent
        levels[MEMORY] *= levels[CORRELATED] > 0
        other = regression.under(NoiseModel(levels, bool(renewals > CAUSAL / (1 + noise.causal))))
        if other.restricted < regression.restricted + NEGLIGIBLE + spent.sum():
            return other
    return regression


def _evidence_by_state(regression: Regression) -> tuple[Floats, Floats]:
    """Each state's deviance if its variances were rescaled for the best, and by what factor."""
    record = regression.shooting.record
    varies = (record.nodes.profile[record.observed] > 0).astype(np.float64)
    counts = np.maximum(_by_state(regression, varies), 1)
    squares = _by_state(regression, varies * regression.residuals**2)
    # The floor under the noise is part of every variance, and does not shrink.
    least = (
        (PRECISION * record.scales) ** 2
        * _by_state(regression, varies / regression.spreads)
        / counts
    )
    factors = np.maximum(squares / counts, least + 1e-12)
    return counts * np.log(factors) + squares / factors + _by_state(
        regression, regression.log_spreads
    ), factors


def _rescaled(regression: Regression) -> Regression:
    factors, levels = _evidence_by_state(regression)[1], regression.noise.levels.copy()
    every = np.full(levels.shape[1], np.exp(np.log(factors).mean()))
    every[regression.shooting.dynamics.measured] = factors
    levels[np.arange(len(levels)) != MEMORY] *= every
    return regression.under(replace(regression.noise, levels=levels))


def _trials(regression: Regression, kind: int) -> Iterator[NoiseModel]:
    shooting, noise = regression.shooting, regression.noise
    record, measured = shooting.record, shooting.dynamics.measured
    white, absent = noise.levels[WHITE], noise.levels[kind] == 0
    typical = np.zeros(len(white))
    typical[measured] = regression.variances[0].mean(axis=0) + noise.levels[CORRELATED, measured]

    def adding(level: Floats, kept: float = 1.0) -> NoiseModel:
        thinned = noise.with_level(WHITE, np.where(absent, kept * white, white))
        return thinned.with_level(kind, np.where(absent, level, noise.levels[kind]))

    if kind == PROPORTIONAL:
        for knee in KNEES:
            yield adding(white / (np.mean(regression.at.path**2, axis=0) + 1e-300), knee**2)
    elif kind == CORRELATED:
        for steps, kept in MEMORIES:
            memory = np.where(absent, min(steps * record.step, record.span), noise.levels[MEMORY])
            yield adding(typical, kept).with_level(MEMORY, memory * (typical > 0))
    else:
        for share in FORCINGS:
            yield adding(share * unit_forcing(shooting, np.sqrt(typical[measured])))


def _hints_at(regression: Regression, kind: int) -> bool:
    """Whether residuals that should be white show more of `kind` than chance gives some state."""
    record, measured = regression.shooting.record, regression.shooting.dynamics.measured
    scores = []
    for state, own in enumerate(record.observed.T):
        values = regression.residuals[record.places[1] == state]
        if kind == PROPORTIONAL:
            sizes = np.abs(regression.at.path[own, measured[state]])
            pairs = [(np.abs(values) - np.abs(values).mean(), sizes - sizes.mean())]
        else:
            pairs = [(one[1:], one[:-1]) for one in block_sums(values)]
        scores += [a @ b * np.sqrt(len(a) / (a @ a) / (b @ b)) for a, b in pairs]
    return not np.max(scores, initial=0.0) < np.sqrt(2 * np.log(max(len(scores), 1))) + HINT


def with_kind(regression: Regression, kind: int) -> Regression | None:
    """A start for a noise model with more of `kind`, if the residuals show any sign of it."""
    if (
        regression.noise.plain
        and regression.shooting.record.ample
        and not _hints_at(regression, kind)
    ):
        return None
    before = _evidence_by_state(regression)[0]
    best, most = None, PRICES[kind][1]
    for noise in _trials(regression, kind):
        if np.count_nonzero(noise.levels[kind]) == np.count_nonzero(regression.noise.levels[kind]):
            break
        trial = regression.under(noise)
        gain = float(np.maximum(before - _evidence_by_state(trial)[0], 0).sum())
        best, most = (trial, gain) if gain > most else (best, most)
    return best and _rescaled(best)


def without_needless_kind(regression: Regression) -> Regression | None:
    """A noise model with one kind or one level fewer, if that is not worth its price."""
    noise = regression.noise
    bar = float(_evidence_by_state(regression)[0].sum()) + noise.price(regression.shooting.record)
    best = None
    for kind in PRICES:
        present: list[int | slice] = [*np.flatnonzero(noise.levels[kind]).tolist()]
        if len(present) > 1:
            present.append(slice(None))
        for at in present:
            simpler = noise.with_level(kind, 0.0, at)
            # White noise takes over the variance that the other leaves.
            shape = np.mean(regression.at.path**2, axis=0) if kind == PROPORTIONAL else 1.0
            white = noise.levels[WHITE] + (noise.levels[kind] - simpler.levels[kind]) * shape
            if kind == FORCING:
                white = np.maximum(noise.levels[WHITE], _usual_spreads(regression) / 2)
            trial = regression.under(simpler.with_level(WHITE, white))
            score = float(_evidence_by_state(trial)[0].sum()) + simpler.price(
                regression.shooting.record
            )
            best, bar = (trial, score) if score < bar else (best, bar)
    return best and _rescaled(best)
