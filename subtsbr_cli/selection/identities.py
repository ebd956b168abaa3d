"""Candidate terms that other candidates reproduce exactly on the data."""

from collections.abc import Sequence

from subtsbr_cli.problem.build import Problem
from subtsbr_cli.selection.collinearity import find_relations
from subtsbr_cli.terms.term import Term


def exact_relations(
    problem: Problem, terms: Sequence[Term], most: int
) -> list[tuple[Term, dict[Term, float]]]:
    found = find_relations(problem.rows.design[:, problem.columns(terms)], most)
    return [(terms[one.column], {terms[at]: w for at, w in one.weights.items()}) for one in found]


def redundant_terms(problem: Problem, terms: Sequence[Term]) -> set[Term]:
    """The `terms` that earlier ones reproduce exactly."""
    return {term for term, _ in exact_relations(problem, terms, len(terms))}
