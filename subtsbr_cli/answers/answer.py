"""What every fitter returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from subtsbr_cli.answers.row_fit import RowFit
from subtsbr_cli.arrays import Ints
from subtsbr_cli.model.estimate import Comparison, Estimate
from subtsbr_cli.model.law import Law
from subtsbr_cli.notices import Notice
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.diagnostics import FitTrace
from subtsbr_cli.trajectory.stage import SolvedModel


@dataclass(frozen=True)
class Answer:
    """The law that was found for one goal."""

    goal: Goal
    estimate: Estimate
    """Of all that was fitted together with it."""
    place: int
    """Among the laws of that."""
    comparison: Comparison | None
    """None under the published algorithm, which compares no models."""
    trace: FitTrace
    rows: RowFit | None = None
    """The regression that chose its terms, or proposed some."""
    residual: float | None = None
    """On the rows of that regression, as a share of the target."""
    solved: bool = False
    """Whether solved trajectories chose its terms."""

    @property
    def law(self) -> Law:
        return self.estimate.system.laws[self.place]


@dataclass(frozen=True)
class Fitted:
    """All that the fitters made of one config's data."""

    data: Dataset
    answers: Sequence[Answer]
    """For each goal, in order."""
    outlying_cells: Mapping[str, Ints]
    """For each column, the table rows whose cells were set aside or repaired."""
    row_notices: Sequence[Notice]
    """Of the rows that could not be used."""
    sizes: Mapping[str, float] = field(default_factory=dict)
    """The likely size of each of the user's parameters."""
    solved: SolvedModel | None = None
    """The ODEs or the map, if they could be solved."""

    @property
    def decided(self) -> SolvedModel | None:
        """The same, unless solving only checked terms that a regression chose."""
        return self.solved if self.solved and self.solved.comparisons else None

    @property
    def estimates(self) -> list[Estimate]:
        """Each once. They are independent of each other."""
        answers = sorted(self.answers, key=lambda answer: not answer.solved)
        return [answer.estimate for answer in answers if answer.place == 0]

    @property
    def solved_noise(self) -> dict[str, float]:
        """The standard deviation of each state's noise, where the solved model shows it."""
        return self.decided.noise if self.decided else {}
