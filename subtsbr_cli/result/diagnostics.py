"""What a report shows beyond the result: the data and how each fit went. Never stored."""

from collections.abc import Mapping
from dataclasses import dataclass

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.result.result import Result


@dataclass(frozen=True)
class RunData:
    """One run. Each array's shape is the lengths of `axes`; with no axes, one entry per row."""

    label: str
    axes: Mapping[str, Floats]
    """Ascending coordinates: time first, then space. An axis with no column is absent."""
    measured: Mapping[str, Floats]
    """States and inputs as read; NaN where missing."""
    smooth: Mapping[str, Floats]
    """The same with outliers repaired, gaps filled and noise reduced, where that was done."""
    outlying: Mapping[str, Bools]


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
    result: Result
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
