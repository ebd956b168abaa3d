"""Solves a PDE on patches of its data. The data give each patch's start, rim and inputs.

The rim is as deep as the stencils reach, so no boundary condition need be known. Arrays have shape
(patches, frames, *nodes), and the solver's clock counts frames, whose times differ between patches.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.explicit import Explicit
from subtsbr_cli.simulation.stencils import stencil_weights

# The error allowed in a step, as a share of a variable's spread. A misfit matters far above it.
TOLERANCE = 3e-4
# A state that leaves its range in the data by this many ranges has run away.
RUNAWAY = 1.0
# The cubic with given values and slopes at 0 and 1, by powers.
_HERMITE = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [-3, 3, -2, -1], [2, -2, 1, 1]], dtype=float)


@dataclass(frozen=True)
class Boxes:
    times: Floats
    """Shape (patches, frames)."""
    nodes: Sequence[Floats]
    """Even positions along each space axis, shape (patches, nodes)."""
    values: Mapping[str, Floats]
    """Each state and input."""
    held: Bools
    """The nodes that follow the data, shape (patches, *nodes)."""


@dataclass(frozen=True)
class Scheme:
    reach: Sequence[int]
    """Of the stencils to each side, along each space axis."""
    degree: int
    """Of the spline that gives rates of change in the data."""
    budget: int
    """Evaluations of the rates."""
    positive: Sequence[str] = ()
    """The states that the laws read as zero where they are negative."""
    damping: float = 0.0
    """Of ripples at the scale of the grid, as a multiple of that of third-order upwinding."""


class _Equations:
    """The rates of all the patches. A state has shape (variables, patches, *nodes)."""

    def __init__(
        self,
        system: System,
        fixed: Mapping[str, Any],
        weights: Sequence[Floats],
        boxes: Boxes,
        scheme: Scheme,
    ) -> None:
        names, times = system.names, boxes.times
        self._system, self._boxes, self._reach = system, boxes, scheme.reach
        self._positive = scheme.positive
        self._each = (len(times), *[1] * len(boxes.nodes))
        frames = times.shape[1]
        degree, unit = min(scheme.degree, frames - 1), np.eye(frames)
        self._in_time = np.array([make_interp_spline(t, unit, degree)(t, nu=1) for t in times])
        self._fixed = dict(fixed)
        for at, (axis, x) in enumerate(zip(names.space, boxes.nodes, strict=True), 1):
            self._fixed[axis] = x.reshape(*self._each[:at], -1, *self._each[at + 1 :])

        self.data = np.stack([self._measured(name) for name in system.variables])
        self._held = np.flatnonzero(np.broadcast_to(boxes.held, self.data[:, :, 0].shape))
        self._lengths = np.diff(times).T.reshape(-1, *self._each)
        self._moving, self._timed = ~boxes.held, names.time in system.symbols
        self._weights = [list(one.reshape(*one.shape, *self._each[1:])) for one in weights]
        self._rim = self._cubics(self.data, self._held)
        self._drivers = {
            name: self._cubics(self._measured(name)[None], slice(None))
            for name in system.drivers(system.symbols)
        }
        self._slopes = {
            name: (names.time_derivative(state, orders[0]), self._matrices(orders[1:]))
            for name in system.symbols
            for state, orders in [names.split(name)]
            if state in system.states and any(orders[1:])
        }
        self._damped = self._upwinding(scheme.damping) if scheme.damping else []

    def _matrices(self, orders: Sequence[int]) -> list[tuple[bool, Floats]]:
        """Each differences one axis, and says whether that is the last. On the rim they give 0."""
        found = []
        for at, (order, x) in enumerate(zip(orders, self._boxes.nodes, strict=True)):
            if order:
                size, reach = x.shape[1], self._reach[at]
                matrix, rows = np.zeros((size, size)), np.arange(reach, size - reach)[:, None]
                weights = stencil_weights(2 * reach + 1, order)[reach]
                matrix[rows, rows + np.arange(-reach, reach + 1)] = weights
                last = at == len(orders) - 1
                found.append(
                    (last, (matrix.T.copy() if last else matrix) / np.diff(x[0])[0] ** order)
                )
        return found

    @staticmethod
    def _differenced(values: Floats, matrices: list[tuple[bool, Floats]]) -> Floats:
        for last, matrix in matrices:
            values = values @ matrix if last else matrix @ values
        return values

    def _rate_of(self, values: Floats) -> Floats:
        """Of an array with shape (..., patches, frames, *nodes)."""
        flat = values.reshape(*values.shape[: -len(self._boxes.nodes)], -1)
        rates: Floats = self._in_time @ flat
        return rates.reshape(values.shape)

    def _measured(self, name: str) -> Floats:
        variable, orders = self._system.names.split(name)
        values = self._boxes.values[variable]
        for _ in range(orders[0]):
            values = self._rate_of(values)
        return self._differenced(values, self._matrices(orders[1:]))

    def _cubics(self, values: Floats, places: Any) -> Floats:
        """For each step between frames, a cubic at some `places`: shape (steps, 4, places)."""
        levels, rates = (np.moveaxis(one, 2, 0) for one in (values, self._rate_of(values)))
        lengths = self._lengths[:, None]
        ends = (levels[:-1], levels[1:], rates[:-1] * lengths, rates[1:] * lengths)
        known = np.stack([one.reshape(len(one), -1)[:, places] for one in ends], axis=1)
        return np.asarray(_HERMITE @ known, dtype=float)

    def _upwinding(self, damping: float) -> list[tuple[int, list[tuple[bool, Floats]]]]:
        """A fourth difference for each state and axis along which the state is carried."""
        system, found = self._system, []
        values = self._values(0.0, self.data[:, :, 0].ravel())
        for name, (variable, _) in self._slopes.items():
            orders = system.names.split(name)[1]
            if sum(orders) == 1 and self._reach[axis := orders.index(1) - 1] > 1:
                place, nudge = system.variables.index(variable), values[name].std() or 1.0
                nudged = values | {name: values[name] + nudge}
                system.complete(nudged, self._weights)
                rate = system.rates[place]
                speed = np.abs(nudged[rate] - values[rate]).max() / nudge
                size = -damping * speed * np.diff(self._boxes.nodes[axis][0])[0] ** 3 / 12
                ((last, matrix),) = self._matrices([4 * order for order in orders[1:]])
                found.append((place, [(last, size * matrix)]))
        return found

    def halt(self, patches: Bools) -> None:
        self._moving[patches] = False

    def _values(self, clock: float, flat: Floats) -> dict[str, Any]:
        system, frame = self._system, min(int(clock), len(self._lengths) - 1)
        share, length = clock - frame, self._lengths[frame]
        powers = np.array([1, share, share**2, share**3])
        flat = flat.copy()
        flat[self._held] = powers @ self._rim[frame]
        state = flat.reshape(-1, *self._moving.shape)
        values = dict(zip(system.variables, state, strict=True), **self._fixed)
        if self._timed:
            values[system.names.time] = (
                self._boxes.times[:, frame].reshape(self._each) + share * length
            )
        for name, cubics in self._drivers.items():
            values[name] = (powers @ cubics[frame]).reshape(state.shape[1:])
        for name, (variable, matrices) in self._slopes.items():
            values[name] = self._differenced(values[variable], matrices)
        for name in self._positive:
            values[name] = np.maximum(values[name], 0)
        system.complete(values, self._weights)
        return values

    def rates(self, clock: float, flat: Floats) -> Floats:
        system, values = self._system, self._values(clock, flat)
        length = self._lengths[min(int(clock), len(self._lengths) - 1)]
        for place, matrices in self._damped:
            ripples = self._differenced(values[system.variables[place]], matrices)
            values[system.rates[place]] = values[system.rates[place]] + ripples
        rates = np.zeros((len(system.rates), *self._moving.shape))
        for place, name in enumerate(system.rates):
            np.multiply(values[name], length, out=rates[place], where=self._moving)
        return rates.ravel()


def solve_patches(
    system: System,
    constants: Mapping[str, float],
    weights: Sequence[Floats],
    boxes: Boxes,
    scheme: Scheme,
    frames: int | None = None,
) -> Floats:
    """Each variable, as far as `frames` and the budget reach; NaN once a patch runs away.

    `weights` has an array for each equation, with shape (terms + parameters, patches).
    """
    equations = _Equations(system, constants, weights, boxes, scheme)
    data, last = equations.data, (frames or boxes.times.shape[1]) - 1
    shape, flat = data[:, :, 0].shape, data.reshape(len(data), -1)
    size = math.prod(shape[1:])
    low, high = flat.min(axis=1), flat.max(axis=1)
    middle, allowed = ((high + low) / 2).repeat(size), ((RUNAWAY + 0.5) * (high - low)).repeat(size)
    # A rate may well leave its range: that of a slow state is mostly noise.
    allowed[np.repeat([name not in system.states for name in system.variables], size)] = np.inf
    # A variable that is level on every patch still needs a scale.
    scales = np.maximum(flat.std(axis=1), TOLERANCE**2 * np.abs(high))
    scales[scales == 0] = 1.0
    options: dict[str, Any] = {"rtol": 0.0, "atol": TOLERANCE * scales.repeat(size)}
    solver = Explicit(equations.rates, 0.0, data[:, :, 0].ravel(), last, **options)
    parts, lost = [solver.y[None]], np.full(shape[1], last + 1)
    done, budget = 1, scheme.budget
    while done <= last and solver.nfev < budget:
        solver.step()
        if solver.status == "failed":
            break
        if (reached := int(solver.t) + 1) > done:
            parts.append(solver.dense_output()(np.arange(done, reached, dtype=float)).T)
        away = (np.abs(solver.y - middle) > allowed).reshape(*shape[:2], -1)
        if away.any() and (gone := away.any(axis=(0, 2)) & (lost > last)).any():
            lost[gone] = done
            equations.halt(gone)
            if (lost <= last).all():
                parts.append(np.zeros((last + 1 - reached, len(solver.y))))
                break
            if solver.t < last:
                budget -= solver.nfev
                solver = Explicit(equations.rates, solver.t, solver.y, last, **options)
        done = reached
    solved = np.moveaxis(np.concatenate(parts).reshape(-1, *shape), 0, 2)
    solved = np.where(boxes.held[:, None], data[:, :, : solved.shape[2]], solved)
    solved[:, np.arange(solved.shape[2]) >= lost[:, None]] = np.nan
    return solved
