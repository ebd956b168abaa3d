"""The domain of a PDE, and the positions at which it is reported."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.scenario import Extent, Space
from subtsbr_cli.simulation.signals import RANGE_TOLERANCE, Samples, check_covered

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


def _period(x: Floats, profiles: Sequence[Samples], axis: int) -> float:
    """The period of samples whose last point either repeats the first or stops a step short."""
    fields = [profile.on_grid for profile in profiles if profile.x[axis] is x]
    first, second, penultimate, last = (
        np.concatenate([field.take(place, axis + 1).ravel() for field in fields])
        for place in (0, 1, -2, -1)
    )
    step = min(np.nansum(np.abs(second - first)), np.nansum(np.abs(last - penultimate)))
    repeats = np.nansum(np.abs(last - first)) < REPEAT_SHARE * step
    return float(np.ptp(x) * (1 if repeats else len(x) / (len(x) - 1)))


def _sampled_positions(profiles: Sequence[Samples], axis: int, name: str) -> Floats | None:
    x = next((profile.x[axis] for profile in profiles if profile.x[axis] is not None), None)
    if x is not None and len(x) < MIN_POSITIONS:
        raise InputError(f"The data need at least {MIN_POSITIONS} values of {name}. Add some.")
    return x


def _extent(
    name: str,
    domain: Sequence[float],
    x: Floats | None,
    grid: Sequence[float],
    dimensions: int,
    *,
    periodic: bool,
) -> Extent:
    """`x` has the positions of a file, and `grid` the number of them that was asked for, if any."""
    if not domain or not 0 < domain[1] - domain[0] < math.inf:
        wanted = "one whole period" if periodic else f"the least and greatest {name}"
        example = ",".join(["0,2*pi"] * dimensions)
        raise InputError(f"Give the domain, {wanted}, as in --domain {example}.")
    low, high = domain
    if x is None:
        count = int(grid[0]) if grid else DEFAULT_POSITIONS[dimensions]
        if count < MIN_POSITIONS:
            raise InputError(f"--grid needs at least {MIN_POSITIONS} positions along {name}.")
        x = np.linspace(low, high, count)
    elif grid:
        raise InputError("The file's own positions are the grid. Leave out --grid.")
    slack = RANGE_TOLERANCE * (high - low)
    if x[0] < low - slack or x[-1] > high + slack:
        raise InputError(
            f"The data run from {name} = {x[0]:.8g} to {x[-1]:.8g}, past the domain. Widen "
            "--domain, or keep fewer rows with --set data.where=CONDITION."
        )
    return Extent(low, high, x, None if periodic else ({}, {}))


def open_space(
    result: Findings, layout: Layout, profiles: Sequence[Samples]
) -> tuple[Space, list[str]]:
    """The domain and the reported points, with the edges still open, and what was assumed."""
    axes, extents, notes = result.variables.space, [], []
    for axis, name in enumerate(axes):
        domain: Sequence[float] = _each_axis("--domain", layout.domain, 2, axes)[axis]
        grid = _each_axis("--grid", layout.grid, 1, axes)[axis]
        x, periodic = _sampled_positions(profiles, axis, name), name in layout.periodic
        if not domain and not periodic:
            domain = result.data.ranges.get(name, ()) if x is None else (x[0], x[-1])
        elif not domain and x is not None:
            domain = (x[0], x[0] + _period(x, profiles, axis))
            along = f" along {name}" if len(axes) > 1 else ""
            notes.append(f"The period{along} is taken as {np.ptp(domain):.8g}; --domain sets it.")
        extents.append(_extent(name, domain, x, grid, len(axes), periodic=periodic))
    return tuple(extents), notes


def covering(samples: Samples, space: Space, axes: Sequence[str]) -> Samples:
    """`samples`, checked to cover the domain and continued around it where it is periodic."""
    positions, values = list(samples.x), samples.on_grid
    for axis, (x, extent) in enumerate(zip(samples.x, space, strict=True)):
        if x is None:
            continue
        period = extent.high - extent.low
        if not extent.periodic or period - np.ptp(x) > MAX_WRAP_GAP * np.diff(x).max(initial=0):
            check_covered(samples.name, axes[axis], x, extent.low, extent.high)
            continue
        distinct = np.count_nonzero(x < x[0] + period * (1 - RANGE_TOLERANCE))
        turns, places = np.divmod(np.arange(-WRAP_POINTS, distinct + WRAP_POINTS), distinct)
        positions[axis], values = x[places] + turns * period, values.take(places, axis + 1)
    return replace(samples, x=tuple(positions), values=values.reshape(len(values), -1))
