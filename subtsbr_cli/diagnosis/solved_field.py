"""The warning that a PDE earns when its solution does not follow the data."""

from subtsbr_cli.diagnosis.solved_fit import LITTLE
from subtsbr_cli.errors import Notice, listing
from subtsbr_cli.simulation.field_fit import FieldFit

_ADVICE = (
    "Noise may have misled the search, the basis may lack a term, or the noise is correlated. "
    "Narrow the basis to the terms that could apply, or add to it with basis.include. The report "
    "(--report) shows the solution."
)


def solved_field_notices(fit: FieldFit) -> list[Notice]:
    if fit.runs_away:
        message = "The model blows up when it is solved from the data, so do not rely on it."
    elif fit.misfits:
        sizes = [
            f"{name} by {misfit:.1%}" if misfit < LITTLE else f"most of what {name} does"
            for name, misfit in fit.misfits.items()
        ]
        message = (
            f"Beyond the noise, the solved model misses {listing(sizes)} (shares of the standard "
            "deviation), so take it as an approximation."
        )
    else:
        return []
    return [Notice("poor_fit", f"{message} {_ADVICE}")]
