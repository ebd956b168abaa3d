"""The measurements as the solver meets them: every row is a node, however the rows are spaced."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.trajectory.solving.integrator import Timeline

# No measurement is trusted beyond this share of its state's spread, since no solver's data are.
PRECISION = 1e-4
# With this many readings of each state, their errors can be shown to be independent.
AMPLE = 100
# With fewer than this, errors that are not white are poorly measured.
FEW_READINGS = 40


def spreads(values: Floats) -> Floats:
    """Each column's standard deviation, or some size for one that never varies."""
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    sizes = np.where(
        varies, [np.nanstd(one) for one in values.T], np.abs(np.nanmax(values, axis=0))
    )
    return np.where(sizes > 0, sizes, 1.0)


@dataclass(frozen=True)
class Signals:
    """Inputs as piecewise cubics, with the runs end to end."""

    knots: Floats
    cubics: Floats
    """(signals, knots, 4), in rising powers of the time since the knot."""
    extents: Ints
    """Each run's first and last knot."""
    shifts: tuple[float, ...] = ()
    """What to add to each signal's lag, to centre the ramps that stand for its jumps."""


@dataclass(frozen=True)
class Nodes:
    """Arrays with an entry for each node, in order of run and time."""

    times: Floats
    """Since the run began."""
    run: Ints
    first: Bools
    """Where a segment starts: the state there is free, unless it is given."""
    opens: Bools
    """Where a run starts."""
    rows: Ints
    """Of the table."""
    values: Floats
    """(nodes, measured), NaN where missing."""
    smooth: Floats
    """The same with less noise and no gaps: a first guess at the path."""
    profile: Floats
    """The shape of the noise's variance. Zero where a state is constant throughout its run."""
    outlying: Bools

    def __len__(self) -> int:
        return len(self.times)

    def take(self, chosen: Ints) -> "Nodes":
        """Some nodes, in order. A segment starts wherever others were skipped."""
        parts = {name: values[chosen] for name, values in vars(self).items()}
        parts["first"] |= np.diff(chosen, prepend=-2) > 1
        return Nodes(**parts)


@dataclass(frozen=True)
class Record:
    nodes: Nodes
    origins: Floats
    """When each run began."""
    signals: Signals
    scales: Floats
    """Each measured state's standard deviation."""
    noise: Floats
    """Each one's noise from point to point, as its differences show it."""
    knot_spacing: float
    """Points between the knots of the most detailed state's smoothing spline."""
    scatter: Floats | float = 0.0
    """The variance of the rows about their node, where several were averaged into one."""

    def with_outliers(self, outlying: Bools) -> "Record":
        # The spreads are those of the whole record, of which this may be an excerpt.
        change = spreads(np.where(outlying, np.nan, self.nodes.values)) / spreads(self.data)
        return replace(
            self, nodes=replace(self.nodes, outlying=outlying), scales=self.scales * change
        )

    @cached_property
    def data(self) -> Floats:
        return np.where(self.nodes.outlying, np.nan, self.nodes.values)

    @cached_property
    def observed(self) -> Bools:
        return np.isfinite(self.data)

    @property
    def ample(self) -> bool:
        return bool(self.observed.sum(axis=0).min() >= AMPLE)

    @cached_property
    def readings(self) -> float:
        """Of each measured state, on average."""
        return float(self.observed.sum()) / len(self.scales)

    @property
    def shortness(self) -> float:
        """1 for a short record, falling toward 0 for a long one."""
        return min(FEW_READINGS / self.readings, 1.0)

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """The node and the measured state of each measurement, in the filter's order."""
        node, state = np.nonzero(self.observed)
        return node, state

    @cached_property
    def steps(self) -> Floats:
        """The time since the node before, or -1 where a segment starts."""
        return np.where(self.nodes.first, -1.0, np.diff(self.nodes.times, prepend=0.0))

    @cached_property
    def step(self) -> float:
        return float(np.median(self.steps[self.steps > 0]))

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self.nodes.first)

    @cached_property
    def ends(self) -> Ints:
        """Each segment's last node."""
        return np.append(self.starts[1:] - 1, len(self.nodes) - 1)

    @cached_property
    def span(self) -> float:
        """The longest segment's duration."""
        return float((self.nodes.times[self.ends] - self.nodes.times[self.starts]).max())

    @cached_property
    def timeline(self) -> Timeline:
        run, signals = self.nodes.run, self.signals
        return Timeline(
            self.nodes.times,
            self.origins[run],
            signals.extents[run],
            signals.knots,
            signals.cubics,
        )

    @cached_property
    def intervals(self) -> Ints:
        """The solver's jobs: from each node to the next."""
        ends = np.flatnonzero(~self.nodes.first)
        return np.column_stack([ends - 1, ends, self.nodes.run[ends], ends])
