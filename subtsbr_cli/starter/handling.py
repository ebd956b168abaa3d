"""Finds handling at the start or the end of a record: rows that break the law of the rest."""

from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.regression import misfit, piece_length
from subtsbr_cli.starter.signals import Signals

# A shorter record leaves too little to tell the law from the handling.
MIN_ROWS = 80
# Handling takes up at most this share of a record, at each end.
MAX_SHARE = 0.3
# The middle must be followed within this many times its noise, or this share of its signal.
NOISE_ALLOWED, SHARE_ALLOWED = 2.0, 0.05
# Handling raises the misfit by this factor, and misses more rows than a glitch does by this share
# of the signal there.
SPOILS, GLITCH_ROWS, MISSES = 2.0, 8, 0.08
# A record is clean once its misfit is within this factor of the middle's.
CLEAN = 1.3
# Of the most that may be cut.
ALL_HELP = 0.9
# Rows cut beyond the first that looks clean, as a share of the record.
MARGIN = 0.005


def _cut(fit: Callable[[int], tuple[float, float]], most: int, clean: float, signal: float) -> int:
    """The rows to cut from one end. `fit` gives the misfit and a bad miss without so many."""
    size, worst = fit(0)
    if size < SPOILS * clean or worst < MISSES * signal:
        return 0
    cut = bisect_left(range(most), True, key=lambda rows: fit(rows)[0] <= CLEAN * clean)
    # If every row cut helps, the law is what falls short.
    return cut if cut < ALL_HELP * most else 0


def _state_cuts(signals: Signals, state: Column, every: Sequence[Column]) -> tuple[int, int]:
    count = len(signals)
    most = int(MAX_SHARE * count)
    middle = signals.part(slice(most, count - most))
    length = piece_length(middle, state)

    def fit(head: int, tail: int) -> tuple[float, float]:
        found = misfit(signals.part(slice(head, count - tail)), state, every, 2, length=length)
        return found.size, float(np.sort(np.abs(found.residuals))[-GLITCH_ROWS])

    clean, noise = fit(most, most)[0], middle.noise(state)
    moving = float(middle.values[state].std())
    # A middle that has come to rest shows no law: then the ends are the experiment.
    if clean > max(NOISE_ALLOWED * noise, SHARE_ALLOWED * moving) or moving < SPOILS**2 * noise:
        return 0, 0
    values = signals.values[state]
    first, last = (max(moving, float(end.std())) for end in (values[:most], values[-most:]))
    return (
        _cut(lambda rows: fit(rows, most), most, clean, first),
        _cut(lambda rows: fit(most, rows), most, clean, last),
    )


def _round_between(low: float, high: float) -> str:
    """The shortest number from `low` to `high`."""
    texts = (f"{(low + high) / 2:.{digits}g}" for digits in range(1, 18))
    return repr(float(next(text for text in texts if low <= float(text) <= high))).removesuffix(
        ".0"
    )


def handled_ends(signals: Signals, states: Sequence[Column]) -> tuple[str | None, str | None]:
    """The times before and after which a single run was being handled, as text."""
    if len(signals) < MIN_ROWS or len(signals.runs) > 1:
        return None, None
    cuts = [_state_cuts(signals, state, states) for state in states]
    head, tail = (max(ends) for ends in zip(*cuts, strict=True))
    margin, times = 1 + int(MARGIN * len(signals)), signals.times
    last = len(signals) - 1 - tail
    return (
        _round_between(times[head], times[head + margin]) if head else None,
        _round_between(times[last - margin], times[last]) if tail and signals.whole else None,
    )
