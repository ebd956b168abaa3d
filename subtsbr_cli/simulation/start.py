"""A start taken from noisy data. Its first row alone would make a correct model look wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.simulation.signals import Samples
from subtsbr_cli.simulation.solve import solve

# Noise shows in this many points along each axis, and is judged from up to this many times.
LEAST_POINTS, OPENING_TIMES = 12, 300
# With less noise than this share of a state's spread, the data are taken as they are.
EXACT = 1e-3
# A fitted start stays within this many deviations of the noise, so it cannot rescue a wrong model.
REACH = 3.0
# The fit's budget: its steps, and the solver's steps in each solve.
FIT_STEPS, SOLVER_STEPS = 8, 3_000
# Finite differences move a start by this share of its noise, which is well above solver error.
NUDGE = 1e-2
# A time that the path does not reach counts as a miss of this many deviations.
UNREACHED = 1e3


def denoised(data: Observed, states: Sequence[str]) -> tuple[Observed, dict[str, float]]:
    """The opening of `data` with its noisy `states` repaired, and their noise."""
    opening = data.at(data.times[:OPENING_TIMES])
    lines = [line for line in (opening.t, opening.x) if line is not None]
    if opening.t is None or min(map(len, lines)) < LEAST_POINTS:
        return opening, {}
    # Cleaning needs SciPy's filters and a compiled kernel, which other simulations do without.
    from subtsbr_cli.grids.clean import clean

    axes = [Axis.whole("", line) for line in lines]
    values, noise = dict(opening.values), {}
    for name in states:
        field = values.get(name)
        if field is None or np.isfinite(field).sum(axis=0).max() < LEAST_POINTS:
            continue
        cleaned = clean(axes, field.reshape([len(line) for line in lines]), repair=True)
        if cleaned.noise > EXACT * cleaned.values.std() > 0:
            noise[name] = cleaned.noise
            values[name] = cleaned.values.reshape(field.shape).copy()
            values[name][0] = cleaned.smoothed.values[0]
    return replace(opening, values=values), noise


def fit_start(
    result: Findings,
    system: System,
    scenario: Scenario,
    data: Observed,
    noise: Mapping[str, float],
    free: Sequence[str],
) -> Scenario:
    """Move the `free` initial values of an ODE, within their `noise`, to follow the data best."""
    data = data.at(data.times[:OPENING_TIMES])
    step = float(np.median(np.diff(data.times)))
    parts = [system.names.split(name) for name in free]
    deviations = np.array([noise[state] / step ** orders[0] for state, orders in parts])
    sources = [one for name in free if isinstance(one := scenario.initial[name], Samples)]
    # SciPy's finite differences are relative, so the shifts are counted from well above zero.
    origin = np.full(len(free), 2 * REACH)

    def moved(shifts: Floats) -> Scenario:
        pairs = zip(sources, (shifts - origin) * deviations, strict=True)
        starts = {one.name: replace(one, values=one.values + shift) for one, shift in pairs}
        return replace(scenario, initial={**scenario.initial, **starts})

    def misses(shifts: Floats) -> Floats:
        trial = replace(moved(shifts), times=np.union1d(scenario.times[:1], data.times))
        solved = solve(result, system, trial, draws=0, max_steps=SOLVER_STEPS).at(data.times)
        found = np.full((len(noise), len(data.times)), UNREACHED)
        for row, name in zip(found, noise, strict=True):
            path = solved.path[:, solved.states.index(name), 0]
            row[: len(path)] = (path - data.values[name][: len(path), 0]) / noise[name]
        return np.asarray(np.clip(np.nan_to_num(found), -UNREACHED, UNREACHED)).ravel()

    fit = least_squares(
        misses,
        origin,
        bounds=(REACH, 3 * REACH),
        loss="soft_l1",
        diff_step=NUDGE / origin,
        ftol=1e-3,
        max_nfev=FIT_STEPS,
    )
    return moved(fit.x)
