"""Candidate terms. A new basis is a function, a line in `GENERATORS` and a name in the schema."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

from subtsbr_cli.config.schema import Basis, Target, Variables
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_MONOMIALS_SCREENED, MAX_TERMS, MAX_UNSCREENED_TERMS
from subtsbr_cli.problem.bases.monomials import check_count, products
from subtsbr_cli.terms.term import Factor, Term
from subtsbr_cli.terms.units import Dimension, Dimensions, combine

# Generators that repeat each other may list this many times as many terms as a basis may hold.
MAX_REPEATS = 5


@dataclass(frozen=True)
class BasisRequest:
    """What a generator is given, and the factors that it starts from."""

    basis: Basis
    variables: Variables
    target: Term

    def listed_factors(self) -> list[Term] | None:
        """The factors under `of`, if it is given. A listed 1 adds nothing."""
        if self.basis.of is None:
            return None
        terms = parse_terms("of", self.basis.of, self.variables)
        return [term for term in dict.fromkeys(terms) if term.factors]

    def plain_factors(self) -> list[Term]:
        """States, inputs, and time derivatives below the target's order."""
        names = self.variables.names
        _, orders = names.split(self.target.symbols[0])
        slower = [
            names.time_derivative(state, order)
            for order in range(1, orders[0])
            for state in names.evolving
        ]
        factors = [Term.of(name) for name in (*names.measured, *names.hidden, *slower)]
        return [factor for factor in factors if factor != self.target]

    def space_derivatives(self) -> list[Term]:
        """Of the states, lowest order first. An algebraic law takes none of its own variable."""
        names, highest = self.variables.names, self.basis.max_derivative
        every = product(range(highest, -1, -1), repeat=len(names.space))
        allowed = [orders for orders in every if 0 < sum(orders) <= highest]
        return [
            Term.of(names.derivative(state, (0, *orders)))
            for orders in sorted(allowed, key=sum)
            for state in names.states
            if Term.of(state) != self.target
        ]


def parse_terms(key: str, texts: Sequence[str], variables: Variables) -> list[Term]:
    try:
        return [Term.parse(text, variables.names) for text in texts]
    except InputError as error:
        raise InputError(f"basis.{key}: {error}") from None


def monomials(
    request: BasisRequest, limit: int = MAX_TERMS, extra: Sequence[Term] = ()
) -> list[Term]:
    """Every product of the factors up to the degree. `extra` joins the default factors."""
    listed = request.listed_factors()
    if listed is not None:
        return products(listed, [], request.basis.degree, limit)
    factors = [*extra, *request.plain_factors()]
    return products(factors, request.space_derivatives(), request.basis.degree, limit)


def trig(request: BasisRequest) -> list[Term]:
    """Sines and cosines of whole multiples of each factor."""
    listed = request.listed_factors()
    factors = request.plain_factors() if listed is None else listed
    check_count(2 * request.basis.harmonics * max(len(factors), 1), MAX_TERMS)
    multiples = [Term.of(str(k)) for k in range(2, request.basis.harmonics + 1)]
    angles = factors + [multiple * factor for multiple in multiples for factor in factors]
    texts = [f"{wave}({angle})" for angle in angles for wave in ("sin", "cos")]
    return [Term.parse(text, request.variables.names) for text in texts]


def dimensional(request: BasisRequest) -> list[Term]:
    """The monomials that have the target's physical dimension."""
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


GENERATORS: dict[str, Callable[[BasisRequest], list[Term]]] = {
    "monomials": monomials,
    "auto": monomials,
    "none": lambda _: [],
    "trig": trig,
    "dimensional": dimensional,
}


def candidate_terms(
    target: Term, settings: Target, variables: Variables
) -> tuple[list[Term], set[Term]]:
    """The generators' terms, and the exclusions that matched none of them.

    The terms are joined without repeats, exclusions or the target itself.
    """
    terms: list[Term] = []
    excluded = {target}
    for basis in dict.fromkeys(settings.basis):
        made = GENERATORS[basis.type](BasisRequest(basis, variables, target))
        included = parse_terms("include", basis.include, variables)
        terms += made + included
        if settings.implicit:
            factors = [term for term in made if term.degree < max(basis.degree, 2)] + included
            terms += [term * target for term in factors if target.symbols[0] not in term.symbols]
        excluded.update(parse_terms("exclude", basis.exclude, variables))
        check_count(len(set(terms)), MAX_TERMS if settings.refine else MAX_UNSCREENED_TERMS)
        check_count(len(terms), MAX_REPEATS * MAX_TERMS)
    kept = [term for term in dict.fromkeys(terms) if term not in excluded]
    if not kept and any(basis.type != "none" for basis in settings.basis):
        raise InputError(
            f"basis: no candidate term is left for {target}. Raise the degree, add factors "
            "under 'of', or check 'exclude' and the units."
        )
    return kept, excluded - {*terms, target}
