"""The conditions on one edge of a grid, met by setting the outermost nodes of each line to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.model.system import System
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.scenario import Scenario, symbols_of
from subtsbr_cli.stencils import even_derivative_matrix

# The square root of the machine precision balances the two errors of a forward difference.
NUDGE = 1.5e-8
# Without edges, a wide stencil costs little and resolves solitons on the data's own grid.
PERIODIC_WIDTH = 9
# Fourth order for the first two derivatives. Beside an edge, higher orders make waves grow.
BOUNDED_WIDTH = 5
# The same for the next two, and so the nodes of each line that a condition can read.
DEPTH = 7
# Newton's method meets a linear condition in one round, and a smooth one in a few.
MAX_ROUNDS = 30
# It has converged once a round moves the nodes by this share of the field; the next squares it.
NEWTON_TOLERANCE = 1e-6


def derivative_matrix(x: Floats, order: int, *, periodic: bool) -> sparse.csr_array:
    bounded = DEPTH if order > 2 else BOUNDED_WIDTH
    width = PERIODIC_WIDTH if periodic else bounded
    return even_derivative_matrix(len(x), x[1] - x[0], order, width, periodic=periodic)


def _edge_stencil(system: System, name: str, axis: int, x: Floats, inward: Ints) -> Floats:
    """What gives `name` on the edge, from each variable's `inward` nodes."""
    state, orders = system.names.split(name)
    order = orders[axis + 1]
    if state not in system.variables or sum(orders) != order:
        raise InputError(
            f"A boundary condition reads {name}. Of the solution, it may read only the "
            f"states that evolve and their derivatives along {system.names.space[axis]}."
        )
    matrix = derivative_matrix(x, order, periodic=False)
    stencil = np.zeros((len(system.variables), DEPTH))
    stencil[system.variables.index(state)] = matrix[[inward[0]]].toarray()[0, inward]
    return stencil.ravel()


class PrescribedEdge:
    """Each condition is a relation among the states' normal derivatives, and sets one node.

    `side` is 0 for the low end of the space `axis`, and 1 for its high end. A block has shape
    (..., members, lines, variables * DEPTH), and holds the nodes nearest to the edge.
    """

    def __init__(self, scenario: Scenario, nodes: tuple[Floats, ...], axis: int, side: int) -> None:
        sources = scenario.space[axis].edges[side]
        system, x, shape = scenario.system, nodes[axis], list(map(len, nodes))
        inward = (len(x) - 1 - np.arange(DEPTH)) if side else np.arange(DEPTH)
        index = np.arange(len(system.variables) * np.prod(shape)).reshape(-1, *shape)
        near = np.moveaxis(index.take(inward, axis + 1), (0, axis + 1), (-2, -1))
        self._cells: Ints = near.reshape(-1, len(system.variables) * DEPTH)
        """Where a block lies in one member's flattened state."""
        self._names, read = list(sources), list[str]()
        for name, source in sources.items():
            symbols = symbols_of(source)
            if name in symbols:
                raise InputError(f"The boundary condition for {name} reads {name}. Solve for it.")
            read += [symbol for symbol in symbols if system.names.split(symbol)[0] in system.states]
        self._stencils = np.array([_edge_stencil(system, n, axis, x, inward) for n in sources])
        self._read = {name: _edge_stencil(system, name, axis, x, inward) for name in read}
        owners = [system.variables.index(system.names.split(name)[0]) for name in sources]
        self._set = [owner * DEPTH + owners[:at].count(owner) for at, owner in enumerate(owners)]
        """The place in a block of the node that each condition sets."""
        self.fixed = self._cells[:, self._set]
        """Where those nodes lie in the flattened state. They have no rates of their own."""
        self._nearest = [owner * DEPTH + owners.count(owner) for owner in owners]
        """That of the nearest free node, from which Newton's method starts."""
        self._inverse = None if read else np.linalg.inv(self._stencils[:, self._set]).T
        on_edge = (*nodes[:axis], x[inward[:1]], *nodes[axis + 1 :])
        self._readers = [
            scenario.reader(name, source, on_edge, read) for name, source in sources.items()
        ]

    def _linearised(self, t: Any, block: Floats, ensemble: Ensemble) -> tuple[Floats, Floats]:
        """By how much each condition is missed, and the slope of that in each node."""

        def given(solved: Mapping[str, Floats]) -> Floats:
            values = np.empty((*block.shape[:-1], len(self._readers)))
            for at, read in enumerate(self._readers):
                values[..., at] = read(t, ensemble, solved)
            return values

        solved = {name: block @ stencil for name, stencil in self._read.items()}
        base, slopes = given(solved), self._stencils
        for name, stencil in self._read.items():
            nudge = NUDGE * (np.abs(block * stencil).max() or 1.0)
            change = (given(solved | {name: solved[name] + nudge}) - base) / nudge
            slopes = slopes - change[..., None] * stencil
        return block @ self._stencils.T - base, slopes

    def _solved(self, slopes: Floats, right: Floats) -> Floats:
        try:
            return np.asarray(np.linalg.solve(slopes[..., self._set], right), dtype=float)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The boundary conditions on {listing(self._names)} do not determine the edge. "
                "Check that none repeats another."
            ) from None

    def impose(self, t: Any, flat: Floats, ensemble: Ensemble) -> None:
        block = flat[..., self._cells]
        block[..., self._set] = block[..., self._nearest]
        for _ in range(MAX_ROUNDS):
            missed, slopes = self._linearised(t, block, ensemble)
            if self._inverse is not None:
                block[..., self._set] -= missed @ self._inverse
                break
            change = self._solved(slopes, missed[..., None])[..., 0]
            block[..., self._set] -= change
            sizes = np.abs(block[..., self._set]) + np.abs(block[..., self._nearest])
            moving = np.abs(change) > NEWTON_TOLERANCE * sizes
            if not moving.any():
                break
        else:
            block[moving.any(axis=-1)] = np.nan
        flat[..., self.fixed] = block[..., self._set]

    def response(self, t: float, flat: Floats, ensemble: Ensemble) -> sparse.csr_array:
        """How all the members' nodes, once the conditions are met, follow those before."""
        block = flat[..., self._cells]
        slopes = self._linearised(t, block, ensemble)[1]
        # The nodes that are set get -1 here, which cancels their part of the identity.
        change = -np.nan_to_num(self._solved(slopes, slopes))
        cells = np.arange(flat.size).reshape(flat.shape)[..., self._cells]
        change, rows, columns = np.broadcast_arrays(
            change, cells[..., self._set, None], cells[..., None, :]
        )
        entries = (change.ravel(), (rows.ravel(), columns.ravel()))
        size = flat.size
        return sparse.csr_array(sparse.eye_array(size) + sparse.coo_array(entries, (size, size)))
