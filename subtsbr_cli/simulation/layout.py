"""When and where to solve."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation.boundaries import period_of
from subtsbr_cli.simulation.scenario import Space
from subtsbr_cli.simulation.signals import RANGE_TOLERANCE, Samples

# Reported points by default: enough to plot, on round coordinates.
ODE_TIMES, PDE_TIMES, GRID_POINTS = 1001, 101, 101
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
    domain: tuple[float, float] | None = None
    grid: int | None = None
    boundary: Literal["periodic", "data"] | None = None
    interpolation: str = "cubic"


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


def open_space(
    result: Findings, layout: Layout, profiles: list[Samples], notes: list[str]
) -> Space:
    """The domain and the reported points, with the edges still open."""
    axis, periodic = result.variables.space[0], layout.boundary == "periodic"
    x = profiles[0].x if profiles else None
    domain = layout.domain
    if x is not None and len(x) < MIN_GRID_POINTS:
        raise InputError(f"The data need at least {MIN_GRID_POINTS} values of {axis}. Add some.")
    if domain is None and x is not None:
        domain = (x[0], x[-1])
        if periodic:
            fields = [one.values for one in profiles if one.x is x]
            domain = (x[0], x[0] + period_of(x, fields))
            notes.append(f"The period is taken as {np.ptp(domain):.8g}; --domain sets it.")
    if domain is None and not periodic:
        domain = result.data.ranges.get(axis)
    if domain is None or not 0 < domain[1] - domain[0] < math.inf:
        extent = "one whole period" if periodic else f"the least and greatest {axis}"
        raise InputError(f"Give the domain, {extent}, as in --domain 0,2*pi.")
    if x is None:
        x = np.linspace(*domain, layout.grid or GRID_POINTS)
    elif layout.grid:
        raise InputError("The file's own positions are the grid. Leave out --grid.")
    slack = RANGE_TOLERANCE * np.ptp(domain)
    if x[0] < domain[0] - slack or x[-1] > domain[1] + slack:
        raise InputError(
            f"The data run from {axis} = {x[0]:.8g} to {x[-1]:.8g}, past the domain. Widen "
            "--domain, or keep fewer rows with --set data.where=CONDITION."
        )
    return Space(*domain, x, None if periodic else ({}, {}))
