"""Fitted systems that the prior rules out, however well they fit."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.library import LawBasis

# Nodes at which each variable in turn is moved to either end of its range, to look for a pole.
POLE_PROBES = 200
# A state is all noise if even its fitted path leaves this share of its scale.
ALL_NOISE = 0.93


def _has_pole(shooting: Shooting, fit: Fit) -> bool:
    """Whether an implicit law's denominator passes through zero within the measured range."""
    program, path = shooting.compiler.program(fit.system), fit.path
    if program.denominators is None:
        return False
    probes = np.arange(0, len(path), -(-len(path) // POLE_PROBES))
    states = [path[probes]]
    for variable, end in product(range(path.shape[1]), (path.min(axis=0), path.max(axis=0))):
        states.append(np.where(np.arange(path.shape[1]) == variable, end, states[0]))
    table = shooting.compiler.table(program.read, fit.values)
    nodes = np.tile(probes, len(states))
    values = shooting.record.evaluate(program.denominators, np.vstack(states), table, nodes)
    return bool((values.min(axis=1) * values.max(axis=1) <= 0).any())


def _reads_noise(shooting: Shooting, fit: Fit) -> bool:
    """Whether a term reads a state that is all noise, whose path is free to mimic anything."""
    errors = dict(zip(fit.system.measured, shooting.errors(fit.path), strict=True))
    return any(
        errors.get(name, 0.0) > ALL_NOISE for _, term in fit.system.weights for name in term.symbols
    )


def is_admissible(shooting: Shooting, fit: Fit, bases: Sequence[LawBasis]) -> bool:
    under_threshold = any(
        abs(fit.values[key]) < (bases[key.law].threshold or 0) for key in fit.system.weights
    )
    return not (under_threshold or _has_pole(shooting, fit) or _reads_noise(shooting, fit))
