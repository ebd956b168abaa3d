"""How far two fitted laws differ where the data have not been."""

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.system import Model, Values

# Points in a box that is wider on each side by this share of the data's range.
POINTS, WIDER = 300, 0.5


def rates_beyond(shooting: Shooting, path: Floats, model: Model, values: Values) -> Floats:
    """Each law's right side at the same points for any model. A positive variable stays
    positive."""
    rng, dynamics = np.random.default_rng(0), shooting.dynamics
    low, high = path.min(axis=0), path.max(axis=0)
    below = np.where(
        low > 0, np.maximum(low - WIDER * (high - low), low / 2), low - WIDER * (high - low)
    )
    states = rng.uniform(below, high + WIDER * (high - low), (POINTS, len(low)))
    program = dynamics.program(model, fixed=True)
    table, nodes = dynamics.table(program.read, values), rng.integers(len(path), size=POINTS)
    rates = dynamics.at_nodes(program.code, shooting.record, states, table, nodes)
    return rates[[law.position for law in shooting.system.laws]]


def difference(first: Floats, second: Floats) -> Floats:
    """For each law, as a share of the first's size."""
    shares = np.linalg.norm(first - second, axis=1) / (np.linalg.norm(first, axis=1) + 1e-300)
    return np.asarray(np.nan_to_num(shares, nan=np.inf))
