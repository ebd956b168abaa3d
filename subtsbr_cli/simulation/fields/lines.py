"""The method of lines: space derivatives by stencils, so that each node has an ODE."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.axis import along
from subtsbr_cli.model.system import System
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.odes.dynamics import Ode, Problem
from subtsbr_cli.simulation.odes.explicit import Explicit
from subtsbr_cli.simulation.scenario import Surroundings

# The square root of the machine precision balances the two errors of a forward difference.
NUDGE = 1.5e-8


class Edge(Protocol):
    """Sets some nodes, which then have no rates of their own.

    Both methods change `flat`, of shape (..., members, variables * points), in place.
    """

    def impose(self, t: Any, flat: Floats, ensemble: Ensemble) -> None:
        """Give those nodes their values at the time `t`."""

    def clear(self, flat: Floats, ensemble: Ensemble) -> None:
        """Set them to zero."""


class SpaceDerivative(NamedTuple):
    variable: str
    matrices: dict[int, Any]
    """The matrix, sparse or dense, that acts along each space axis that is differenced."""


def differenced(field: Floats, shape: tuple[int, ...], matrices: dict[int, Any]) -> Floats:
    """`field` has shape (..., points), and its points are a grid of this `shape`."""
    values = field
    for axis, matrix in matrices.items():
        if axis == len(shape) - 1:
            values = (matrix @ values.reshape(-1, shape[-1]).T).T
        else:
            values = along(matrix, values.reshape(-1, *shape), axis + 1)
    return values.reshape(field.shape)


class Lines(Ode):
    """A PDE on a grid of `nodes`, whose points are flattened. Later `edges` have the last word.

    `stencils` takes a space axis and an order, and gives the matrix of that derivative.
    """

    def __init__(
        self,
        system: System,
        surroundings: Surroundings,
        nodes: tuple[Floats, ...],
        stencils: Callable[[int, int], Any],
        edges: Sequence[Edge],
    ) -> None:
        super().__init__(system, surroundings)
        self.nodes, self.shape, self._edges = nodes, tuple(map(len, nodes)), edges
        self._derivatives = {}
        for name in system.symbols:
            state, (in_time, *in_space) = system.names.split(name)
            if state in system.states and any(in_space):
                self._derivatives[name] = SpaceDerivative(
                    system.names.time_derivative(state, in_time),
                    {axis: stencils(axis, order) for axis, order in enumerate(in_space) if order},
                )

    def _imposed(self, t: Any, state: Floats, ensemble: Ensemble) -> Floats:
        flat = state.reshape(*state.shape[:-2], -1).copy()
        for edge in self._edges:
            edge.impose(t, flat, ensemble)
        return flat

    def _cleared(self, rates: Floats, ensemble: Ensemble) -> Floats:
        flat = rates.reshape(len(rates), -1)
        for edge in self._edges:
            edge.clear(flat, ensemble)
        return flat.reshape(rates.shape)

    def _values(self, t: Any, state: Floats, ensemble: Ensemble) -> dict[str, Any]:
        imposed = self._imposed(t, state, ensemble).reshape(state.shape)
        values = super()._values(t, imposed, ensemble)
        for name, (variable, matrices) in self._derivatives.items():
            values[name] = differenced(values[variable], self.shape, matrices)
        return values

    def rates(self, t: float, state: Floats, ensemble: Ensemble) -> Floats:
        return self._cleared(super().rates(t, state, ensemble), ensemble)

    def solver(self, problem: Problem, ensemble: Ensemble, origin: float, **options: Any) -> Any:
        return Explicit(*problem, **options)
