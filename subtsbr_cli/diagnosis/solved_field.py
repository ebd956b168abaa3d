"""Checks that a PDE's solution does not follow the data."""

from collections.abc import Iterator

from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.diagnosis.solved_fit import misfit_sentence

_ADVICE = (
    "Noise may have misled the search, the basis may lack a term, or the noise is correlated. "
    "Narrow the basis to the terms that could apply, or add to it with basis.include. The report "
    "(--report) shows the solution."
)


def blows_up(context: Context) -> Iterator[str]:
    if context.field_fit and context.field_fit.runs_away:
        yield f"The model blows up when it is solved from the data, so do not rely on it. {_ADVICE}"


def systematic_misfit(context: Context) -> Iterator[str]:
    if context.field_fit and context.field_fit.misfits:
        yield f"{misfit_sentence(context.field_fit.misfits)} {_ADVICE}"
