"""The method of lines on patches of a field. The data give each patch's start, rim and inputs.

The rim is as deep as the stencils reach, so no boundary condition need be known. Each patch is one
member of an ensemble. Their times differ, so the solver's clock counts frames.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.fields.lines import Lines, differenced
from subtsbr_cli.simulation.odes.integrate import Accuracy, Stepper
from subtsbr_cli.stencils import even_derivative_matrix
from subtsbr_cli.terms.expression import MODEL_RULES

# The error allowed in a step, as a share of a variable's std. A misfit matters far above it.
TOLERANCE = 3e-4
# A state that leaves its range in the data by this many ranges has run away.
RUNAWAY = 1.0
# The cubic with given values and slopes at 0 and 1, by powers.
_HERMITE = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [-3, 3, -2, -1], [2, -2, 1, 1]], dtype=float)


@dataclass(frozen=True)
class PatchData:
    times: Floats
    """(patches, frames)"""
    nodes: Sequence[Floats]
    """Even positions along each space axis, (patches, nodes). All patches have one spacing."""
    values: Mapping[str, Floats]
    """Each state and input, (patches, frames, *nodes)."""
    held: Bools
    """The nodes that follow the data, (patches, *nodes)."""


@dataclass(frozen=True)
class Scheme:
    reach: Sequence[int]
    """Of the stencils to each side, along each space axis."""
    degree: int
    """Of the spline that gives rates of change in the data."""
    max_steps: int
    positive: Sequence[str] = ()
    """The states that the laws read as zero where they are negative."""
    damping: float = 0.0
    """Of ripples at the scale of the grid, as a multiple of that of third-order upwinding."""


class _Frames:
    """Differentiates and interpolates in time. Values have shape (patches, frames, points)."""

    def __init__(self, times: Floats, degree: int) -> None:
        degree, unit = min(degree, times.shape[1] - 1), np.eye(times.shape[1])
        self.derivative = np.array([make_interp_spline(t, unit, degree)(t, nu=1) for t in times])
        self.lengths = np.diff(times).T[:, :, None]
        """Of the steps between frames, (steps, patches, 1)."""

    def step_at(self, clock: float) -> int:
        return min(int(clock), len(self.lengths) - 1)

    def curve(self, values: Floats) -> Callable[[float], Floats]:
        """Hermite's cubics, as a function of the clock that gives shape (patches, points)."""
        levels, rates = values.swapaxes(0, 1), (self.derivative @ values).swapaxes(0, 1)
        ends = (levels[:-1], levels[1:], rates[:-1] * self.lengths, rates[1:] * self.lengths)
        cubics = _HERMITE @ np.stack(ends, axis=1).reshape(len(self.lengths), 4, -1)

        def at(clock: float) -> Floats:
            step = self.step_at(clock)
            share = clock - step
            flat: Floats = np.array([1, share, share**2, share**3]) @ cubics[step]
            return flat.reshape(len(values), -1)

        return at


