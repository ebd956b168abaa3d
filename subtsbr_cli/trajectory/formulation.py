"""Which of a config's goals form a system that can be solved, and that system."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import rows_by_run
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.given import Given
from subtsbr_cli.problem.goals import Goal, complexities
from subtsbr_cli.selection.scoring import DEGREE_COST, MAX_EFFECTIVE_ROWS
from subtsbr_cli.selection.solve import Solution
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Symbol
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.system import PLAIN, Law, Model, System, Values

# Besides BIC's log n and the log of the number of candidates, a term costs this much.
TERM_COST = 2.0
# Unless it is given a bound, the lag of a state is at most this share of a run.
LONGEST_LAG = 0.2
# A rival with less probability than this earns its terms no place among the few that fit in a view.
UNLIKELY = 1e-3


def _linear_in(term: Term, unknown: str) -> bool:
    return all(
        unknown not in Term(((factor, 1),)).symbols or (factor.text == unknown and power == 1)
        for factor, power in term.factors
    )


def _arguments(goal: Goal, terms: Sequence[Term], names: Names) -> tuple[str, ...]:
    """The variables among the factors of an `auto` basis. A hidden state has no scale to go by."""
    if goal.settings.implicit or not any(basis.type == "auto" for basis in goal.settings.basis):
        return ()
    plain = [term.symbols[0] for term in terms if term.symbols and term == Term.of(term.symbols[0])]
    return tuple(name for name in plain if names.split(name)[0] in names.measured)


def _signals(
    data: Dataset, expressions: Sequence[Expression], variables: Sequence[str]
) -> dict[tuple[str, bool], None]:
    names, found = data.names, dict[tuple[str, bool], None]()
    for expression in expressions:
        found |= dict.fromkeys((name, True) for name, _ in ex.delays(expression))
        for name in ex.symbols(expression):
            if (variable := names.split(name)[0]) in names.measured and variable not in variables:
                found[name if name in data.table.columns else variable, False] = None
    return found


def system_of(data: Dataset, goals: Sequence[Goal], given: Given) -> System:
    """Candidates that read another equation's derivative cannot be solved, and are left out."""
    names, variables, positions = data.names, list[str](), []
    for goal in goals:
        state, orders = names.split(str(goal.target))
        variables += [names.time_derivative(state, order) for order in range(orders[0])]
        positions.append(len(variables) - 1)

    @cache
    def readable(name: str) -> bool:
        return name in variables or names.split(name)[0] not in variables

    measured = tuple(name for name in names.states if name in variables)
    points = np.mean(
        [np.isfinite(data.table.columns[name]).sum() for name in measured or names.states]
    )
    laws, expressions, seen = [], list(given.initial.values()), set[Term]()
    for goal, position in zip(goals, positions, strict=True):
        unknown = str(goal.target)
        unreadable = {name for name in goal.symbols if not readable(name)}
        priced = {
            term: size
            for term, size in zip(
                goal.candidates, complexities(goal.candidates, names), strict=True
            )
            if unreadable.isdisjoint(term.symbols)
            or (unreadable.intersection(term.symbols) == {unknown} and _linear_in(term, unknown))
        }
        terms = list(priced)
        if goal.known and (
            barred := [name for name in ex.symbols(goal.known) if not readable(name)]
        ):
            raise InputError(
                f"known.{unknown} reads {barred[0]}, which another equation gives. Write that "
                "out in full."
            )
        expressions += [
            *(term.expression for term in terms if term not in seen),
            goal.known or ex.ZERO,
        ]
        seen.update(terms)
        threshold = None if goal.settings.threshold == "auto" else goal.settings.threshold
        each = math.log(min(points, MAX_EFFECTIVE_ROWS) * max(len(terms), 1)) + TERM_COST
        costs = [each + DEGREE_COST * size for size in priced.values()]
        barred_terms = frozenset(
            {
                *dict(goal.given),
                *(Term.parse(text, names) for one in goal.settings.basis for text in one.exclude),
            }
        )
        laws.append(
            Law(
                unknown,
                position,
                terms,
                costs,
                threshold,
                goal.known,
                barred_terms,
                _arguments(goal, terms, names),
                each,
                len(terms),
            )
        )
    used = {name for expression in expressions for name in ex.symbols(expression)}
    return System(
        names,
        {name: data.constants[name] for name in names.constants},
        tuple(variables),
        measured,
        tuple(laws),
        tuple(_signals(data, expressions, variables)),
        {name: one for name, one in given.parameters.items() if name in used},
        given.initial,
    )


def with_history(system: System, data: Dataset, goals: Sequence[Goal]) -> tuple[System, float]:
    """How long after its start each run can first be solved, since a delayed state needs a past.

    An input is taken to have been constant before. A state's lag is bounded by that time.
    """
    times, parameters, lead = data.table.columns[data.names.time], dict(system.parameters), 0.0
    for name, lag in (pair for goal in goals for pair in goal.delays):
        if name in system.variables:
            runs = rows_by_run(data.table, np.flatnonzero(np.isfinite(times)))
            longest = LONGEST_LAG * float(
                np.median([np.ptp(times[rows]) for rows in runs if len(rows)])
            )
            if isinstance(lag, Symbol) and (own := parameters.get(lag.name)):
                if math.isinf(own.high):
                    own = replace(own, high=max(longest, 2 * own.low, 2 * (own.guess or 0)))
                parameters[lag.name], lead = own, max(lead, own.high)
            else:
                lead = max(lead, ex.evaluate(lag, system.constants))
    return replace(system, parameters=parameters), lead


def proposed(
    system: System, solutions: Sequence[Solution], parameters: Values
) -> list[tuple[Model, Values]]:
    """The regression's winners as a model of `system`, then their rivals. Empty if it cannot
    hold them."""
    supports, left_sides, values = [], [], dict(parameters)
    for at, (law, solution) in enumerate(zip(system.laws, solutions, strict=True)):
        goal, posterior, plain = solution.goal, solution.posterior, Term.of(law.unknown)
        relation = {
            goal.candidates[j]: w
            for j, w in zip(posterior.support, posterior.mean.tolist(), strict=True)
        }
        relation[goal.target] = -1.0
        if not relation.keys() <= {*law.terms, plain}:
            return []
        left = plain if plain in relation else goal.target
        size = -relation.pop(left)
        values |= {(at, law.terms.index(term)): weight / size for term, weight in relation.items()}
        supports.append(tuple(sorted(map(law.terms.index, relation))))
        left_sides.append(PLAIN if left == plain else law.terms.index(left))
    model = Model(tuple(supports), tuple(left_sides))
    found: list[tuple[Model, Values]] = [(model, values)]
    for at, (law, solution) in enumerate(zip(system.laws, solutions, strict=True)):
        places = {term: place for place, term in enumerate(law.terms)}
        for support, chance in solution.selected.probabilities.items() if solution.selected else ():
            if chance < UNLIKELY:
                break
            terms = [solution.goal.candidates[j] for j in support]
            found.append(
                (model.with_support(at, tuple(places[t] for t in terms if t in places)), values)
            )
    return found
