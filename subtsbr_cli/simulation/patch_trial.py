"""A PDE solved on patches of its own data, beside twins that show how far it may fairly drift.

Even the right law leaves the data: its start and rim are noisy, its weights inexact and its grid
coarse. A twin differs from the solution by errors of those sizes. Arrays that are handed on have
shape (states, patches, frames, *points).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.splines import Projection
from subtsbr_cli.result.estimates import estimates_of
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import draw_weights
from subtsbr_cli.simulation.patch_solver import Boxes, Scheme, solve_patches
from subtsbr_cli.simulation.patches import Field, Patch

# Twins of each patch. Every one averages over many cells, so few are needed.
TWINS = 2
# They get this many times the solution's budget, since they should reach as far.
TWIN_SHARE = 1.5
# Twice the damping of upwinding holds a shock's overshoot to a small share of its height.
DAMPING = 2.0
# Splines of this degree give the rates of change in the data. A twin's are two degrees lower.
DEGREE = 5
# Noise takes a state that is never negative no further below zero than this share of its height.
BELOW_ZERO = 0.4
# Within this many of its smoothing errors, such a state cannot be told from zero.
NEAR_ZERO = 2.0


def stencil_reach(system: System, patch: Patch) -> list[int] | None:
    """Along each axis, of stencils of sixth order, or fourth if it is short. None if none fit."""
    reaches = []
    for axis, line in enumerate(patch[1:], 1):
        order = max((system.names.split(name)[1][axis] for name in system.symbols), default=0)
        least = math.ceil(order / 2) + 1 if order else 0
        if len(line) <= max(2 * least + 1, 3):
            return None
        reaches.append(least + (order > 0 and len(line) > 4 * (least + 1)))
    return reaches


class Trial:
    def __init__(
        self,
        result: Findings,
        system: System,
        field: Field,
        patches: Sequence[Patch],
        reach: Sequence[int],
    ) -> None:
        self._system, self._field, self._patches, self._reach = system, field, patches, reach
        self._constants, self._estimates = result.variables.constants, estimates_of(result)
        self._cells = [np.ix_(*patch) for patch in patches]
        self.times, *self._positions = (
            np.array([axis.coordinates[patch[at]] for patch in patches])
            for at, axis in enumerate(field.axes)
        )
        # Uneven positions give way to even nodes, with one spacing for all the patches.
        self._nodes = [
            x[:, :1] + np.linspace(0, np.ptp(x, axis=1).min(), x.shape[1]) for x in self._positions
        ]
        cleaned, states = field.cleaned, field.spread
        self._smooth = {name: self._cut(one.smoothed.values) for name, one in cleaned.items()}
        self._guessed = {name: self._cut(one.guessed) for name, one in cleaned.items()}
        held = np.ones((len(patches), *map(len, patches[0][1:])), dtype=np.bool_)
        held[:, *(slice(one, -one or None) for one in reach)] = False
        if field.lawful is not None:
            held |= ~self._cut(field.lawful).all(axis=1)
        values = {name: self._moved(one) for name, one in self._smooth.items()}
        self._boxes = Boxes(self.times, self._nodes, values, held)

        self.smooth = np.array([self._smooth[name] for name in states])
        self.variance = np.array([self._cut(cleaned[name].measured_variance) for name in states])
        """Of each measurement's noise."""
        self.measured = np.array([self._cut(field.measured[name]) for name in states])
        """NaN where it is missing, outlying or given to the solver."""
        doubted = np.array([self._cut(cleaned[n].outlying) | self._guessed[n] for n in states])
        self.measured[doubted | held[:, None]] = np.nan
        self.measured[:, :, 0] = np.nan

    def _cut(self, values: Any) -> Any:
        whole = np.broadcast_to(values, tuple(map(len, self._field.axes)))
        return np.array([whole[cells] for cells in self._cells])

    def _moved(self, values: Floats, *, back: bool = False) -> Floats:
        """From the data's positions to the nodes, or back. Past the end of either, NaN."""
        for at, pair in enumerate(zip(self._positions, self._nodes, strict=True), 1):
            if not self._field.axes[at].even:
                moved = []
                for old, new, one in zip(*pair[:: -1 if back else 1], values, strict=True):
                    spline = make_interp_spline(old, one, axis=at, check_finite=False)
                    moved.append(spline(new, extrapolate=not back))
                values = np.array(moved)
        return values

    def _states(self, solved: Floats) -> Floats:
        places = map(self._system.variables.index, self._field.spread)
        return np.array([self._moved(solved[place], back=True) for place in places])

    def _never_negative(self) -> tuple[str, ...]:
        """The states that are below zero only as far as noise would take them."""
        pairs = zip(self._field.spread, self.smooth, strict=True)
        return tuple(name for name, one in pairs if -one.min() < BELOW_ZERO * one.max())

    def scheme(self, budget: int, *, guarded: bool) -> Scheme:
        """Two things make a right law run away, and can be `guarded` against at some bias.

        Noise takes a density below zero, where it diffuses backwards; or a shock outgrows the grid.
        """
        plain = Scheme(self._reach, DEGREE, budget)
        return (
            replace(plain, positive=self._never_negative(), damping=DAMPING) if guarded else plain
        )

    def solution(self, scheme: Scheme) -> Floats:
        """As far as the budget reaches. It is NaN once a patch has run away."""
        weights = [self._estimates.mean[places, None] for places in self._estimates.places]
        return self._states(
            solve_patches(self._system, self._constants, weights, self._boxes, scheme)
        )

    def _errors(self, name: str, rng: np.random.Generator) -> Floats:
        """A draw of what smoothing leaves of the noise, and an error for the guesses in holes."""
        cleaned, parts = self._field.cleaned[name], []
        smoothers = [
            Projection.on(axis, spacing) if spacing > 1 else None
            for axis, spacing in zip(self._field.axes, cleaned.smoothed.spacing, strict=True)
        ]
        for patch in self._patches:
            pairs = list(zip(smoothers, patch, strict=True))
            noise = rng.standard_normal([one.size if one else len(line) for one, line in pairs])
            for at, (smoother, line) in enumerate(pairs):
                noise = smoother.expand(noise, at, line) if smoother else noise
            parts.append(noise)
        holes = self._guessed[name] * self._smooth[name].std()
        # This variance also holds the detail that the grid does not resolve, as at a shock.
        return self._moved(np.array(parts) * np.sqrt(self._cut(cleaned.variance)) + holes)

    def twins(self, scheme: Scheme, frames: int) -> list[Floats]:
        """Each has other noise, weights drawn from the posterior, and stencils of lower order."""
        rng, boxes = np.random.default_rng(0), self._boxes
        times, *nodes = (np.concatenate([one] * TWINS) for one in (boxes.times, *boxes.nodes))
        values = {}
        for name, one in boxes.values.items():
            # Reading negative noise as zero leaves the positive, which twins take away or add to.
            error = self._field.smoothing_error(name) * (name in scheme.positive)
            shifts = np.linspace(-error, error, TWINS) * NEAR_ZERO
            near = one < NEAR_ZERO * error
            values[name] = np.concatenate(
                [one + self._errors(name, rng) + shift * near for shift in shifts]
            )
        boxes = Boxes(times, nodes, values, np.concatenate([boxes.held] * TWINS))
        weights = [one[..., 0] for one in draw_weights(self._estimates, len(times), rng)]
        scheme = replace(
            scheme,
            reach=[max(one - 1, 0) for one in scheme.reach],
            degree=scheme.degree - 2,
            budget=math.ceil(TWIN_SHARE * scheme.budget),
            damping=2 * scheme.damping,
        )
        solved = solve_patches(self._system, self._constants, weights, boxes, scheme, frames)
        return [self._states(one) for one in np.split(solved, TWINS, axis=1)]
