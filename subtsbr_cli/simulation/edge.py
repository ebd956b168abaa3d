"""The conditions on one edge of a grid, met by setting the outermost nodes of each line to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.boundaries import normal_derivative
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.scenario import Scenario, Source, symbols_of
from subtsbr_cli.simulation.stencils import BOUNDED_WIDTHS, derivative_matrix

# The square root of the machine precision balances the two errors of a forward difference.
NUDGE = 1.5e-8
# Newton's method meets a linear condition in one round, and a smooth one in a few.
MAX_ROUNDS = 30
# It has converged once a round moves the nodes by this share of the field; the next squares it.
SETTLED = 1e-6
# The nodes of each line that a condition can read.
DEPTH = max(BOUNDED_WIDTHS)


class Edge:
    """Each condition is a relation among the states' normal derivatives, and sets one node.

    A block has shape (..., members, lines, states * DEPTH): the nodes nearest to the edge.
    """

    def __init__(
        self,
        system: System,
        scenario: Scenario,
        nodes: tuple[Floats, ...],
        place: tuple[int, int],
        sources: Mapping[str, Source],
    ) -> None:
        """`place` is the space axis and the side: 0 for its low end, and 1 for its high."""
        names, (axis, side) = system.names, place
        x, shape = nodes[axis], [len(one) for one in nodes]
        inward = (len(x) - 1 - np.arange(DEPTH)) if side else np.arange(DEPTH)
        index = np.arange(len(system.variables) * np.prod(shape)).reshape(-1, *shape)
        near = np.moveaxis(index.take(inward, axis + 1), (0, axis + 1), (-2, -1))
        self._cells: Ints = near.reshape(-1, len(system.variables) * DEPTH)

        def stencil(name: str) -> Floats:
            state, orders = names.split(name)
            order = orders[axis + 1]
            if state not in system.variables or name != normal_derivative(
                names, state, axis, order
            ):
                raise InputError(
                    f"A boundary condition reads {name}. Of the solution, it may read only the "
                    f"states that evolve and their derivatives along {names.space[axis]}."
                )
            matrix = derivative_matrix(len(x), x[1] - x[0], order, periodic=False)
            row = np.zeros((len(system.variables), DEPTH))
            row[system.variables.index(state)] = matrix[[inward[0]]].toarray()[0, inward]
            return row.ravel()

        for name, source in sources.items():
            if name in symbols_of(source):
                raise InputError(f"The boundary condition for {name} reads {name}. Solve for it.")
        self._names = list(sources)
        self._stencils = np.array([stencil(name) for name in sources])
        self._read = {
            name: stencil(name)
            for source in sources.values()
            for name in symbols_of(source)
            if names.split(name)[0] in system.states
        }
        owners = [system.variables.index(names.split(name)[0]) for name in sources]
        self._set = [owner * DEPTH + owners[:at].count(owner) for at, owner in enumerate(owners)]
        self._nearest = [owner * DEPTH + owners.count(owner) for owner in owners]
        self._inverse = None if self._read else np.linalg.inv(self._stencils[:, self._set]).T
        along = tuple(x[inward[:1]] if at == axis else one for at, one in enumerate(nodes))
        self._readers = [
            scenario.reader(system, name, source, along, self._read)
            for name, source in sources.items()
        ]

    @property
    def fixed(self) -> Ints:
        """The nodes that it sets, as places in one member's flattened state."""
        return self._cells[:, self._set].ravel()

    def _linearised(self, t: Any, block: Floats, weights: Weights) -> tuple[Floats, Floats]:
        """By how much each condition is missed, and the slope of that in each node."""

        def given(solved: Mapping[str, Floats]) -> Floats:
            values = np.empty((*block.shape[:-1], len(self._readers)))
            for at, read in enumerate(self._readers):
                values[..., at] = read(t, weights, solved)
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

    def impose(self, t: Any, flat: Floats, weights: Weights) -> None:
        """`flat` has shape (..., members, variables * points), and is changed in place."""
        block = flat[..., self._cells]
        block[..., self._set] = block[..., self._nearest]
        for _ in range(MAX_ROUNDS):
            missed, slopes = self._linearised(t, block, weights)
            if self._inverse is not None:
                block[..., self._set] -= missed @ self._inverse
                break
            change = self._solved(slopes, missed[..., None])[..., 0]
            block[..., self._set] -= change
            sizes = np.abs(block[..., self._set]) + np.abs(block[..., self._nearest])
            moving = np.abs(change) > SETTLED * sizes
            if not moving.any():
                break
        else:
            block[moving.any(axis=-1)] = np.nan
        flat[..., self._cells[:, self._set]] = block[..., self._set]

    def response(self, t: float, flat: Floats, weights: Weights) -> sparse.csr_array:
        """How all the members' nodes, once the conditions are met, follow those before."""
        block = flat[..., self._cells]
        slopes = self._linearised(t, block, weights)[1]
        # The nodes that are set get -1 here, which cancels their part of the identity.
        change = -np.nan_to_num(self._solved(slopes, slopes))
        cells = np.arange(flat.size).reshape(flat.shape)[..., self._cells]
        change, rows, columns = np.broadcast_arrays(
            change, cells[..., self._set, None], cells[..., None, :]
        )
        entries = (change.ravel(), (rows.ravel(), columns.ravel()))
        size = flat.size
        return sparse.csr_array(sparse.eye_array(size) + sparse.coo_array(entries, (size, size)))
