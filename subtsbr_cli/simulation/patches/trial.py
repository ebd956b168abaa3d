"""A PDE solved on patches of its own data, and perturbed to show how far it may fairly drift.

Even the right law leaves the data: its start and rim are noisy, its weights inexact and its grid
coarse. A perturbed solution has errors of those sizes. Arrays that are handed on have shape
(states, patches, frames, *points).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.splines import Projection
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.system import System
from subtsbr_cli.simulation.ensemble import at_means, drawn
from subtsbr_cli.simulation.patches.choice import Patch
from subtsbr_cli.simulation.patches.measured_field import Field
from subtsbr_cli.simulation.patches.patch_lines import PatchData, Scheme, solve_patches

# Perturbed solutions of each patch. Every one averages over many cells, so few are needed.
PERTURBED_COPIES = 2
# They get this many times the solution's steps, since they should reach as far.
PERTURBED_STEPS = 1.5
# Twice the damping of upwinding holds a shock's overshoot to a small share of its height.
DAMPING = 2.0
# Splines of this degree give the rates of change in the data. A perturbed copy's are two lower.
SPLINE_DEGREE = 5
# Noise takes a state that is never negative no further below zero than this share of its height.
BELOW_ZERO = 0.4
# Within this many of its smoothing errors, such a state cannot be told from zero.
NEAR_ZERO = 2.0


def stencil_reach(system: System, patch: Patch) -> list[int] | None:
    """Along each axis, of stencils of sixth order, or fourth if it is short. None if none fit."""
    reaches = []
    for axis, line in enumerate(patch[1:], 1):
        order = max((system.names.split(name)[1][axis] for name in system.symbols), default=0)
        reach = math.ceil(order / 2) + 1 if order else 0
        if len(line) <= max(2 * reach + 1, 3):
            return None
        if order and len(line) > 4 * (reach + 1):
            reach += 1
        reaches.append(reach)
    return reaches


class PatchTrial:
    def __init__(
        self, estimate: Estimate, field: Field, patches: Sequence[Patch], reach: Sequence[int]
    ) -> None:
        self._estimate, self.field, self._patches, self._reach = estimate, field, patches, reach
        self.times, *self._positions = (
            np.array([axis.coordinates[patch[at]] for patch in patches])
            for at, axis in enumerate(field.grid.axes)
        )
        # Uneven positions give way to even nodes, with one spacing for all the patches.
        self._nodes = [
            x[:, :1] + np.linspace(0, np.ptp(x, axis=1).min(), x.shape[1]) for x in self._positions
        ]
        cleaned, states = field.cleaned, field.stds
        self._smooth = {name: self._cut(cleaned[name].smoothed.values) for name in cleaned}
        values = {name: self._resampled(smooth) for name, smooth in self._smooth.items()}
        held = np.ones((len(patches), *map(len, patches[0][1:])), dtype=np.bool_)
        held[:, *(slice(depth, -depth or None) for depth in reach)] = False
        if field.where is not None:
            held |= ~self._cut(field.where).all(axis=1)
        self._data = PatchData(self.times, self._nodes, values, held)

        self.smooth = np.array([self._smooth[name] for name in states])
        self.variance = np.array([self._cut(cleaned[name].measured_variance) for name in states])
        """Of each measurement's noise."""
        self.measured = np.array([self._cut(field.grid.values[name]) for name in states])
        """NaN where it is missing, outlying or given to the solver."""
        for name, measured in zip(states, self.measured, strict=True):
            unreliable = self._cut(cleaned[name].outlying) | self._cut(cleaned[name].guessed)
            measured[unreliable | held[:, None]] = np.nan
        self.measured[:, :, 0] = np.nan

    def _cut(self, values: Any) -> Any:
        whole = np.broadcast_to(values, self.field.grid.shape)
        return np.array([whole[np.ix_(*patch)] for patch in self._patches])

    def _resampled(self, values: Floats, *, back: bool = False) -> Floats:
        """From the data's positions to the nodes, or back. Past the last node, NaN."""
        for axis, (given, even) in enumerate(zip(self._positions, self._nodes, strict=True), 1):
            source, target = (even, given) if back else (given, even)
            if not self.field.grid.axes[axis].even:
                resampled = []
                for old, new, patch in zip(source, target, values, strict=True):
                    spline = make_interp_spline(old, patch, axis=axis, check_finite=False)
                    resampled.append(spline(new, extrapolate=not back))
                values = np.array(resampled)
        return values

    def _states(self, solved: Floats) -> Floats:
        positions = map(self._estimate.system.variables.index, self.field.stds)
        return np.array([self._resampled(solved[position], back=True) for position in positions])

    def scheme(self, max_steps: int, *, guarded: bool) -> Scheme:
        """Two things make a right law run away, and can be `guarded` against at some bias.

        Noise takes a density below zero, where it diffuses backwards; or a shock outgrows the grid.
        """
        if not guarded:
            return Scheme(self._reach, SPLINE_DEGREE, max_steps)
        states = zip(self.field.stds, self.smooth, strict=True)
        positive = [name for name, state in states if -state.min() < BELOW_ZERO * state.max()]
        return Scheme(self._reach, SPLINE_DEGREE, max_steps, positive, DAMPING)

    def solution(self, scheme: Scheme) -> Floats:
        """As far as the steps reach. It is NaN once a patch has run away."""
        patches, frames = self.times.shape
        ensemble = at_means(self._estimate, patches)
        return self._states(solve_patches(ensemble, self._data, scheme, frames))

    def _errors(self, name: str, rng: np.random.Generator) -> Floats:
        """A draw of what smoothing leaves of the noise, and an error for the guesses in holes."""
        cleaned, draws = self.field.cleaned[name], []
        smoothers = {
            at: Projection.on(self.field.grid.axes[at], spacing)
            for at, spacing in enumerate(cleaned.smoothed.spacing)
            if spacing > 1
        }
        for patch in self._patches:
            shape = [len(line) for line in patch]
            for at, smoother in smoothers.items():
                shape[at] = smoother.size
            noise = rng.standard_normal(shape)
            for at, smoother in smoothers.items():
                noise = smoother.expand(noise, at, patch[at])
            draws.append(noise)
        holes = self._cut(cleaned.guessed) * self._smooth[name].std()
        # This variance also holds the detail that the grid does not resolve, as at a shock.
        return self._resampled(np.array(draws) * np.sqrt(self._cut(cleaned.variance)) + holes)

    def perturbed_solutions(self, scheme: Scheme, frames: int) -> list[Floats]:
        """Each has other noise, weights drawn from the posterior, and stencils of lower order."""
        rng, data, values = np.random.default_rng(0), self._data, {}
        for name, field in data.values.items():
            # Reading negative noise as zero leaves the positive, which copies take away or add to.
            limit = NEAR_ZERO * self.field.smoothing_error(name) if name in scheme.positive else 0
            shifts = np.linspace(-limit, limit, PERTURBED_COPIES)
            values[name] = np.concatenate(
                [field + self._errors(name, rng) + shift * (field < limit) for shift in shifts]
            )
        copies = np.tile(np.arange(len(data.times)), PERTURBED_COPIES)
        nodes = [x[copies] for x in data.nodes]
        data = PatchData(data.times[copies], nodes, values, data.held[copies])
        scheme = replace(
            scheme,
            reach=[max(reach - 1, 0) for reach in scheme.reach],
            degree=scheme.degree - 2,
            max_steps=math.ceil(PERTURBED_STEPS * scheme.max_steps),
            damping=2 * scheme.damping,
        )
        ensemble = drawn(self._estimate, len(copies), rng)
        solved = solve_patches(ensemble, data, scheme, frames)
        return [self._states(copy) for copy in np.split(solved, PERTURBED_COPIES, axis=1)]
