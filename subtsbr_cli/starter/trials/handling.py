"""Finds handling at the start or the end of a record: rows that break the law of the rest.

A second-order law is fitted to the middle of the record, and then to the middle with one end.
Bisection finds the fewest rows to cut from that end for the misfit to fall to the middle's.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.trials.channels import Channels
from subtsbr_cli.starter.trials.polynomial_laws import Misfit, misfit, piece_length

# A shorter record leaves too little to tell the law from the handling.
MIN_ROWS = 80
# Handling takes up at most this share of a record, at each end.
MAX_CUT_SHARE = 0.3
# The middle has a law if that follows it within this many times its noise.
NOISE_ALLOWED = 2.0
# Or within this share of its signal, since the true law need not be a polynomial.
SHARE_ALLOWED = 0.05
# A middle that moves by less than this many times its noise has come to rest, and shows no law.
MIN_SIGNAL_TO_NOISE = 4.0
# Handling raises the misfit by this factor.
HANDLED_MISFIT_RATIO = 2.0
# It also spoils at least this many rows, which a glitch does not.
MIN_HANDLED_ROWS = 8
# Each of those is missed by this share of the signal's standard deviation.
MIN_MISS_SHARE = 0.08
# A record is clean once its misfit is within this factor of the middle's.
CLEAN_MISFIT_RATIO = 1.3
# If even this share of the largest cut is needed, the law is what falls short.
MAX_NEEDED_SHARE = 0.9
# Rows cut beyond the first that looks clean, as a share of the record.
MARGIN_SHARE = 0.005


class KeptTimes(NamedTuple):
    """The ends of the part that was not handled, as round numbers."""

    start: float = -np.inf
    stop: float = np.inf


def _cut(fit: Callable[[int], Misfit], most: int, middle_misfit: float, signal_std: float) -> int:
    """The rows to cut from one end, up to `most`. `fit` leaves out that many."""
    uncut = fit(0)
    miss = np.sort(np.abs(uncut.residuals))[-MIN_HANDLED_ROWS]
    spoilt = uncut.residual_std >= HANDLED_MISFIT_RATIO * middle_misfit
    if not spoilt or miss < MIN_MISS_SHARE * signal_std:
        return 0
    clean = CLEAN_MISFIT_RATIO * middle_misfit
    cut = bisect_left(range(most), True, key=lambda rows: fit(rows).residual_std <= clean)
    return cut if cut < MAX_NEEDED_SHARE * most else 0


def _cuts(channels: Channels, state: Column, states: Sequence[Column]) -> tuple[int, int]:
    """The rows that `state` calls to be cut from the start, and from the end."""
    count = len(channels)
    most = int(MAX_CUT_SHARE * count)
    middle = channels.part(slice(most, count - most))
    length = piece_length(middle, state)

    def fit(head: int, tail: int) -> Misfit:
        return misfit(channels.part(slice(head, count - tail)), state, states, 2, length=length)

    middle_misfit = fit(most, most).residual_std
    noise, std = middle.noise(state), float(middle.values[state].std())
    allowed = max(NOISE_ALLOWED * noise, SHARE_ALLOWED * std)
    if middle_misfit > allowed or std < MIN_SIGNAL_TO_NOISE * noise:
        return 0, 0
    values = channels.values[state]
    head_std, tail_std = (max(std, float(end.std())) for end in (values[:most], values[-most:]))
    return (
        _cut(lambda rows: fit(rows, most), most, middle_misfit, head_std),
        _cut(lambda rows: fit(most, rows), most, middle_misfit, tail_std),
    )


def _round_between(low: float, high: float) -> float:
    """The middle of `low` and `high`, to the fewest digits that keep it between them."""
    rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if low <= number <= high)


def times_without_handling(channels: Channels, states: Sequence[Column]) -> KeptTimes:
    """For one run."""
    if len(channels) < MIN_ROWS:
        return KeptTimes()
    head, tail = np.max([_cuts(channels, state, states) for state in states], axis=0)
    times, last = channels.times, len(channels) - 1 - tail
    margin = 1 + int(MARGIN_SHARE * len(channels))
    return KeptTimes(
        _round_between(times[head], times[head + margin]) if head else -np.inf,
        _round_between(times[last - margin], times[last]) if tail and channels.whole else np.inf,
    )
