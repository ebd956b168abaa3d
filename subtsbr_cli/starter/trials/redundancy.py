"""Finds the columns that add nothing: copies, quantities worked out from others, clocks, noise."""

from collections.abc import Sequence
from itertools import compress, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import listing, shown
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.roles import IMPOSED, INPUT, STATE, Roles, having
from subtsbr_cli.starter.trials.channels import Channels
from subtsbr_cli.starter.trials.polynomial_laws import monomial_matrix, residuals_of

# With fewer rows than this, chance would pass for a relation.
MIN_ROWS = 20
# With fewer than this, a quick signal would pass for noise.
MIN_NOISE_ROWS = 50
# What is computed from other columns shares their noise, so it is predicted within this share of
# its own. Separate measurements never are.
SHARED_NOISE = 0.25
# A misfit below this share of a column's deviation is rounding. Noise must be above it to count.
ROUNDING = 1e-5
# Residuals within this factor of the estimated noise hold nothing else.
NOISE_TOLERANCE = 1.25
# A copy, even by a second sensor, is at least this well correlated with its original.
COPY_CORRELATION = 0.96
# Standard deviations that chance seldom reaches.
CHANCE = 3.5
# Noise has no correlation with its next few values beyond this, or beyond chance.
NOISE_CORRELATION = 0.2
# Those next values. An oscillation may be uncorrelated at one lag, but not at all of these.
NOISE_LAGS = (1, 2, 3, 4)
# Noise that drives a state explains at least this correlation with that state's steps.
DRIVING_CORRELATION = 0.3
# A counter adds the same amount in this share of its steps, and may wrap in the rest.
COUNTING_SHARE = 0.9
# A stepped input holds still in this share of its steps, and after this share of its jumps.
HELD_SHARE = 0.7
# A jump is this share of its range.
JUMP_SHARE = 0.08
# Between jumps it may drift by this share of its range.
DRIFT_SHARE = 0.01
# A logged rate is computed from up to this many rows on each side.
RATE_REACH = 4
# Sums, products and magnitudes are sought among at most this many states, and as many inputs.
MAX_COMBINED = 12


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _correlation(first: Floats, second: Floats) -> float:
    """Without its sign; 0 if either is constant."""
    first, second = first - first.mean(), second - second.mean()
    return abs(float(first @ second)) / (float(np.linalg.norm(first) * np.linalg.norm(second)) or 1)


def _is_noise(channels: Channels, column: Column) -> bool:
    values = channels.centred(channels.values[column])
    limit = max(NOISE_CORRELATION, CHANCE / len(values) ** 0.5)
    lagged = (_correlation(values[lag:], values[:-lag]) for lag in NOISE_LAGS)
    return len(values) >= MIN_NOISE_ROWS and max(lagged) < limit


def _drives(channels: Channels, noise: Column, state: Column) -> bool:
    """As a rate or as a force, in the same row or the next."""
    # Differences leave out a faint signal that the two merely share.
    push = np.diff(channels.values[noise])
    limit = max(DRIVING_CORRELATION, CHANCE / len(channels) ** 0.5)
    changes = (np.diff(channels.values[state], order) for order in (2, 3))
    pairs = ((change, push[lag : lag + len(change)]) for change, lag in product(changes, (0, 1)))
    return any(_correlation(*pair) > limit for pair in pairs)


def _is_counter(channels: Channels, column: Column) -> bool:
    """Whole numbers in equal steps, or any multiple of the time."""
    values = channels.values[column]
    steps = np.diff(values)
    usual = np.median(steps)
    if usual and np.mean(steps == usual) >= COUNTING_SHARE and (values % 1 == 0).all():
        return True
    times, values = channels.centred(channels.times), channels.centred(values)
    return _rms(residuals_of(times[:, None], values)) < ROUNDING * _rms(values)


def _is_stepped(channels: Channels, column: Column) -> bool:
    """Whether it holds still, but for its noise, between a few large jumps."""
    values = channels.values[column]
    least_jump = JUMP_SHARE * np.ptp(values)
    jumps = np.abs(np.diff(values, prepend=values[0])) >= least_jump
    if not 0 < jumps.mean() <= 1 - HELD_SHARE:
        return False
    plateau = np.cumsum(jumps)
    levels = np.bincount(plateau, values) / np.maximum(np.bincount(plateau), 1)
    drift_allowed = max(NOISE_TOLERANCE * channels.noise(column), DRIFT_SHARE * np.ptp(values))
    flat = _rms(values - levels[plateau]) <= drift_allowed
    beyond_noise = least_jump > 2 * CHANCE * _rms(np.diff(values)[~jumps[1:]])
    # A spike or a fast transient jumps again at once.
    isolated = np.sum(jumps[:-1] & ~jumps[1:]) >= HELD_SHARE * jumps.sum()
    return bool(flat and beyond_noise and isolated)


