"""The method of lines: space derivatives by stencils, so that each node has an ODE."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.axis import along
from subtsbr_cli.model.system import System
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.odes.dynamics import Ode, Problem
from subtsbr_cli.simulation.odes.explicit import Explicit
from subtsbr_cli.simulation.scenario import Surroundings


def differenced(field: Floats, shape: tuple[int, ...], matrices: dict[int, Any]) -> Floats:
    """`field` has shape (..., points), and its points are a grid of this `shape`."""
    values = field
    for axis, matrix in matrices.items():
        if axis == len(shape) - 1:
            values = (matrix @ values.reshape(-1, shape[-1]).T).T
        else:
            values = along(matrix, values.reshape(-1, *shape), axis + 1)
    return values.reshape(field.shape)


class Lines(Ode, ABC):
    """A PDE on a grid of `nodes`, whose points are flattened. A subclass supplies the edges."""

    def __init__(
        self, system: System, surroundings: Surroundings, nodes: tuple[Floats, ...]
    ) -> None:
        super().__init__(system, surroundings)
        self.nodes, self.shape = nodes, tuple(map(len, nodes))
        self._derivatives = {}
        """For each that the laws read: its variable, and the matrix to apply along each axis."""
        for name in system.symbols:
            state, (in_time, *in_space) = system.names.split(name)
            if state in system.states and any(in_space):
                variable = system.names.time_derivative(state, in_time)
                self._derivatives[name] = variable, self._matrices(in_space)

    @abstractmethod
    def _matrix(self, axis: int, order: int) -> Any:
        """That of a derivative along a space axis. It may be sparse or dense."""

    @abstractmethod
    def _impose(self, t: Any, flat: Floats, ensemble: Ensemble) -> None:
        """Sets the edges of `flat`, which has shape (..., members, variables * points)."""

    def _matrices(self, orders: Sequence[int]) -> dict[int, Any]:
        return {axis: self._matrix(axis, order) for axis, order in enumerate(orders) if order}

    def _values(self, t: Any, state: Floats, ensemble: Ensemble) -> dict[str, Any]:
        flat = state.reshape(*state.shape[:-2], -1).copy()
        self._impose(t, flat, ensemble)
        values = super()._values(t, flat.reshape(state.shape), ensemble)
        for name, (variable, matrices) in self._derivatives.items():
            values[name] = differenced(values[variable], self.shape, matrices)
        return values

    def solver(self, problem: Problem, ensemble: Ensemble, origin: float, **options: Any) -> Any:
        return Explicit(*problem, **options)
