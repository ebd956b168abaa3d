"""When and where to solve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation.boundaries import period_of
from subtsbr_cli.simulation.scenario import Extent, Space
from subtsbr_cli.simulation.signals import RANGE_TOLERANCE, Samples

# Reported points by default: enough to plot, on round coordinates.
# The first is for no space axis, the next for one and the last for two.
TIMES, GRID_POINTS = (1001, 101, 21), (1, 101, 51)
# A cubic spline needs four points.
MIN_GRID_POINTS = 4
# Rows of output for one run: about a gigabyte while they are formatted.
MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class Layout:
    """None takes a default."""

    start: float | None = None
    until: float | None = None
    step: float | None = None
    points: int | None = None
    domain: Sequence[float] | None = None
    """The two ends of each space axis in turn, or one pair for all."""
    grid: Sequence[int] | int | None = None
    boundary: str | None = None
    """One of `BOUNDARIES`."""
    periodic: Sequence[str] = ()
    """Space axes that are periodic, whatever `boundary` says."""
    interpolation: str = "cubic"
    run: str | None = None
    """The run of the result to take a start and per-run parameters from."""


def regular_times(layout: Layout, start: float, until: float, default: int) -> Floats:
    if layout.step is None:
        return np.linspace(start, until, layout.points or default)
    if (until - start) / layout.step > MAX_ROWS:
        raise InputError(f"--step {layout.step:g} gives over {MAX_ROWS:,} rows. Lengthen it.")
    # Rounding keeps 0.3 / 0.1 at three steps.
    count = max(math.ceil(round((until - start) / layout.step, 6)), 1)
    return np.append(start + layout.step * np.arange(count), until)


def time_span(layout: Layout, clocks: list[Floats]) -> tuple[float, float]:
    """The start and the end: as asked, or else as far as all the `clocks` of the files reach."""
    start, until = layout.start, layout.until
    if start is None:
        start = max((float(clock[0]) for clock in clocks), default=0.0)
    if until is None and not clocks:
        raise InputError("Say when to stop, as in --until 100.")
    if until is None:
        until = min(float(clock[-1]) for clock in clocks)
    if not 0 < until - start < math.inf:
        raise InputError(
            f"The simulation would start at {start:.10g} and end at {until:.10g}. "
            "Set --start and --until so that it runs forward."
        )
    return start, until


def _each_axis(option: str, given: object, size: int, axes: Sequence[str]) -> list[list[float]]:
    """`size` numbers for each axis, or none. One set serves all the axes."""
    numbers = [] if given is None else np.ravel(np.asarray(given)).tolist()
    if len(numbers) in (0, size):
        return [numbers] * len(axes)
    if len(numbers) != size * len(axes):
        what = "the two ends" if size == 2 else "one number"
        raise InputError(f"{option} has {len(numbers)} numbers. Give {what} for {listing(axes)}.")
    return [numbers[at : at + size] for at in range(0, len(numbers), size)]


def _extent(
    result: Findings,
    layout: Layout,
    place: int,
    profiles: list[Samples],
    notes: list[str],
) -> Extent:
    axes = result.variables.space
    axis, periodic = axes[place], axes[place] in layout.periodic
    x = next((line for one in profiles if (line := one.x[place]) is not None), None)
    domain: Sequence[float] = _each_axis("--domain", layout.domain, 2, axes)[place]
    grid = _each_axis("--grid", layout.grid, 1, axes)[place]
    if x is not None and len(x) < MIN_GRID_POINTS:
        raise InputError(f"The data need at least {MIN_GRID_POINTS} values of {axis}. Add some.")
    if not domain and x is not None:
        domain = (x[0], x[-1])
        if periodic:
            domain = (x[0], x[0] + period_of(x, profiles, place))
            along = f" along {axis}" * (len(axes) > 1)
            notes.append(f"The period{along} is taken as {np.ptp(domain):.8g}; --domain sets it.")
    if not domain and not periodic:
        domain = result.data.ranges.get(axis, ())
    if not domain or not 0 < domain[1] - domain[0] < math.inf:
        extent = "one whole period" if periodic else f"the least and greatest {axis}"
        example = ",".join(["0,2*pi"] * len(axes))
        raise InputError(f"Give the domain, {extent}, as in --domain {example}.")
    low, high = domain
    if x is None:
        count = int(grid[0]) if grid else GRID_POINTS[len(axes)]
        if count < MIN_GRID_POINTS:
            raise InputError(f"--grid needs at least {MIN_GRID_POINTS} positions along {axis}.")
        x = np.linspace(low, high, count)
    elif grid:
        raise InputError("The file's own positions are the grid. Leave out --grid.")
    slack = RANGE_TOLERANCE * (high - low)
    if x[0] < low - slack or x[-1] > high + slack:
        raise InputError(
            f"The data run from {axis} = {x[0]:.8g} to {x[-1]:.8g}, past the domain. Widen "
            "--domain, or keep fewer rows with --set data.where=CONDITION."
        )
    return Extent(low, high, x, None if periodic else ({}, {}))


def open_space(
    result: Findings, layout: Layout, profiles: list[Samples], notes: list[str]
) -> Space:
    """The domain and the reported points, with the edges still open."""
    places = range(len(result.variables.space))
    return tuple(_extent(result, layout, place, profiles, notes) for place in places)