def _shares_noise(channels: Channels, column: Column, residuals: Floats) -> bool:
    noise = channels.noise(column)
    noisy = noise > ROUNDING * channels.values[column].std()
    return noisy and _rms(residuals) < SHARED_NOISE * noise


def _is_reproduced(channels: Channels, column: Column, residuals: Floats) -> bool:
    """For formulas too simple to fit a clean signal by chance."""
    exact = _rms(residuals) < ROUNDING * channels.values[column].std()
    return exact or _shares_noise(channels, column, residuals)


def _is_copy(channels: Channels, column: Column, original: Column) -> bool:
    """In other units, or from a second sensor: then the two differ by their noise alone."""
    values, other = channels.values[column], channels.values[original]
    if _correlation(values, other) < COPY_CORRELATION:
        return False
    line = monomial_matrix([other], len(other), 1)
    if _is_reproduced(channels, column, residuals_of(line, values)):
        return True
    noise = np.hypot(channels.noise(column), channels.noise(original))
    return bool(_rms(values - other) < NOISE_TOLERANCE * noise)


def _is_rate(channels: Channels, column: Column, original: Column) -> bool:
    """Whether `column` holds differences of `original`, on one side or both, smoothed or not."""
    slopes, rates = [], []
    for run in channels.runs:
        times, values = channels.times[run], channels.values[original][run]
        if len(times) > 2 * RATE_REACH:
            one_sided = np.diff(values) / np.diff(times)
            centred = (values[2:] - values[:-2]) / (times[2:] - times[:-2])
            nearby = sliding_window_view(one_sided, 2 * RATE_REACH)
            slopes.append(np.hstack([nearby, sliding_window_view(centred, 2 * RATE_REACH - 1)]))
            rates.append(channels.values[column][run][RATE_REACH:-RATE_REACH])
    if sum(map(len, rates)) < MIN_NOISE_ROWS:
        return False
    return _shares_noise(channels, column, residuals_of(np.vstack(slopes), np.concatenate(rates)))


def _repetition(channels: Channels, column: Column, earlier: Sequence[Column]) -> str | None:
    if _is_counter(channels, column):
        return "a counter or a clock"
    for other in earlier:
        if _is_copy(channels, column, other):
            return f"a copy of {shown(other.title)}"
    return None


def _magnitude(channels: Channels, column: Column, others: Sequence[Column]) -> str | None:
    """Its square is regressed on the others' squares, and each weight rounded to 0 or 1."""
    values = channels.values[column]
    squares = np.column_stack([channels.values[other] ** 2 for other in others])
    chosen = np.linalg.lstsq(squares, values**2)[0] > 0.5
    if not _is_reproduced(channels, column, values - np.sqrt(squares @ chosen)):
        return None
    return f"the magnitude of {listing(shown(other.title) for other in compress(others, chosen))}"


def _rate(channels: Channels, column: Column, others: Sequence[Column]) -> str | None:
    if _is_noise(channels, column):
        return None
    for other in others:
        if _is_rate(channels, column, other):
            return f"the rate of {shown(other.title)}, computed from it"
    return None


def _polynomial(channels: Channels, column: Column, others: Sequence[Column]) -> str | None:
    design = monomial_matrix([channels.values[other] for other in others], len(channels))
    if 2 * design.shape[1] > len(channels):
        return None
    residuals = residuals_of(design, channels.values[column])
    return "computed from other columns" if _shares_noise(channels, column, residuals) else None


def _derived(channels: Channels, states: Sequence[Column], inputs: Sequence[Column]) -> Roles:
    """The states that others give, judged from the last to the first. One always stays."""
    kept = list(states)
    reasons = {}
    for column in reversed(states):
        earlier = [*inputs, *kept[: kept.index(column)]]
        if len(kept) > 1 and (reason := _repetition(channels, column, earlier)):
            kept.remove(column)
            reasons[column] = reason
    if len(kept) > MAX_COMBINED:
        return reasons
    for formula, column in product((_magnitude, _rate, _polynomial), reversed(kept)):
        others = [other for other in (*kept, *inputs[:MAX_COMBINED]) if other is not column]
        if column in kept and len(kept) > 1 and (reason := formula(channels, column, others)):
            kept.remove(column)
            reasons[column] = reason
    return reasons


def without_redundancy(channels: Channels, roles: Roles) -> Roles:
    """Of two states that say the same, the earlier stays. Steps and driving noise are imposed."""
    if len(channels) < MIN_ROWS:
        return roles
    roles = roles | _derived(channels, having(roles, STATE), having(roles, INPUT))
    states = having(roles, STATE)
    changes = {column: IMPOSED for column in states if _is_stepped(channels, column)}
    noises = [column for column in states if column not in changes and _is_noise(channels, column)]
    smooth = [column for column in states if column not in (*changes, *noises)]
    for column in noises:
        driving = any(_drives(channels, column, state) for state in smooth)
        changes[column] = IMPOSED if driving else "only noise"
    return roles | changes if smooth else roles
