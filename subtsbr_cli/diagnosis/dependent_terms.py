"""Relations among the candidate terms, which no data that obey them can resolve."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from subtsbr_cli.answers.answer import Fitted
from subtsbr_cli.arrays import Floats
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.selection.identities import exact_relations
from subtsbr_cli.terms.expression import differentiate, evaluate
from subtsbr_cli.terms.term import Term

# Relations past the first few are multiples of those.
RELATIONS_NAMED = 3
# A relation among noisy variables holds if it leaves at most this many times their noise...
WITHIN_NOISE = 1.25
# ...over at least this many cells to a run...
MIN_CELLS = 50
# ...and that noise is under this share of their standard deviation.
QUIET = 0.2
# Relations are sought on at most this many cells.
MAX_CELLS = 2_000
# Among more variables than this, the pairs of quadratic terms are too many to try.
MAX_SLAVED = 6

Relation = tuple[Term, dict[Term, float]]
"""A term, and the weighted terms that it equals."""


class _Variable(NamedTuple):
    values: Floats
    noise: float


def _quiet_variables(fitted: Fitted, goal: Goal) -> dict[str, _Variable]:
    """The measured variables that are candidates, and vary clearly."""
    data, variables = fitted.data, {}
    if data.grids[0].row.size < MIN_CELLS * len(data.grids[0].axes[0].lengths):
        return {}
    for name in data.names.measured:
        if Term.of(name) in goal.candidates:
            parts = [data.clean(grid, name, repair=True) for grid in data.grids]
            values = np.concatenate([part.values.ravel() for part in parts])
            noise = min(max(part.noise for part in parts), fitted.solved_noise.get(name, np.inf))
            # An odd stride does not fall in step with a grid's rows.
            stride = math.ceil(len(values) / MAX_CELLS) | 1
            if 0 < noise < QUIET * values.std():
                variables[name] = _Variable(values[::stride], noise)
    return variables


def _linear(variables: Mapping[str, _Variable]) -> list[Relation]:
    """A linear relation that holds to within the noise, by total least squares."""
    terms = [Term.of(name) for name in variables]
    columns, noises = zip(*variables.values(), strict=True)
    means = np.mean(columns, axis=1)
    scaled = (np.transpose(columns) - means) / noises
    _, sizes, directions = np.linalg.svd(scaled / len(scaled) ** 0.5, full_matrices=False)
    if sizes[-1] > WITHIN_NOISE:
        return []
    normal = directions[-1] / noises
    shares = np.abs(directions[-1]) * scaled.std(axis=0)
    *others, last = np.flatnonzero(shares >= min(WITHIN_NOISE, shares.max())).tolist()
    weights = {terms[place]: -normal[place] / normal[last] for place in others}
    return [(terms[last], {Term(): float(normal @ means / normal[last])} | weights)]


def _carried_variance(weights: Mapping[Term, float], variables: Mapping[str, _Variable]) -> float:
    """What the variables' noise brings to a weighted sum of terms, to first order."""
    values, variance = {name: variable.values for name, variable in variables.items()}, 0.0
    for name, variable in variables.items():
        slope = sum(
            weight * evaluate(differentiate(term.expression, name), values)
            for term, weight in weights.items()
        )
        variance += variable.noise**2 * float(np.mean(slope**2))
    return variance


def _slaved(variables: Mapping[str, _Variable], candidates: Sequence[Term]) -> list[Relation]:
    """A variable that two quadratic terms in two others give to within the noise.

    It may relax quickly to that value, and then its slow drift obeys a law that is not its own.
    """
    if len(variables) > MAX_SLAVED:
        return []
    values = {name: variable.values for name, variable in variables.items()}
    quadratic = [
        term for term in candidates if term.degree == 2 and values.keys() >= {*term.symbols}
    ]
    for name, (target, noise) in variables.items():
        columns = {term: term.evaluate(values) for term in quadratic if name not in term.symbols}
        for pair in combinations(columns, 2):
            design = np.column_stack([columns[term] for term in pair])
            solution = np.linalg.lstsq(design, target)[0]
            weights = dict(zip(pair, solution.tolist(), strict=True))
            allowed = WITHIN_NOISE**2 * (noise**2 + _carried_variance(weights, variables))
            if np.mean((target - design @ solution) ** 2) < allowed < QUIET**2 * target.var():
                return [(Term.of(name), weights)]
    return []


def _relations(fitted: Fitted, goal: Goal, problem: Problem) -> list[Relation]:
    names = fitted.data.names
    terms = sorted(goal.candidates, key=lambda term: complexity(term, names))
    if goal.settings.implicit:
        terms = [term for term in terms if goal.target.symbols[0] not in term.symbols]
    exact = exact_relations(problem, terms, RELATIONS_NAMED) if terms else []
    if exact or problem.scheme != "weak" or goal.known:
        return exact
    variables = _quiet_variables(fitted, goal)
    if len(variables) < 2:
        return []
    return _linear(variables) or ([] if names.space else _slaved(variables, goal.candidates))


def related_terms(context: Context) -> Iterator[str]:
    """Equations that share their candidates and their rows are checked once."""
    checked = set()
    for answer in context.fitted.answers:
        goal = answer.goal
        shared = (goal.candidates, goal.settings.where)
        if answer.rows is None or not answer.law.terms or shared in checked:
            continue
        checked.add(shared)
        relations = _relations(context.fitted, goal, answer.rows.problem)
        texts = [
            f"{term} = {sum_text(zip(map(str, weights), weights.values(), strict=True))}"
            for term, weights in relations
            if term.degree == relations[0][0].degree
        ]
        if texts:
            yield (
                f"The candidate terms are dependent on this data: {'; '.join(texts)}. Equations "
                "that differ by such a relation fit equally well, and the simplest is reported. "
                "To tell them apart, add runs in which the relation differs, subtract any large "
                "offset from the variables, or leave one of its terms out of the basis."
            )
