"""What a check may look at."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from subtsbr_cli.answers.answer import Answer, Fitted
from subtsbr_cli.answers.row_fit import RowFit
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.workers import Workers

if TYPE_CHECKING:
    from subtsbr_cli.simulation.patches.verdict import FieldFit


@dataclass(frozen=True)
class Context:
    fitted: Fitted
    result: Findings
    """As it will be written, but for the warnings."""
    workers: Workers
    field_fit: "FieldFit | None" = None
    """For a PDE that could be solved on its data."""

    def equations(self) -> Iterator[tuple[str, Answer, Equation]]:
        """Each goal's label, its answer, and the record of that."""
        for answer, equation in zip(self.fitted.answers, self.result.equations, strict=True):
            yield answer.goal.settings.label, answer, equation

    def row_equations(self) -> Iterator[tuple[str, Answer, RowFit]]:
        """Those that were judged on their regression rows alone."""
        for label, answer, _ in self.equations():
            if answer.rows and not answer.solved:
                yield label, answer, answer.rows
