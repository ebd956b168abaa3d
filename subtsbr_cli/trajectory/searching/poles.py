"""Implicit laws whose denominator passes through zero within the measured range."""

from itertools import product

import numpy as np

from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# Nodes at which each variable in turn is moved to either end of its range.
PROBES = 200


def has_pole(shooting: Shooting, fit: Fit) -> bool:
    dynamics, path = shooting.dynamics, fit.path
    program = dynamics.program(fit.model)
    if program.denominators is None:
        return False
    probes = np.arange(0, len(path), -(-len(path) // PROBES))
    states = [path[probes]]
    for variable, end in product(range(path.shape[1]), (path.min(axis=0), path.max(axis=0))):
        states.append(np.where(np.arange(path.shape[1]) == variable, end, states[0]))
    table, nodes = dynamics.table(program.read, fit.values), np.tile(probes, len(states))
    below = dynamics.at_nodes(
        program.denominators, shooting.record, np.vstack(states), table, nodes
    )
    return bool((below.min(axis=1) * below.max(axis=1) <= 0).any())
