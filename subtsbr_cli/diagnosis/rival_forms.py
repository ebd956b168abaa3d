"""The warning that another form fits the data almost as well, and says otherwise beyond them."""

from subtsbr_cli.diagnosis.choice_of_terms import SETTLED
from subtsbr_cli.notices import Notice
from subtsbr_cli.output.numbers import after_known, sum_text
from subtsbr_cli.result.model import Equation
from subtsbr_cli.trajectory.inner_constants import with_numbers
from subtsbr_cli.trajectory.stage import Outcome

# A rival this probable is worth a warning if its rates differ by this share beyond the data.
POSSIBLE, DIFFERENT = 0.03, 0.15


def rival_form_notices(label: str, equation: Equation, outcome: Outcome, law: int) -> list[Notice]:
    """An equation whose terms are unsettled has its own warning."""
    system, chosen = outcome.posterior.shooting.system, outcome.posterior.fit.model
    if (equation.probability or 0) < SETTLED:
        return []
    for one in outcome.alternatives:
        if (
            one.differences is None
            or one.probability < POSSIBLE
            or one.differences[law] < DIFFERENT
        ):
            continue
        # A polynomial is doubted only for a form that takes the place of one of its terms.
        swapped = len(one.model.supports[law]) == len(chosen.supports[law])
        if law not in dict(system.forms_in(chosen) + swapped * system.forms_in(one.model)):
            continue
        terms = system.laws[law].terms
        rival = sum_text(
            (str(with_numbers(terms[at], one.values, {})), one.values[law, at])
            for at in one.model.supports[law]
        )
        message = (
            f"{label}: the data hardly tell this form from {equation.target} = "
            f"{after_known(equation.known, rival)}, which differs from it outside their range. "
            "Add a run over a wider range before you extrapolate."
        )
        return [Notice("ambiguous", "rival_form", message)]
    return []
