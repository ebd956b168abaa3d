"""What is shown and scored beyond the result: the data and how each fit went. Never stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.result.model import Findings


@dataclass(frozen=True, eq=False)
class RunData:
    """One run. Each array's shape is the lengths of `axes`; with no axes, one entry per row."""

    label: str
    axes: Mapping[str, Floats]
    """Ascending coordinates: time first, then space. An axis with no column is absent in a report.
    In a simulation it has a single point, whose values hold all along it."""
    measured: Mapping[str, Floats]
    """States and inputs as read; NaN where missing."""
    smooth: Mapping[str, Floats] = field(default_factory=dict)
    """The same with outliers repaired, gaps filled and noise reduced, where that was done."""
    outlying: Mapping[str, Bools] = field(default_factory=dict)

    @property
    def times(self) -> Floats:
        return next(iter(self.axes.values()))

    @property
    def positions(self) -> list[Floats]:
        return list(self.axes.values())[1:]

    @property
    def values(self) -> dict[str, Floats]:
        """What was measured, with shape (times, points)."""
        return {name: grid.reshape(len(grid), -1) for name, grid in self.measured.items()}

    def between(self, start: float, end: float) -> "RunData":
        return self.at((start <= self.times) & (self.times <= end))

    def at(self, rows: Bools | slice) -> "RunData":
        """What was measured at some of the times."""
        axes = dict(zip(self.axes, [self.times[rows], *self.positions], strict=True))
        return RunData(self.label, axes, {name: grid[rows] for name, grid in self.measured.items()})


@dataclass(frozen=True)
class FitTrace:
    """How one equation's fit went."""

    observed: Floats
    """The target on each regression row."""
    fitted: Floats
    residuals: Floats
    """In standard deviations of each row's noise, in row order: independent if the model holds."""
    criteria: Floats
    """The criterion of the first subsamples, in order; infinite for an empty model."""


@dataclass(frozen=True)
class Discovery:
    result: Findings
    runs: tuple[RunData, ...]
    """The first few runs."""
    traces: tuple[FitTrace, ...]
    """One for each of `result.equations`."""


@dataclass(frozen=True)
class Failure:
    """A config of a batch that gave no result."""

    config: str
    error: str
    exit_status: int
