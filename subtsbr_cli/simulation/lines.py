"""A PDE on an interval or a rectangle as a system of ODEs, by the method of lines."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.dynamics import Ode
from subtsbr_cli.simulation.edge import NUDGE, Edge
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.simulation.stencils import derivative_matrix


class Lines(Ode):
    """A PDE on `intervals` even steps along each axis. Its points are the grid's, flattened."""

    def __init__(self, system: System, scenario: Scenario, intervals: Sequence[int]) -> None:
        space, names = scenario.space, system.names
        self._closed = [
            np.linspace(one.low, one.high, count + 1)
            for one, count in zip(space, intervals, strict=True)
        ]
        self.nodes = tuple(
            x[:-1] if one.periodic else x for one, x in zip(space, self._closed, strict=True)
        )
        super().__init__(system, scenario, self.nodes)
        self._slopes = {
            name: (names.time_derivative(state, orders[0]), self._derivative(orders[1:]))
            for name in system.symbols
            for state, orders in [names.split(name)]
            if state in system.states and any(orders[1:])
        }
        # Where two edges meet, the later axis has the last word.
        self._edges = [
            Edge(system, scenario, self.nodes, (axis, side), sources)
            for axis, extent in enumerate(space)
            for side, sources in enumerate(extent.edges or ())
            if sources
        ]
        self._free = np.ones((len(system.variables), self.points), dtype=np.bool_)
        for edge in self._edges:
            self._free.flat[edge.fixed] = False

    def _derivative(self, orders: Sequence[int]) -> sparse.csr_array:
        factors = (
            derivative_matrix(len(x), x[1] - x[0], order, periodic=extent.periodic)
            for x, order, extent in zip(self.nodes, orders, self.scenario.space, strict=True)
        )
        return reduce(lambda a, b: sparse.csr_array(sparse.kron(a, b, format="csr")), factors)

    @cached_property
    def _links(self) -> dict[str, tuple[int, sparse.coo_array]]:
        """For each name that the laws can read, its variable and the stencil that gives it."""
        variables, same = self.system.variables, self._derivative([0] * len(self.nodes))
        links = {name: (name, same) for name in variables} | self._slopes
        return {name: (variables.index(of), matrix.tocoo()) for name, (of, matrix) in links.items()}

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
        matrix = sparse.csr_array((np.concatenate(entries), places), (size, size))
        imposed = self._imposed(t, state, weights)
        for edge in reversed(self._edges):
            matrix = matrix @ edge.response(t, imposed, weights)
        matrix.eliminate_zeros()
        return sparse.csc_array(matrix)

    def _imposed(self, t: Any, state: Floats, weights: Weights) -> Floats:
        flat = state.reshape(*state.shape[:-2], -1).copy()
        for edge in self._edges:
            edge.impose(t, flat, weights)
        return flat

    def _fields(self, t: Any, state: Floats, weights: Weights) -> dict[str, Any]:
        fields = super()._fields(t, self._imposed(t, state, weights).reshape(state.shape), weights)
        for name, (variable, matrix) in self._slopes.items():
            field = fields[variable]
            fields[name] = (matrix @ field.reshape(-1, field.shape[-1]).T).T.reshape(field.shape)
        return fields

    def rates(self, t: float, state: Floats, weights: Weights) -> Floats:
        return np.where(self._free, super().rates(t, state, weights), 0.0)

    def observe(self, times: Floats, states: Floats, weights: Weights) -> Floats:
        fields = super().observe(times, states, weights)
        leading = fields.shape[:-1]
        fields = fields.reshape(*leading, *map(len, self.nodes))
        for axis, (extent, x) in enumerate(
            zip(self.scenario.space, self._closed, strict=True), len(leading)
        ):
            closed = fields.take(np.arange(len(x)), axis, mode="wrap")
            spline = make_interp_spline(x, closed, axis=axis, check_finite=False)
            fields = np.asarray(spline(extent.x), dtype=float)
        return fields.reshape(*leading, -1)
