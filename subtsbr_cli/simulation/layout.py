"""When and where to solve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.model.system import Interpolation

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
    interpolation: Interpolation | None = None
    run: str | None = None
    """The run of the result to take a start and per-run parameters from."""

    def regular_times(self, start: float, until: float, default_points: int) -> Floats:
        if self.step is None:
            return np.linspace(start, until, self.points or default_points)
        if (until - start) / self.step > MAX_ROWS:
            raise InputError(f"--step {self.step:g} gives over {MAX_ROWS:,} rows. Lengthen it.")
        # Rounding keeps 0.3 / 0.1 at three steps.
        count = max(math.ceil(round((until - start) / self.step, 6)), 1)
        return np.append(start + self.step * np.arange(count), until)

    def time_span(self, clocks: Sequence[Floats]) -> tuple[float, float]:
        """The start and the end: as asked, or else as far as all the files' `clocks` reach."""
        start, until = self.start, self.until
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
