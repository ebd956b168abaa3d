"""A one-dimensional PDE as a system of ODEs, by the method of lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.dynamics import Ode
from subtsbr_cli.simulation.scenario import Scenario, Source, Space
from subtsbr_cli.simulation.stencils import derivative_matrix

# The square root of the machine precision balances the two errors of a forward difference.
NUDGE = 1.5e-8


class _Edge:
    """Sets the outermost nodes of one state, one for each condition, so that all are met."""

    def __init__(self, lines: "Lines", side: int, sources: Mapping[str, Source]) -> None:
        system, x = lines.system, lines.nodes
        orders = [system.names.split(name)[1][1] for name in sources]
        end = -side
        self.nodes = np.arange(len(sources)) + side * (len(x) - len(sources))
        rows = np.vstack([lines.derivative(order)[[end]].toarray() for order in orders])
        self._inverse = np.linalg.inv(rows[:, self.nodes]).T
        rows[:, self.nodes] = 0
        self.inner = np.flatnonzero(rows.any(axis=0))
        self.response = -rows[:, self.inner].T @ self._inverse
        self._readers = [
            lines.scenario.reader(system, name, source, x[[end]])
            for name, source in sources.items()
        ]

    def impose(self, t: Any, field: Floats, weights: Weights) -> None:
        nodes = field[..., self.inner] @ self.response
        for read, shares in zip(self._readers, self._inverse, strict=True):
            nodes += read(t, weights) * shares
        field[..., self.nodes] = nodes


class Lines(Ode):
    """A PDE on `intervals` even steps."""

    def __init__(self, system: System, scenario: Scenario, space: Space, intervals: int) -> None:
        self._space, self._periodic = space, space.edges is None
        self._closed = np.linspace(space.left, space.right, intervals + 1)
        self.nodes = self._closed[:-1] if self._periodic else self._closed
        super().__init__(system, scenario, self.nodes)
        names = system.names
        self._slopes = {
            name: (names.time_derivative(state, orders[0]), self.derivative(orders[1]))
            for name in system.symbols
            for state, orders in [names.split(name)]
            if state in system.states and orders[1]
        }
        self._edges = [
            (state, _Edge(self, side, own))
            for side, edge in enumerate(space.edges or ())
            for state in system.states
            if (own := {name: edge[name] for name in edge if names.split(name)[0] == state})
        ]
        self._free = np.ones((len(system.variables), len(self.nodes)))
        for state, edge in self._edges:
            self._free[system.variables.index(state), edge.nodes] = 0
        unchanged = {name: (name, self.derivative(0)) for name in system.variables}
        self._links = {
            name: (system.variables.index(source), (matrix @ self._edge_response(source)).tocoo())
            for name, (source, matrix) in (unchanged | self._slopes).items()
        }

    def derivative(self, order: int) -> sparse.csr_array:
        spacing = self.nodes[1] - self.nodes[0]
        return derivative_matrix(len(self.nodes), spacing, order, periodic=self._periodic)

    def _edge_response(self, variable: str) -> sparse.csr_array:
        """How a variable's nodes follow its free nodes once the edges are set."""
        response = sparse.eye_array(len(self.nodes), format="lil")
        for state, edge in self._edges:
            if state == variable:
                response[edge.nodes, edge.nodes] = 0
                response[edge.nodes[:, None], edge.inner] = edge.response.T
        return sparse.csr_array(response)

    def jacobian(self, t: float, state: Floats, weights: Weights) -> sparse.csc_array:
        """By the chain rule: the laws are differenced point by point, and the stencils are exact.

        Differencing whole rates instead loses every digit to a fourth derivative on a fine grid.
        """
        system, size = self.system, state.size
        values = self._surroundings(t) | self._fields(t, state, weights)
        base = self._gather(system.rates, values, state.shape, weights)
        index = np.arange(size).reshape(state.shape)
        entries, rows, columns = [], [], []
        for name, (place, link) in self._links.items():
            nudge = NUDGE * (np.abs(values[name]).max() or 1.0)
            nudged = values | {name: values[name] + nudge}
            slopes = (self._gather(system.rates, nudged, state.shape, weights) - base) / nudge
            slopes = np.where(self._free * np.isfinite(slopes), slopes, 0.0)
            entries.append((slopes[..., link.row] * link.data).ravel())
            rows.append(index[..., link.row].ravel())
            columns.append(index[:, [place] * len(system.variables)][..., link.col].ravel())
        places = (np.concatenate(rows), np.concatenate(columns))
        matrix = sparse.csc_array((np.concatenate(entries), places), (size, size))
        matrix.eliminate_zeros()
        return matrix

    def _fields(self, t: Any, state: Floats, weights: Weights) -> dict[str, Any]:
        fields = super()._fields(t, state.copy(), weights)
        for name, edge in self._edges:
            edge.impose(t, fields[name], weights)
        for name, (variable, matrix) in self._slopes.items():
            field = fields[variable]
            fields[name] = (matrix @ field.reshape(-1, field.shape[-1]).T).T.reshape(field.shape)
        return fields

    def rates(self, t: float, state: Floats, weights: Weights) -> Floats:
        return np.where(self._free, super().rates(t, state, weights), 0.0)

    def observe(self, times: Floats, states: Floats, weights: Weights) -> Floats:
        fields = super().observe(times, states, weights)
        if self._periodic:
            fields = np.concatenate([fields, fields[..., :1]], axis=-1)
        spline = make_interp_spline(self._closed, fields, axis=-1, check_finite=False)
        return np.asarray(spline(self._space.x), dtype=float)
