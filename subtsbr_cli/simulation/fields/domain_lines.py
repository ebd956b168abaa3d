"""The method of lines on a scenario's whole domain, which is an interval or a rectangle."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import Radau
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.fields.edge import PrescribedEdge, derivative_matrix
from subtsbr_cli.simulation.fields.lines import NUDGE, Lines
from subtsbr_cli.simulation.odes.dynamics import Problem
from subtsbr_cli.simulation.scenario import Scenario


class DomainLines(Lines):
    """Each axis has `intervals` even steps."""

    def __init__(self, scenario: Scenario, intervals: Sequence[int]) -> None:
        self._space = space = scenario.space
        self._with_ends = [
            np.linspace(extent.low, extent.high, count + 1)
            for extent, count in zip(space, intervals, strict=True)
        ]
        nodes = tuple(
            x[:-1] if extent.periodic else x
            for extent, x in zip(space, self._with_ends, strict=True)
        )
        surroundings = scenario.surroundings(scenario.system.symbols, nodes)
        self._prescribed = [
            PrescribedEdge(scenario, nodes, axis, side, sources)
            for axis, extent in enumerate(space)
            for side, sources in enumerate(extent.edges or ())
            if sources
        ]

        def stencils(axis: int, order: int) -> sparse.csr_array:
            return derivative_matrix(nodes[axis], order, periodic=space[axis].periodic)

        super().__init__(scenario.system, surroundings, nodes, stencils, self._prescribed)

    @cached_property
    def _stencils(self) -> dict[str, tuple[int, sparse.coo_array]]:
        """For each name that the laws can read, its variable and the matrix that gives it."""
        variables, identity = self.system.variables, sparse.eye_array(len(self.nodes[0])).tocoo()
        stencils = {name: (position, identity) for position, name in enumerate(variables)}
        for name, (variable, matrices) in self._derivatives.items():
            stencils[name] = variables.index(variable), matrices[0].tocoo()
        return stencils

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
        for name, (position, stencil) in self._stencils.items():
            nudge = NUDGE * (np.abs(values[name]).max() or 1.0)
            nudged = values | {name: values[name] + nudge}
            slopes = (self._evaluated(system.rates, nudged, state.shape, ensemble) - base) / nudge
            slopes = self._cleared(np.where(np.isfinite(slopes), slopes, 0.0), ensemble)
            entries.append((slopes[..., stencil.row] * stencil.data).ravel())
            rows.append(index[..., stencil.row].ravel())
            columns.append(index[:, [position] * len(system.variables)][..., stencil.col].ravel())
        places = (np.concatenate(rows), np.concatenate(columns))
        matrix = sparse.csr_array((np.concatenate(entries), places), (size, size))
        imposed = self._imposed(t, state, ensemble)
        for edge in reversed(self._prescribed):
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
        leading = fields.shape[:-1]
        fields = fields.reshape(*leading, *self.shape)
        for axis, (extent, x) in enumerate(
            zip(self._space, self._with_ends, strict=True), len(leading)
        ):
            with_ends = fields.take(np.arange(len(x)), axis, mode="wrap")
            spline = make_interp_spline(x, with_ends, axis=axis, check_finite=False)
            fields = np.asarray(spline(extent.x), dtype=float)
        return fields.reshape(*leading, -1)
