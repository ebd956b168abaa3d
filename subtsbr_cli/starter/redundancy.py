"""Finds the columns that add nothing: copies, quantities worked out from others, clocks, noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import listing, shown
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.regression import monomials, residuals_of
from subtsbr_cli.starter.signals import Signals

# With fewer rows than this, chance would pass for a relation.
MIN_ROWS = 20
# With fewer than this, a quick signal would pass for noise.
MIN_NOISE_ROWS = 50
# What is computed from other columns shares their noise, so it is predicted within this share of
# its own. Separate measurements never are.
SHARED_NOISE = 0.25
# A misfit below this share of a column's deviation is rounding. Noise must be above it to count.
ROUNDING = 1e-5
# A second sensor reads the same within this factor of the noise, at a slope this near to 1.
SAME_READING, SAME_SLOPE = 1.25, 0.02
# Noise has no correlation with its next few values beyond this, or beyond chance.
NOISE_CORRELATION, NOISE_LAGS, CHANCE = 0.2, (1, 2, 3, 4), 3.5
# Noise that drives a state explains at least this correlation with that state's steps.
DRIVING_CORRELATION = 0.3
# A counter adds the same amount in this share of its steps, and may wrap in the rest.
COUNTING_SHARE = 0.9
# An input holds still in this share of its steps, and jumps by this share of its range.
HELD_SHARE, JUMP_SHARE = 0.7, 0.08
# Between jumps it may drift by this share of its range.
STILL = 0.01
# A logged rate is computed from up to this many rows on each side.
RATE_REACH = 4
# Sums, products and magnitudes are sought among at most this many columns.
MAX_COMBINED = 12


@dataclass
class Redundancy:
    reasons: dict[Column, str] = field(default_factory=dict)
    """Why each column is left out."""
    inputs: list[Column] = field(default_factory=list)
    """Columns that no law could give: steps, and noise that drives another column."""


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return abs(float(first @ second)) / (float(np.linalg.norm(first) * np.linalg.norm(second)) or 1)


def _centred(signals: Signals, column: Column) -> Floats:
    values = signals.values[column]
    return np.concatenate([values[run] - values[run].mean() for run in signals.runs])


def _is_noise(signals: Signals, column: Column) -> bool:
    values = _centred(signals, column)
    limit = max(NOISE_CORRELATION, CHANCE / len(values) ** 0.5)
    lagged = (_correlation(values[lag:], values[:-lag]) for lag in NOISE_LAGS)
    return len(values) >= MIN_NOISE_ROWS and max(lagged) < limit


def _drives(signals: Signals, noise: Column, state: Column) -> bool:
    # Differences leave out a faint signal that the two merely share.
    push = np.diff(signals.values[noise])
    limit = max(DRIVING_CORRELATION, CHANCE / len(signals) ** 0.5)
    changes = (np.diff(signals.values[state], order) for order in (2, 3))
    return any(
        _correlation(change, push[lag : lag + len(change)]) > limit
        for change in changes
        for lag in (0, 1)
    )


def _counts(signals: Signals, column: Column) -> bool:
    values = signals.values[column]
    steps = np.diff(values)
    usual = np.median(steps)
    if usual and np.mean(steps == usual) >= COUNTING_SHARE and (values % 1 == 0).all():
        return True
    clock = np.concatenate([signals.times[run] - signals.times[run].mean() for run in signals.runs])
    centred = _centred(signals, column)
    return _rms(residuals_of(clock[:, None], centred)) < ROUNDING * _rms(centred)


def _is_stepped(signals: Signals, column: Column) -> bool:
    """Whether it holds still, but for its noise, between a few large jumps."""
    values, noise = signals.values[column], signals.noise(column)
    jumps = np.abs(np.diff(values, prepend=values[0])) >= JUMP_SHARE * np.ptp(values)
    level = np.cumsum(jumps)
    means = np.bincount(level, values) / np.maximum(np.bincount(level), 1)
    still = _rms(values - means[level]) <= max(SAME_READING * noise, STILL * np.ptp(values))
    held = np.diff(values)[~jumps[1:]]
    calm = CHANCE * 2 * _rms(held) < JUMP_SHARE * np.ptp(values) if len(held) else False
    # A spike or a fast transient jumps again at once.
    lone = np.sum(jumps[:-1] & ~jumps[1:]) >= HELD_SHARE * jumps.sum()
    return bool(0 < jumps.mean() <= 1 - HELD_SHARE and still and calm and lone)


def _shares_noise(signals: Signals, column: Column, residuals: Floats) -> bool:
    noise = signals.noise(column)
    return (
        noise > ROUNDING * signals.values[column].std() and _rms(residuals) < SHARED_NOISE * noise
    )


def _is_copy(signals: Signals, column: Column, of: Column) -> bool:
    values, other = signals.values[column], signals.values[of]
    if _correlation(values, other) < 1 - 2 * SAME_SLOPE:
        return False
    residuals = residuals_of(monomials([other], len(other), 1), values)
    if _rms(residuals) < ROUNDING * values.std() or _shares_noise(signals, column, residuals):
        return True
    apart = _rms(values - other) / (np.hypot(signals.noise(column), signals.noise(of)) or 1.0)
    return bool(apart < SAME_READING and _rms(np.diff(values - other)) > _rms(values - other))


def _magnitude(signals: Signals, column: Column, others: Sequence[Column]) -> str | None:
    values = signals.values[column]
    if values.min() < 0:
        return None
    squares = np.column_stack([signals.values[one] ** 2 for one in others])
    chosen = np.linalg.lstsq(squares, values**2)[0] > 0.5
    residuals = values - np.sqrt(squares @ chosen)
    if _rms(residuals) < ROUNDING * values.std() or _shares_noise(signals, column, residuals):
        return f"the magnitude of {listing(shown(one.title) for one in compress(others, chosen))}"
    return None


def _formula(signals: Signals, column: Column, others: Sequence[Column]) -> str | None:
    design = monomials([signals.values[one] for one in others], len(signals))
    residuals = residuals_of(design, signals.values[column])
    found = 2 * design.shape[1] <= len(signals) and _shares_noise(signals, column, residuals)
    return "computed from other columns" if found else None


def _rate(signals: Signals, column: Column, others: Sequence[Column]) -> str | None:
    if _is_noise(signals, column):
        return None
    rates = (shown(one.title) for one in others if _is_rate(signals, column, one))
    return next((f"the rate of {title}, computed from it" for title in rates), None)


def _is_rate(signals: Signals, column: Column, of: Column) -> bool:
    """Whether `column` holds differences of `of`, on one side or both, smoothed or not."""
    slopes, rates = [], []
    for run in signals.runs:
        times, values = signals.times[run], signals.values[of][run]
        if len(times) > 2 * RATE_REACH:
            centred = (values[2:] - values[:-2]) / (times[2:] - times[:-2])
            both = (np.diff(values) / np.diff(times), 2 * RATE_REACH), (centred, 2 * RATE_REACH - 1)
            slopes.append(np.hstack([sliding_window_view(*one) for one in both]))
            rates.append(signals.values[column][run][RATE_REACH:-RATE_REACH])
    if sum(map(len, rates)) < MIN_NOISE_ROWS:
        return False
    residuals = residuals_of(np.vstack(slopes), np.concatenate(rates))
    return _shares_noise(signals, column, residuals)


def find_redundancy(
    signals: Signals, states: Sequence[Column], inputs: Sequence[Column]
) -> Redundancy:
    """Judges the `states`. Of two that say the same, the earlier stays. One always does."""
    found = Redundancy()
    if len(signals) < MIN_ROWS:
        return found
    kept = list(states)

    def leave_out(column: Column, reason: str) -> None:
        if len(kept) > 1:
            kept.remove(column)
            found.reasons[column] = reason

    for column in reversed(states):
        earlier = [*inputs, *kept[: kept.index(column)]]
        if _counts(signals, column):
            leave_out(column, "a counter or a clock")
        elif copied := next((one for one in earlier if _is_copy(signals, column, one)), None):
            leave_out(column, f"a copy of {shown(copied.title)}")
    for derivation in (_magnitude, _rate, _formula) if len(kept) <= MAX_COMBINED else ():
        for column in reversed(kept.copy()):
            others = [one for one in (*kept, *inputs[:MAX_COMBINED]) if one is not column]
            if others and (reason := derivation(signals, column, others)):
                leave_out(column, reason)
    stepped = [column for column in kept if _is_stepped(signals, column)]
    noise = [column for column in kept if column not in stepped and _is_noise(signals, column)]
    if moving := [column for column in kept if column not in (*noise, *stepped)]:
        found.inputs += stepped
        for column in noise:
            if any(_drives(signals, column, state) for state in moving):
                found.inputs.append(column)
            else:
                leave_out(column, "only noise")
    return found
