"""The warning that a PDE earns when its solution does not follow the data."""

from typing import TYPE_CHECKING

from subtsbr_cli.diagnosis.solved_fit import misfit_sentence
from subtsbr_cli.notices import Notice

if TYPE_CHECKING:
    from subtsbr_cli.simulation.patches.verdict import FieldFit

_ADVICE = (
    "Noise may have misled the search, the basis may lack a term, or the noise is correlated. "
    "Narrow the basis to the terms that could apply, or add to it with basis.include. The report "
    "(--report) shows the solution."
)


def solved_field_notices(fit: "FieldFit") -> list[Notice]:
    if fit.runs_away:
        message = "The model blows up when it is solved from the data, so do not rely on it."
    elif fit.misfits:
        message = misfit_sentence(fit.misfits)
    else:
        return []
    return [Notice("poor_fit", "systematic_misfit", f"{message} {_ADVICE}")]
