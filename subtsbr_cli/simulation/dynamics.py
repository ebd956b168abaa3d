"""A scenario as a system of ODEs. A PDE becomes one by the method of lines.

A state array has shape (..., members, variables, points). An ODE has one point.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.scenario import Scenario, Source, Space
from subtsbr_cli.simulation.signals import Samples
from subtsbr_cli.simulation.stencils import derivative_matrix, stencil_width

# A driven system at rest takes at least this many steps, so that it notices what drives it.
FORCED_STEPS = 200


class Ode:
    def __init__(self, system: System, scenario: Scenario, x: Floats | None = None) -> None:
        self.system, self.scenario, self.x = system, scenario, x
        self._surroundings = scenario.surroundings(system, system.symbols, x)

    def start(self, weights: Weights) -> Floats:
        variables = self.system.variables
        state = np.empty(
            (weights[0].shape[1], len(variables), 1 if self.x is None else len(self.x))
        )
        for position, name in enumerate(variables):
            read = self.scenario.reader(self.system, name, self.scenario.initial[name], self.x)
            state[:, position] = read(self.scenario.times[0], weights)
            if not np.isfinite(state[:, position]).all():
                raise InputError(f"The initial value of {name} is not finite. Check its formula.")
        return state

    def longest_step(self) -> float:
        """A longer step could jump over a pulse in the samples, or in a formula of time."""
        system, scenario = self.system, self.scenario
        sources = [*scenario.inputs.values(), *scenario.edge_sources]
        steps = [
            float(np.median(np.diff(one.t)))
            for one in sources
            if isinstance(one, Samples) and one.t is not None and not one.steady
        ]
        if sources or system.names.time in system.symbols:
            steps.append(float(np.ptp(scenario.times)) / FORCED_STEPS)
        return min(steps, default=np.inf)

    def coupling(self) -> sparse.csr_array | None:
        """Which of one member's unknowns may affect which rates. None stands for all."""
        return None

    def _fields(self, t: Any, state: Floats, weights: Weights) -> dict[str, Any]:
        return {name: state[..., place, :] for place, name in enumerate(self.system.variables)}

    def _gather(self, names: tuple[str, ...], t: Any, state: Floats, weights: Weights) -> Floats:
        values = self._surroundings(t) | self._fields(t, state, weights)
        self.system.complete(values, weights)
        gathered = np.empty((*state.shape[:-2], len(names), state.shape[-1]))
        for position, name in enumerate(names):
            gathered[..., position, :] = values[name]
        return gathered

    def rates(self, t: float, state: Floats, weights: Weights) -> Floats:
        return self._gather(self.system.rates, t, state, weights)

    def observe(self, times: Floats, states: Floats, weights: Weights) -> Floats:
        """The system's states at the reported points, shape (times, members, states, points)."""
        return self._gather(self.system.states, times[:, None, None], states, weights)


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
        self._inner = np.flatnonzero(rows.any(axis=0))
        self._rows = rows[:, self._inner].T
        self._readers = [
            lines.scenario.reader(system, name, source, x[[end]])
            for name, source in sources.items()
        ]

    def impose(self, t: Any, field: Floats, weights: Weights) -> None:
        wanted = -field[..., self._inner] @ self._rows
        for position, read in enumerate(self._readers):
            wanted[..., position : position + 1] += read(t, weights)
        field[..., self.nodes] = wanted @ self._inverse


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

    def derivative(self, order: int) -> sparse.csr_array:
        spacing = self.nodes[1] - self.nodes[0]
        return derivative_matrix(len(self.nodes), spacing, order, periodic=self._periodic)

    def coupling(self) -> sparse.csr_array:
        order = max((self.system.names.split(name)[1][1] for name in self._slopes), default=0)
        near = self.derivative(order)
        near.data[:] = 1
        if not self._periodic:
            # An edge's conditions read as far inward as the widest stencil.
            width = stencil_width(order + 1, periodic=False)
            corners = sparse.lil_array(near.shape)
            corners[:width, :width] = corners[-width:, -width:] = 1
            near = sparse.csr_array(near + corners)
        return sparse.csr_array(sparse.kron(np.ones((len(self._free),) * 2), near))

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
