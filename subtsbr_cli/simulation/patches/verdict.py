"""How closely a PDE follows its data when it is solved, and whether any gap is the law's fault."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.result.model import Agreement
from subtsbr_cli.simulation.patches.choice import choose_patches
from subtsbr_cli.simulation.patches.measured_field import Field
from subtsbr_cli.simulation.patches.patch_lines import Scheme
from subtsbr_cli.simulation.patches.trial import PatchTrial, stencil_reach

# Steps for a first solution. They bound the cost, whatever the field's size.
FIRST_STEPS = 73
# A law that looks wrong gets a second, guarded one with this many: running away takes short steps.
GUARDED_STEPS = 248
# A misfit matters from this share of a state's std, as that of an ODE does.
MATERIAL_MISFIT = 0.03
# It is the law's fault from this many times the drift of perturbed solutions. Right laws give 1.
MAX_DRIFT_RATIO = 2.0
# One patch may run away on a local accident of the noise, but not this share of them.
RUNAWAY_SHARE = 0.5
# A gap is noise if it varies over distances in which the field changes by this share of its std.
SHORT_RANGE_CHANGE = 0.25
# A law follows the data while its error is at most this many times the noise.
MAX_ERROR_OVER_NOISE = 1.1


@dataclass(frozen=True)
class FieldFit:
    agreements: Mapping[str, Agreement]
    """Empty if the model runs away."""
    misfits: Mapping[str, float]
    """For each state that the law itself misses, the gap beyond the noise as a share of its std."""
    runs_away: bool = False

    @property
    def poor(self) -> bool:
        return self.runs_away or bool(self.misfits)


class _MeanSquares:
    """Over the measurements that a solution reaches, from the first frame to each later one.

    Each is a share of a state's variance, with shape (states, horizons). For measurements y, their
    smoothed values s, and the solution u, the misfit is

        min( <(y - u)²> - <(y - s)²> - smoothing noise,  <(s - u)²> ).

    The second is the more exact, but would count the bias of the smoothing as misfit.
    """

    def __init__(self, trial: PatchTrial, solved: Floats) -> None:
        frames, field = solved.shape[2], trial.field
        measured, smooth = trial.measured[:, :, :frames], trial.smooth[:, :, :frames]
        self._compared, self._cells = np.isfinite(measured - solved), (1, *range(3, solved.ndim))
        self.counts = self._compared.sum(axis=self._cells).cumsum(axis=1)[:, 1:]
        self.stds = np.array(list(field.stds.values()))[:, None]
        cleaned = [field.cleaned[name] for name in field.stds]
        variance = self.mean(trial.variance[:, :, :frames])
        shares = [[state.noise**2 / np.mean(state.measured_variance)] for state in cleaned]
        self.noise = variance * shares
        self.smoothing_noise = variance * [[math.prod(state.smoothed.passed)] for state in cleaned]
        """What smoothing leaves of the noise."""
        self.error = self.mean((measured - solved) ** 2)
        excess = self.error - self.mean((measured - smooth) ** 2) - self.smoothing_noise
        self.misfit = np.minimum(excess, self.mean((smooth - solved) ** 2))
        """The part of the error that noise does not explain."""

    def mean(self, squares: Floats) -> Floats:
        compared = self._compared[:, :, : squares.shape[2]]
        sums = squares.sum(axis=self._cells, where=compared).cumsum(axis=1)[:, 1:]
        means: Floats = sums / self.counts[:, : sums.shape[1]] / self.stds**2
        return means


def _lost(solved: Floats) -> Bools:
    """For each patch and frame, whether it has run away."""
    lost: Bools = np.isnan(solved[0]).reshape(*solved.shape[1:3], -1).all(axis=2)
    return lost


def _short_range_part(gaps: Floats, smooth: Floats) -> Floats:
    """Squares whose mean is the part of `gaps` that varies in space faster than the field.

    That is noise which neighbours share, and which smoothing therefore keeps. It is measured by
    the variogram (g(x + lag) - g(x))² / 2, at the longest lag over which the field barely changes.
    """
    squares = np.zeros_like(gaps)
    for state_squares, gap, field in zip(squares, gaps, smooth, strict=True):
        for axis in range(2, gap.ndim):
            lines, missed, into = (array.swapaxes(0, axis) for array in (field, gap, state_squares))
            lag, limit = 1, SHORT_RANGE_CHANGE**2 * field.var()
            while 8 * lag < len(lines):
                if np.mean((lines[2 * lag :] - lines[: -2 * lag]) ** 2) > limit:
                    break
                lag *= 2
            into[lag:] += np.nan_to_num(missed[lag:] - missed[:-lag]) ** 2 / 2 / (gap.ndim - 2)
    return squares


def _drift(trial: PatchTrial, scheme: Scheme, squares: _MeanSquares, solved: Floats) -> Floats:
    """The mean square distance of perturbed solutions. Infinite where they did not reach."""
    copies = trial.perturbed_solutions(scheme, solved.shape[2])
    reached = copies[0].shape[2]
    # One that ran away has drifted by a whole standard deviation.
    stds = squares.stds.reshape(-1, *[1] * (solved.ndim - 1))
    gaps = (np.where(np.isnan(copy), stds, copy - solved[:, :, :reached]) for copy in copies)
    drift = np.full(squares.counts.shape, np.inf)
    drift[:, : reached - 1] = np.mean([squares.mean(gap**2) for gap in gaps], axis=0)
    return drift


def _judged(trial: PatchTrial, scheme: Scheme, solved: Floats) -> FieldFit | None:
    """None if the solution reaches no measurement of some state."""
    frames, lost = solved.shape[2], _lost(solved)
    if lost[:, -1].mean() >= RUNAWAY_SHARE:
        return FieldFit({}, {}, runs_away=True)
    squares, smooth = _MeanSquares(trial, solved), trial.smooth[:, :, :frames]
    if frames < 2 or not squares.counts[:, -1].all():
        return None
    misfit = squares.misfit
    # Patches lie where a field is busiest, which may be far above its variance as a whole.
    busiest = trial.smooth.reshape(len(misfit), -1).var(axis=1)[:, None]
    size = np.maximum(busiest / squares.stds**2, 1)
    material = misfit > MATERIAL_MISFIT**2 * size
    at_fault = material & (misfit > MAX_DRIFT_RATIO**2 * squares.smoothing_noise)
    if at_fault.any():
        # Such noise has a slower part too, taken to be as large again.
        at_fault &= misfit > 2 * squares.mean(_short_range_part(smooth - solved, smooth))
    if at_fault.any():
        drift = _drift(trial, scheme, squares, solved)
        at_fault &= misfit > MAX_DRIFT_RATIO**2 * (drift + squares.smoothing_noise)
    # The horizon is the longest that shows a fault, or else the longest that the law follows.
    follows = ~material | (misfit < (MAX_ERROR_OVER_NOISE**2 - 1) * squares.noise)
    follows &= ~lost[:, 1:].any(axis=0)
    usable = squares.counts.all(axis=0)
    shown = at_fault.any(axis=0) if at_fault.any() else follows.all(axis=0)
    last = int(np.flatnonzero(shown & usable).max(initial=usable.argmax()))
    horizon = float(np.mean(trial.times[:, last + 1] - trial.times[:, 0]))
    agreements, misfits = {}, {}
    for state, name in enumerate(trial.field.stds):
        error = math.sqrt(squares.error[state, last])
        noise = min(math.sqrt(squares.noise[state, last]), error)
        agreements[name] = Agreement(error=error, noise=noise, horizon=horizon)
        if at_fault[state, last]:
            misfits[name] = math.sqrt(misfit[state, last])
    return FieldFit(agreements, misfits)


def field_fit(estimate: Estimate, field: Field) -> FieldFit | None:
    """None if a state is constant, the grid too small for the stencils, or the law too stiff.

    The same data always give the same answer, at a cost that their size does not set.
    """
    patches = choose_patches(field) if all(field.stds.values()) else []
    reach = stencil_reach(estimate.system, patches[0]) if patches else None
    if reach is None:
        return None
    trial = PatchTrial(estimate, field, patches, reach)
    for max_steps, guarded in ((FIRST_STEPS, False), (GUARDED_STEPS, True)):
        scheme = trial.scheme(max_steps, guarded=guarded)
        solved = trial.solution(scheme)
        fit = _judged(trial, scheme, solved)
        if not (fit and fit.poor) and not _lost(solved).any():
            break
    return fit
