"""Forcing that was not recorded: a sinusoid of unknown frequency, or a decay."""

import math
from collections.abc import Iterator

import numpy as np

from subtsbr_cli.forms.form import Form, Scope

# Frequencies lie this many to each that the record can tell apart, up to this many in all, and
# have at least this many samples to a cycle.
OVERSAMPLED, MOST, SAMPLES = 4, 600, 4
PHASES = np.linspace(-2.1, 2.1, 5)
# A sinusoid is one of very many that could fit by chance.
SINUSOID_LENGTH = 5.0


def forcing(scope: Scope) -> Iterator[Form]:
    if time := scope.time:
        names: dict[str, str | float] = {"t": time.name, "m": time.low if time.centre else 0.0}
        count = min(max(int(OVERSAMPLED * time.width / scope.step / SAMPLES), 3), MOST)
        frequencies = (1 + np.arange(count)) * 2 * math.pi / time.width / OVERSAMPLED
        yield Form(
            "sin(k*(t - m) + p)", names, {"k": frequencies, "p": PHASES}, length=SINUSOID_LENGTH
        )
        yield Form(
            "exp(k*(t - m))", names, {"k": -np.geomspace(100, 0.2, 14) / time.width}, length=2
        )