class PatchLines(Lines):
    # A pole may lie on a node, as that of a radial Laplacian does, without the law being wrong.
    rules = MODEL_RULES

    def __init__(self, data: PatchData, scheme: Scheme, ensemble: Ensemble) -> None:
        self._data, self._scheme, system = data, scheme, ensemble.estimate.system
        super().__init__(system, self._given, tuple(x[0] for x in data.nodes))
        self._frames = frames = _Frames(data.times, scheme.degree)
        self.measured = np.stack([self._measured(name) for name in system.variables], axis=2)
        """(patches, frames, variables, points)"""
        self._drivers = {
            name: frames.curve(self._measured(name)) for name in system.drivers(system.symbols)
        }
        meshes = [np.meshgrid(*x, indexing="ij") for x in zip(*data.nodes, strict=True)]
        self._positions: dict[str, Floats] = {
            name: np.array([mesh[axis].ravel() for mesh in meshes])
            for axis, name in enumerate(system.names.space)
        }
        self._held = np.tile(data.held.reshape(len(data.held), -1), len(system.variables))
        """(patches, variables * points)"""
        self._rim_cells = np.flatnonzero(self._held.any(axis=0))
        self._rim = frames.curve(self.measured.reshape(*data.times.shape, -1)[..., self._rim_cells])
        low, high = self.measured.min(axis=(0, 1, 3)), self.measured.max(axis=(0, 1, 3))
        self._middle = (low + high)[:, None] / 2
        # A rate may well leave its range: that of a slow state is mostly noise.
        is_state = np.isin(system.variables, system.states)
        self._allowed = np.where(is_state, (RUNAWAY + 0.5) * (high - low), np.inf)[:, None]
        self._damping = self._upwinding(ensemble) if scheme.damping else []

    def _matrix(self, axis: int, order: int) -> Floats:
        x, width = self.nodes[axis], 2 * self._scheme.reach[axis] + 1
        return even_derivative_matrix(len(x), x[1] - x[0], order, width, periodic=False).toarray()

    def _impose(self, t: Any, flat: Floats, ensemble: Ensemble) -> None:
        held = self._held[ensemble.members]
        flat[held] = self._rim(t)[ensemble.members][held[:, self._rim_cells]]

    def _measured(self, name: str) -> Floats:
        """A variable or input, or a derivative of one, (patches, frames, points)."""
        variable, (in_time, *in_space) = self.system.names.split(name)
        values = self._data.values[variable].reshape(*self._data.times.shape, -1)
        for _ in range(in_time):
            values = self._frames.derivative @ values
        return differenced(values, self.shape, self._matrices(in_space))

    def _given(self, clock: float, ensemble: Ensemble) -> dict[str, Any]:
        time, given = self.system.names.time, dict(self._positions)
        if time in self.system.symbols:
            step = self._frames.step_at(clock)
            elapsed = (clock - step) * self._frames.lengths[step]
            given[time] = self._data.times[:, step, None] + elapsed
        for name, curve in self._drivers.items():
            given[name] = curve(clock)
        return {name: given[name][ensemble.members] for name in given} | ensemble.parameters

    def _upwinding(self, ensemble: Ensemble) -> list[tuple[int, dict[int, Floats]]]:
        """The term  -damping |c| h³ u_xxxx / 12  for each state u that is carried at a speed c.

        That is what third-order upwinding adds to a central difference of spacing h. Each entry
        has the state's position among the variables, and the matrix along its axis.
        """
        system, state, terms = self.system, self.measured[:, 0], []
        values = self._values(0.0, state, ensemble)
        rates = self._evaluated(system.rates, values, state.shape, ensemble)
        for name, (variable, matrices) in self._derivatives.items():
            axis = next(iter(matrices))
            if sum(system.names.split(name)[1]) != 1 or self._scheme.reach[axis] < 2:
                continue
            position, nudge = system.variables.index(variable), values[name].std() or 1.0
            nudged = values | {name: values[name] + nudge}
            change = self._evaluated(system.rates, nudged, state.shape, ensemble) - rates
            speed, spacing = np.abs(change[:, position]).max() / nudge, np.diff(self.nodes[axis])[0]
            size = -self._scheme.damping * speed * spacing**3 / 12
            terms.append((position, {axis: size * self._matrix(axis, 4)}))
        return terms

    def _values(self, t: Any, state: Floats, ensemble: Ensemble) -> dict[str, Any]:
        values = super()._values(t, state, ensemble)
        for name in self._scheme.positive:
            values[name] = np.maximum(values[name], 0)
        return values

    def rates(self, t: float, state: Floats, ensemble: Ensemble) -> Floats:
        system, values = self.system, self._values(t, state, ensemble)
        rates = self._evaluated(system.rates, values, state.shape, ensemble)
        for position, matrices in self._damping:
            field = values[system.variables[position]]
            rates[:, position] += differenced(field, self.shape, matrices)
        rates *= self._frames.lengths[self._frames.step_at(t), ensemble.members, None]
        rates[self._held[ensemble.members].reshape(rates.shape)] = 0.0
        return rates

    def observe(self, times: Floats, states: Floats, ensemble: Ensemble) -> Floats:
        return states

    def blown_up(self, state: Floats) -> Bools:
        within: Bools = (np.abs(state - self._middle) <= self._allowed).all(axis=(1, 2))
        return ~within


def solve_patches(ensemble: Ensemble, data: PatchData, scheme: Scheme, frames: int) -> Floats:
    """The variables, (variables, patches, frames, *nodes). NaN once a patch has run away.

    There are fewer `frames` if the steps run out.
    """
    model = PatchLines(data, scheme, ensemble)
    measured = model.measured
    # A variable that is level on every patch still needs a scale.
    level = TOLERANCE**2 * np.abs(measured.max(axis=(0, 1, 3)))
    scales = np.maximum(measured.std(axis=(0, 1, 3)), level)
    accuracy = Accuracy(0.0, TOLERANCE, scheme.max_steps, np.where(scales, scales, 1.0)[:, None])
    clock = np.arange(float(frames))
    stepper = Stepper(model, ensemble, measured[:, 0], clock, accuracy, len(ensemble) - 1)
    solved, done = np.full_like(measured[:, :frames], np.nan), 0
    for block in stepper.blocks():
        cells = stepper.ensemble.members, slice(done, done + len(block))
        held = data.held[stepper.ensemble.members].reshape(block.shape[1], 1, 1, -1)
        solved[cells] = np.where(held, measured[cells], block.swapaxes(0, 1))
        done += len(block)
    if stepper.stop and stepper.stop.cause == "budget":
        solved = solved[:, :done]
    return np.moveaxis(solved.reshape(*solved.shape[:3], *model.shape), 2, 0)
