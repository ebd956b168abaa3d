"""Candidate terms that other candidates reproduce exactly on the data."""

from collections.abc import Sequence

from subtsbr_cli.problem.build import Problem
from subtsbr_cli.selection.collinearity import find_relations
from subtsbr_cli.terms.term import Term


def exact_relations(
    problem: Problem, terms: Sequence[Term], most: int
) -> list[tuple[Term, dict[Term, float]]]:
    """Up to `most` of the `terms`, each with the weights of the earlier ones that give it."""
    relations = find_relations(problem.rows.design[:, problem.columns(terms)], most)
    return [
        (terms[relation.column], {terms[at]: weight for at, weight in relation.weights.items()})
        for relation in relations
    ]


def redundant_terms(problem: Problem, terms: Sequence[Term]) -> set[Term]:
    """The `terms` that earlier ones reproduce exactly."""
    if not terms:
        return set()
    return {term for term, _ in exact_relations(problem, terms, len(terms))}
