"""What drives a system besides its inputs' values: their derivatives, or something unrecorded."""

import math
from collections.abc import Iterator

import numpy as np

from subtsbr_cli.forms.form import Form, Scope

# Frequencies are tried this many to each that the record can tell apart, so that none is missed.
OVERSAMPLING = 4
# A faster wave than this could be aliased.
SAMPLES_PER_CYCLE = 4
# The first bound lets a grid be refined, and the second limits the cost of a long record.
LEAST_FREQUENCIES = 3
MOST_FREQUENCIES = 600
PHASES = np.linspace(-2.1, 2.1, 5)
# How far a decay's exponent falls over the record.
DECAYS = np.geomspace(100, 0.2, 14)
# A sinusoid is one of very many that could fit by chance.
SINUSOID_LENGTH = 5.0


def forcing(scope: Scope) -> Iterator[Form]:
    """A sinusoid of unknown frequency, and a decay."""
    time = scope.time
    if time is None:
        return
    names: dict[str, str | float] = {"t": time.name, "m": time.low if time.centre else 0.0}
    count = int(OVERSAMPLING * time.width / scope.step / SAMPLES_PER_CYCLE)
    count = min(max(count, LEAST_FREQUENCIES), MOST_FREQUENCIES)
    frequencies = (1 + np.arange(count)) * 2 * math.pi / time.width / OVERSAMPLING
    yield Form("sin(k*(t - m) + p)", names, {"k": frequencies, "p": PHASES}, length=SINUSOID_LENGTH)
    yield Form("exp(k*(t - m))", names, {"k": -DECAYS / time.width}, length=2)


def input_rates(scope: Scope) -> Iterator[Form]:
    """As a high-pass filter or a moving support has."""
    for name in scope.rates:
        yield Form("v", {"v": name}, length=0.5)
