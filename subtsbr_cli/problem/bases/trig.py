"""Sines and cosines of whole multiples of each factor."""

from subtsbr_cli.limits import MAX_TERMS
from subtsbr_cli.problem.bases.request import BasisRequest, check_count
from subtsbr_cli.terms.term import Term


def trig(request: BasisRequest) -> list[Term]:
    listed = request.listed_factors()
    factors = request.plain_factors() if listed is None else listed
    check_count(2 * request.basis.harmonics * max(len(factors), 1), MAX_TERMS)
    return [
        Term.parse(
            f"{wave}({factor if k == 1 else Term.of(str(k)) * factor})", request.variables.names
        )
        for k in range(1, request.basis.harmonics + 1)
        for factor in factors
        for wave in ("sin", "cos")
    ]
