"""The monomials that have the target's physical dimension."""

from functools import cache

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_MONOMIALS_SCREENED
from subtsbr_cli.problem.bases.monomials import monomials
from subtsbr_cli.problem.bases.request import BasisRequest
from subtsbr_cli.terms.term import Factor, Term
from subtsbr_cli.terms.units import Dimension, Dimensions, combine


def dimensional(request: BasisRequest) -> list[Term]:
    variables = request.variables
    dimensions = Dimensions(variables.units, variables.names)

    @cache
    def of_factor(factor: Factor) -> Dimension:
        try:
            return dimensions.of(factor.expression)
        except ValueError as error:
            raise InputError(
                f"basis.of: the units in '{factor.text}' are inconsistent at '{error}'. Sums need "
                "equal units and functions need none; scale by a declared constant."
            ) from None

    def of_term(term: Term) -> Dimension:
        return combine(*((of_factor(factor), power) for factor, power in term.factors))

    constants = [Term.of(name) for name in variables.constants]
    wanted = of_term(request.target)
    screened = monomials(request, MAX_MONOMIALS_SCREENED, constants)
    return [term for term in screened if of_term(term) == wanted]
