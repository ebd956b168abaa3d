"""Basis generators. A new one is a file here, a line in `GENERATORS` and a name in the schema."""

from collections.abc import Callable

from subtsbr_cli.config.schema import Target, Variables
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_TERMS, MAX_UNSCREENED_TERMS
from subtsbr_cli.problem.bases.dimensional import dimensional
from subtsbr_cli.problem.bases.monomials import monomials
from subtsbr_cli.problem.bases.request import BasisRequest, check_count, parse_terms
from subtsbr_cli.problem.bases.trig import trig
from subtsbr_cli.terms.term import Term

# Generators that repeat each other may list this many times as many terms as a basis may hold.
MAX_REPEATS = 5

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
            free = (term for term in made if term.degree < max(basis.degree, 2))
            terms += [
                term * target
                for term in (*free, *included)
                if target.symbols[0] not in term.symbols
            ]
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
