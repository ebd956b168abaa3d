"""How closely a PDE follows its data when it is solved, and whether any gap is the law's fault."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.result.model import Agreement, Findings
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.patch_solver import Scheme
from subtsbr_cli.simulation.patch_trial import Trial, stencil_reach
from subtsbr_cli.simulation.patches import Field, choose_patches

# Evaluations of the rates for a first solution. They bound the cost, whatever the field's size.
BUDGET = 300
# A law that looks wrong gets a second, guarded one with this many: running away takes short steps.
SECOND_BUDGET = 1_000
# A misfit matters from this share of a state's spread, as that of an ODE does.
MATTERS = 0.03
# It is the law's fault from this many times the drift of the twins. Right laws give about one.
BEYOND_DRIFT = 2.0
# Past this drift, as a share of the spread, twins saturate and no longer measure it.
PREDICTABLE = 0.25
# One patch may run away on a local accident of the noise, but not this share of them.
RUNAWAYS = 0.5
# A gap is noise if it varies over distances in which the field changes by this share of its std.
QUICK = 0.25
# A law follows the data while its error is at most this many times the noise.
SLACK = 1.1


@dataclass(frozen=True)
class FieldFit:
    agreements: Mapping[str, Agreement]
    """Empty if the model could not be solved."""
    misfits: Mapping[str, float]
    """For each state that the law itself misses, the gap beyond the noise, in its spreads."""
    runs_away: bool = False

    @property
    def poor(self) -> bool:
        return self.runs_away or bool(self.misfits)


def _lost(solved: Floats) -> Bools:
    """For each patch and frame, whether it has run away."""
    lost: Bools = np.isnan(solved[0]).reshape(*solved.shape[1:3], -1).all(axis=2)
    return lost


def _quick_part(gaps: Floats, smooth: Floats) -> Floats:
    """Squares whose mean is the part of `gaps` that varies in space faster than the field.

    That is noise which neighbours share, and which smoothing therefore keeps.
    """
    squares = np.zeros_like(gaps)
    for own, gap, field in zip(squares, gaps, smooth, strict=True):
        for axis in range(2, gap.ndim):
            lines, missed, into = (np.moveaxis(one, axis, 0) for one in (field, gap, own))
            lag, bar = 1, QUICK**2 * field.var()
            while 8 * lag < len(lines):
                if np.mean((lines[2 * lag :] - lines[: -2 * lag]) ** 2) > bar:
                    break
                lag *= 2
            into[lag:] += np.nan_to_num(missed[lag:] - missed[:-lag]) ** 2 / 2 / (gap.ndim - 2)
    return squares


def _judged(trial: Trial, field: Field, scheme: Scheme, solved: Floats) -> FieldFit:
    """Each statistic has shape (states, horizons): a mean square up to each later frame."""
    frames, lost = solved.shape[2], _lost(solved)
    if lost[:, -1].mean() >= RUNAWAYS:
        return FieldFit({}, {}, runs_away=True)
    measured, smooth, variance = (
        one[:, :, :frames] for one in (trial.measured, trial.smooth, trial.variance)
    )
    compared = np.isfinite(measured - solved)
    cells = (1, *range(3, solved.ndim))
    counts = compared.sum(axis=cells).cumsum(axis=1)[:, 1:]
    if not (counts.size and counts[:, -1].all()):
        return FieldFit({}, {})
    spread = np.array(list(field.spread.values()))[:, None]

    def mean(squares: Floats) -> Floats:
        sums = squares.sum(axis=cells, where=compared[:, :, : squares.shape[2]]).cumsum(axis=1)
        means: Floats = sums[:, 1:] / counts[:, : sums.shape[1] - 1] / spread**2
        return means

    cleaned = [field.cleaned[name] for name in field.spread]
    passed = np.array([[math.prod(one.smoothed.passed)] for one in cleaned])
    error, local = mean((measured - solved) ** 2), mean(variance)
    noise = local * np.array([[one.noise**2 / np.mean(one.measured_variance)] for one in cleaned])
    # Measuring from the smoothed data is the more exact, but would count their bias as misfit.
    excess = error - mean((measured - smooth) ** 2) - passed * local
    misfit = np.minimum(excess, mean((smooth - solved) ** 2))
    # Patches lie where a field is busiest, which may be far above its spread as a whole.
    size = np.maximum(trial.smooth.reshape(len(spread), -1).var(axis=1)[:, None] / spread**2, 1)
    matters = misfit > MATTERS**2 * size
    poor = matters & (misfit > BEYOND_DRIFT**2 * passed * local)
    if poor.any():
        # Such noise has a slower part too, taken to be as large again.
        poor &= misfit > 2 * mean(_quick_part(smooth - solved, smooth))
    if poor.any():
        twins = trial.twins(scheme, frames)
        reached = twins[0].shape[2]
        # A twin that ran away has drifted by all of the spread.
        whole = spread.reshape(-1, *[1] * (solved.ndim - 1))
        gaps = (np.where(np.isnan(one), whole, one - solved[:, :, :reached]) for one in twins)
        drift = np.full_like(misfit, np.inf)
        drift[:, : reached - 1] = np.mean([mean(gap**2) for gap in gaps], axis=0)
        poor &= misfit > BEYOND_DRIFT**2 * (drift + passed * local)
        poor &= drift < PREDICTABLE**2 * size
    # The horizon is the longest that shows a fault, or else the longest that the law follows.
    follows = (~matters | (misfit < (SLACK**2 - 1) * noise)) & ~lost[:, 1:].any(axis=0)
    usable = counts.all(axis=0)
    shown = poor.any(axis=0) if poor.any() else follows.all(axis=0)
    at = int(np.flatnonzero(shown & usable).max(initial=usable.argmax()))
    horizon = float(np.mean(trial.times[:, at + 1] - trial.times[:, 0]))
    errors, noises = np.sqrt(error[:, at]), np.sqrt(np.minimum(noise, error)[:, at])
    return FieldFit(
        {
            name: Agreement(error=errors[place], noise=noises[place], horizon=horizon)
            for place, name in enumerate(field.spread)
        },
        {
            n: math.sqrt(misfit[place, at])
            for place, n in enumerate(field.spread)
            if poor[place, at]
        },
    )


def field_fit(result: Findings, system: System, field: Field) -> FieldFit:
    """The same data always give the same answer, at a cost that their size does not set."""
    patches = choose_patches(field)
    reach = stencil_reach(system, patches[0]) if patches else None
    if reach is None:
        return FieldFit({}, {})
    trial = Trial(result, system, field, patches, reach)
    for budget, guarded in ((BUDGET, False), (SECOND_BUDGET, True)):
        scheme = trial.scheme(budget, guarded=guarded)
        solved = trial.solution(scheme)
        fit = _judged(trial, field, scheme, solved)
        if not (fit.poor or _lost(solved).any()):
            break
    return fit
