"""The domain of a PDE, and the positions at which it is reported."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.scenario import Extent, Scenario
from subtsbr_cli.simulation.signals import RANGE_TOLERANCE, check_covered

# Reported positions along each axis, by the number of axes: enough to plot, on round coordinates.
DEFAULT_POSITIONS = {1: 101, 2: 51}
# A cubic spline needs four points.
MIN_POSITIONS = 4
# A last point repeats the first if they differ by less than this share of a step between points.
REPEAT_SHARE = 0.25
# Samples copied from the far side of a periodic domain: enough for a spline to forget its ends.
WRAP_POINTS = 8
# Samples cover a period if the gap across its ends is at most this many of their widest steps.
MAX_WRAP_GAP = 1.5


def _each_axis(option: str, given: object, size: int, axes: Sequence[str]) -> list[list[float]]:
    """`size` numbers for each axis, or none. One set serves all the axes."""
    numbers = [] if given is None else np.ravel(np.asarray(given)).tolist()
    if len(numbers) in (0, size):
        return [numbers] * len(axes)
    if len(numbers) != size * len(axes):
        what = "the two ends" if size == 2 else "one number"
        raise InputError(f"{option} has {len(numbers)} numbers. Give {what} for {listing(axes)}.")
    return [numbers[at : at + size] for at in range(0, len(numbers), size)]


def _one_period(profile: RunData, axis: int, inputs: Collection[str]) -> tuple[float, float]:
    """The domain of states whose last point either repeats the first or stops a step short."""
    x = profile.positions[axis]
    fields = np.array([field for name, field in profile.measured.items() if name not in inputs])
    first, second, penultimate, last = (fields.take(place, axis + 2) for place in (0, 1, -2, -1))
    step = min(np.nansum(np.abs(second - first)), np.nansum(np.abs(last - penultimate)))
    repeats = np.nansum(np.abs(last - first)) < REPEAT_SHARE * step
    return x[0], x[0] + np.ptp(x) * (1 if repeats else len(x) / (len(x) - 1))


def _extent(
    axes: Sequence[str], axis: int, layout: Layout, domain: Sequence[float], x: Floats | None
) -> Extent:
    """`x` has the positions of a file, if there is one."""
    name, periodic = axes[axis], axes[axis] in layout.periodic
    if not domain or not 0 < domain[1] - domain[0] < math.inf:
        wanted = "one whole period" if periodic else f"the least and greatest {name}"
        example = ",".join(["0,2*pi"] * len(axes))
        raise InputError(f"Give the domain, {wanted}, as in --domain {example}.")
    (low, high), grid = domain, _each_axis("--grid", layout.grid, 1, axes)[axis]
    if x is None:
        x = np.linspace(low, high, int(grid[0]) if grid else DEFAULT_POSITIONS[len(axes)])
        if len(x) < MIN_POSITIONS:
            raise InputError(f"--grid needs at least {MIN_POSITIONS} positions along {name}.")
    elif grid:
        raise InputError("The file's own positions are the grid. Leave out --grid.")
    slack = RANGE_TOLERANCE * (high - low)
    if x[0] < low - slack or x[-1] > high + slack:
        raise InputError(
            f"The data run from {name} = {x[0]:.8g} to {x[-1]:.8g}, past the domain. Widen "
            "--domain, or keep fewer rows with --set data.where=CONDITION."
        )
    return Extent(low, high, x, periodic)


def _covering(name: str, run: RunData, space: Sequence[Extent]) -> RunData:
    """The samples of `name`, checked to cover the domain, and continued around a periodic one."""
    axes, values = dict(run.axes), run.measured[name]
    for position, (axis, extent) in enumerate(zip(list(axes)[1:], space, strict=True), 1):
        x, period = axes[axis], extent.high - extent.low
        if len(x) == 1:
            continue
        if not extent.periodic or period - np.ptp(x) > MAX_WRAP_GAP * np.diff(x).max():
            check_covered(name, axis, x, extent.low, extent.high)
            continue
        distinct = np.count_nonzero(x < x[0] + period * (1 - RANGE_TOLERANCE))
        turns, places = np.divmod(np.arange(-WRAP_POINTS, distinct + WRAP_POINTS), distinct)
        axes[axis], values = x[places] + turns * period, values.take(places, position)
    return RunData(run.label, axes, {name: values})


def with_space(scenario: Scenario, layout: Layout) -> Scenario:
    """Adds the domain, with its edges still open. The data, or a sampled start, give its grid."""
    axes, space = scenario.system.names.space, []
    runs = (run for run in (scenario.data, *scenario.initial.values()) if isinstance(run, RunData))
    profile = next(runs, None)
    for axis, name in enumerate(axes):
        domain: Sequence[float] = _each_axis("--domain", layout.domain, 2, axes)[axis]
        x = profile.axes[name] if profile else None
        if x is not None and len(x) < MIN_POSITIONS:
            raise InputError(f"The data need at least {MIN_POSITIONS} values of {name}. Add some.")
        if not domain and name not in layout.periodic:
            domain = scenario.fitted_on.ranges.get(name, ()) if x is None else (x[0], x[-1])
        elif not domain and profile:
            domain = _one_period(profile, axis, scenario.inputs)
            along = f" along {name}" if len(axes) > 1 else ""
            note = f"The period{along} is taken as {np.ptp(domain):.8g}; --domain sets it."
            scenario = scenario.noting(note)
        space.append(_extent(axes, axis, layout, domain, x))

    def covering(sources: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: _covering(name, source, space) if isinstance(source, RunData) else source
            for name, source in sources.items()
        }

    initial, inputs = covering(scenario.initial), covering(scenario.inputs)
    return replace(scenario, space=tuple(space), initial=initial, inputs=inputs)
