"""The method of lines on a scenario's whole domain, which is an interval or a rectangle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import Radau
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.fields.edge import NUDGE, PrescribedEdge, derivative_matrix
from subtsbr_cli.simulation.fields.lines import Lines
from subtsbr_cli.simulation.odes.dynamics import Problem
from subtsbr_cli.simulation.scenario import Scenario


class DomainLines(Lines):
    """Each axis has `intervals` even steps."""

    def __init__(self, scenario: Scenario, intervals: Sequence[int]) -> None:
        self._space = space = scenario.space
        nodes = tuple(
            np.linspace(extent.low, extent.high, count + 1)[: -1 if extent.periodic else None]
            for extent, count in zip(space, intervals, strict=True)
        )
        surroundings = scenario.surroundings(scenario.system.symbols, nodes)
        super().__init__(scenario.system, surroundings, nodes)
        self._edges = [
            PrescribedEdge(scenario, nodes, axis, side)
            for axis, extent in enumerate(space)
            for side, sources in enumerate(extent.edges)
            if sources
        ]
        """At a corner, the later has the last word."""

    def _matrix(self, axis: int, order: int) -> sparse.csr_array:
        return derivative_matrix(self.nodes[axis], order, periodic=self._space[axis].periodic)

    def _impose(self, t: Any, flat: Floats, ensemble: Ensemble) -> None:
        for edge in self._edges:
            edge.impose(t, flat, ensemble)

    def _cleared(self, rates: Floats) -> Floats:
        flat = rates.reshape(len(rates), -1)
        for edge in self._edges:
            flat[:, edge.fixed] = 0.0
        return flat.reshape(rates.shape)

    def rates(self, t: float, state: Floats, ensemble: Ensemble) -> Floats:
        return self._cleared(super().rates(t, state, ensemble))

    def jacobian(self, t: float, state: Floats, ensemble: Ensemble) -> sparse.csc_array:
        """Of the rates f by the state u, on an interval:  J = Σ diag(∂f/∂v) D E.

        The sum is over the names v = D u that the laws read, and E says how the nodes follow u
        once the edges are imposed. Only ∂f/∂v is differenced, point by point: differencing whole
        rates loses every digit to a fourth derivative on a fine grid.
        """
        system, size = self.system, state.size
        values = self._values(t, state, ensemble)
        base = self._evaluated(system.rates, values, state.shape, ensemble)
        index = np.arange(size).reshape(state.shape)
        entries, rows, columns = [], [], []
        reads = {name: (name, {0: sparse.eye_array(self.shape[0])}) for name in system.variables}
        for name, (variable, matrices) in (reads | self._derivatives).items():
            position, stencil = system.variables.index(variable), matrices[0].tocoo()
            nudge = NUDGE * (np.abs(values[name]).max() or 1.0)
            nudged = values | {name: values[name] + nudge}
            slopes = (self._evaluated(system.rates, nudged, state.shape, ensemble) - base) / nudge
            slopes = self._cleared(np.where(np.isfinite(slopes), slopes, 0.0))
            entries.append((slopes[..., stencil.row] * stencil.data).ravel())
            rows.append(index[..., stencil.row].ravel())
            columns.append(index[:, [position] * len(system.variables)][..., stencil.col].ravel())
        places = (np.concatenate(rows), np.concatenate(columns))
        matrix = sparse.csr_array((np.concatenate(entries), places), (size, size))
        imposed = np.hstack([values[name] for name in system.variables])
        for edge in reversed(self._edges):
            matrix = matrix @ edge.response(t, imposed, ensemble)
        matrix.eliminate_zeros()
        return sparse.csc_array(matrix)

    def solver(self, problem: Problem, ensemble: Ensemble, origin: float, **options: Any) -> Any:
        if len(self.nodes) > 1:
            return super().solver(problem, ensemble, origin, **options)

        def jacobian(elapsed: float, flat: Floats) -> Any:
            state = flat.reshape(len(ensemble), len(self.system.variables), -1)
            return self.jacobian(origin + elapsed, state, ensemble)

        # Radau stays stable on the imaginary spectrum of waves, where LSODA's BDF does not.
        return Radau(*problem, jac=jacobian, **options)

    def observe(self, times: Floats, states: Floats, ensemble: Ensemble) -> Floats:
        fields = super().observe(times, states, ensemble)
        fields = fields.reshape(*fields.shape[:3], *self.shape)
        for axis, (extent, nodes) in enumerate(zip(self._space, self.nodes, strict=True), 3):
            x = np.append(nodes, extent.high) if extent.periodic else nodes
            with_ends = fields.take(np.arange(len(x)), axis, mode="wrap")
            spline = make_interp_spline(x, with_ends, axis=axis, check_finite=False)
            fields = np.asarray(spline(extent.x), dtype=float)
        return fields.reshape(*fields.shape[:3], -1)
