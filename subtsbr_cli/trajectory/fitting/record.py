"""The measurements as the solver meets them: every row is a node, however the rows are spaced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.model.system import Input
from subtsbr_cli.trajectory.solving import integrator
from subtsbr_cli.trajectory.solving.inputs import InputCurves, input_curves
from subtsbr_cli.trajectory.solving.integrator import Code, Timeline

# No reading is trusted beyond this share of its state's scale, since no solver's data are.
PRECISION = 1e-4
# With this many readings of each state, their errors can be shown to be independent.
AMPLE_READINGS = 100
# With fewer than this, errors that are not white are poorly measured.
FEW_READINGS = 40


def column_scales(values: Floats) -> Floats:
    """Each column's standard deviation, or some size for one that never varies."""
    highest = np.nanmax(values, axis=0)
    stds = [np.nanstd(column) for column in values.T]
    scales = np.where(highest > np.nanmin(values, axis=0), stds, np.abs(highest))
    return np.where(scales > 0, scales, 1.0)


@dataclass(frozen=True)
class Nodes:
    """Arrays with an entry for each node, in order of run and time."""

    times: Floats
    """Since the run began."""
    run: Ints
    starts_segment: Bools
    """A segment is an unbroken stretch of a run. Its first state is free, unless it is given."""
    starts_run: Bools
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
        parts["starts_segment"] |= np.diff(chosen, prepend=-2) > 1
        return Nodes(**parts)


@dataclass(frozen=True)
class SampledInputs:
    """A system's inputs, each with the interpolation that is being used for it."""

    inputs: tuple[Input, ...]
    runs: Sequence[tuple[Floats, Mapping[str, Floats]]]
    """Each run's times, and each input's values there."""

    @cached_property
    def curves(self) -> InputCurves:
        return input_curves(self.inputs, self.runs)


@dataclass(frozen=True)
class Record:
    nodes: Nodes
    origins: Floats
    """When each run began."""
    sampled: SampledInputs
    scales: Floats
    """Each measured state's standard deviation."""
    noise: Floats
    """The standard deviation of each one's noise, as its differences show it."""
    knot_spacing: float
    """Points between the knots of the most detailed state's smoothing spline."""
    scatter: Floats | None = None
    """The variance of the rows about their node, if several were averaged into one."""

    def with_outliers(self, outlying: Bools) -> "Record":
        # The scales are those of the whole record, of which this may be an excerpt.
        kept = np.where(outlying, np.nan, self.nodes.values)
        change = column_scales(kept) / column_scales(self.data)
        nodes = replace(self.nodes, outlying=outlying)
        return replace(self, nodes=nodes, scales=self.scales * change)

    def with_inputs(self, inputs: Sequence[Input]) -> "Record":
        """The same inputs, interpolated in other ways."""
        return replace(self, sampled=replace(self.sampled, inputs=tuple(inputs)))

    @cached_property
    def data(self) -> Floats:
        """(nodes, measured): the readings, with NaN for outliers too."""
        return np.where(self.nodes.outlying, np.nan, self.nodes.values)

    @cached_property
    def observed(self) -> Bools:
        return np.isfinite(self.data)

    @property
    def ample(self) -> bool:
        return bool(self.observed.sum(axis=0).min() >= AMPLE_READINGS)

    @cached_property
    def readings(self) -> float:
        """Of each measured state, on average."""
        return float(self.observed.sum()) / len(self.scales)

    @property
    def shortness(self) -> float:
        """1 for a short record, falling toward 0 for a long one."""
        return min(FEW_READINGS / self.readings, 1.0)

    @cached_property
    def reading_states(self) -> Ints:
        """The measured state of each reading, in the filter's order: by node, then by state."""
        return np.nonzero(self.observed)[1]

    @cached_property
    def reading_runs(self) -> Ints:
        return self.nodes.run[np.nonzero(self.observed)[0]]

    @cached_property
    def steps(self) -> Floats:
        """The time since the node before, or -1 where a segment starts."""
        return np.where(self.nodes.starts_segment, -1.0, np.diff(self.nodes.times, prepend=0.0))

    @cached_property
    def step(self) -> float:
        return float(np.median(self.steps[self.steps > 0]))

    @cached_property
    def starts(self) -> Ints:
        """Each segment's first node."""
        return np.flatnonzero(self.nodes.starts_segment)

    @cached_property
    def ends(self) -> Ints:
        """Each segment's last node."""
        return np.append(self.starts[1:] - 1, len(self.nodes) - 1)

    @cached_property
    def run_starts(self) -> Ints:
        """Each run's first node, unless that was left out of an excerpt."""
        return np.flatnonzero(self.nodes.starts_run)

    @cached_property
    def span(self) -> float:
        """The longest segment's duration."""
        return float((self.nodes.times[self.ends] - self.nodes.times[self.starts]).max())

    @cached_property
    def timeline(self) -> Timeline:
        return self.sampled.curves.timeline(self.nodes.times, self.nodes.run, self.origins)

    @cached_property
    def intervals(self) -> Ints:
        """The solver's jobs that go from each node to the next."""
        ends = np.flatnonzero(~self.nodes.starts_segment)
        return np.column_stack([ends - 1, ends, self.nodes.run[ends], ends])

    def changes(self, values: Floats) -> Floats:
        """How `values`, which have a row for each node, change over each interval."""
        return np.asarray(np.diff(values, axis=0)[~self.nodes.starts_segment[1:]])

    def evaluate(
        self,
        code: Code,
        states: Floats,
        table: Floats,
        nodes: Ints | None = None,
        rows: Ints | None = None,
    ) -> Floats:
        """The outputs of `code`, (outputs, nodes), with these `states` at the `nodes`.

        Each node reads its run's row of `table`, unless `rows` are given.
        """
        nodes = np.arange(len(states)) if nodes is None else nodes
        rows = self.nodes.run[nodes] if rows is None else rows
        out = np.empty((len(code.outputs), len(nodes)))
        states = np.ascontiguousarray(states)
        integrator.evaluate(code, self.timeline, table, nodes, rows, states, out)
        return out
