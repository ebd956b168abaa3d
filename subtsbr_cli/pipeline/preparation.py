"""A config's data and goals, and which stage is to fit each goal."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import rows_by_run, split_at_restarts
from subtsbr_cli.notices import Notice
from subtsbr_cli.problem.build import Problem, build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.flat_axes import without_flat_axes
from subtsbr_cli.problem.given import Given, given_of
from subtsbr_cli.problem.goals import Goal, plan_goals
from subtsbr_cli.selection.solve import sampling_for
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.table import Table
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.names import Names
from subtsbr_cli.workers import Workers


@dataclass(frozen=True)
class Prepared:
    data: Dataset
    goals: Sequence[Goal]
    given: Given
    evolving: Sequence[Goal]
    """The ODEs or maps, if they form a system that can be solved."""
    searched: bool
    """Whether the trajectory stage chooses their terms, rather than only checking them."""
    plain: Sequence[tuple[Goal, Problem]]
    """The goals that start from a regression, with nothing given."""
    informed: Sequence[Goal]
    """Those that have known terms or parameters, and are fitted on regression rows."""
    notices: Sequence[Notice]


def _table(
    config: Config, frame: object, contents: Mapping[str, bytes] | None, workers: Workers | None
) -> Table:
    table, time = load_table(config.table, frame, contents, workers), config.variables.time
    for source in table.sources:
        if source.reduction:
            logging.getLogger("subtsbr").info("%s: %s", source.path, source.reduction)
    if config.data.split_restarts and time in table.columns:
        return split_at_restarts(table, time)
    if config.variables.names.discrete and time not in table.columns:
        counts = np.empty(len(table))
        for rows in rows_by_run(table, np.arange(len(table))):
            counts[rows] = np.arange(len(rows))
        return replace(
            table,
            columns={time: counts, **table.columns},
            headers={time: "the row", **table.headers},
        )
    return table


def _evolving(goals: Sequence[Goal], names: Names, table: Table) -> list[Goal]:
    """There must be one for each of their states, and all must hold on the same rows."""
    rates = [goal for goal in goals if names.split(str(goal.target))[1][0]]
    states = {names.split(str(goal.target))[0] for goal in rates}
    together = len({goal.settings.where for goal in rates}) == 1 and len(states) == len(rates)
    return rates if together and not names.space and names.time in table.columns else []


def _is_informed(goal: Goal, names: Names) -> bool:
    special = {*names.parameters, *names.hidden}
    return bool(
        goal.known or goal.delays or any(names.split(name)[0] in special for name in goal.symbols)
    )


def _what_needs_solving(goal: Goal, given: Given, names: Names) -> Iterator[str]:
    if goal.delays:
        yield "a delay"
    for name in goal.symbols:
        if names.split(name)[0] in names.hidden:
            yield f"the hidden state {name}"
        if name in given.parameters and given.parameters[name].per_run:
            yield f"a value of {name} for each run"


def _check_regression(goal: Goal, given: Given, names: Names, solved: Sequence[Goal]) -> None:
    """Some things that a user may know need a model that is solved in time."""
    label = goal.settings.label
    for name in goal.symbols:
        if name in given.parameters and any(name in other.symbols for other in solved):
            raise InputError(
                f"{label} shares {name} with the ODEs, which are fitted apart. Give it another "
                "name there."
            )
    if need := next(_what_needs_solving(goal, given, names), None):
        raise InputError(
            f"{label} has {need}, which needs ODEs or a map that can be solved: one equation "
            "for each state, a time column, no space axes, no derivative columns, the same "
            "'where' for all, and refine: true."
        )
    if goal.settings.implicit:
        raise InputError(
            f"{label}: an implicit law with parameters needs ODEs that can be solved. Remove "
            "one or the other."
        )


def _skip_regression(
    evolving: Sequence[Goal], given: Given, names: Names, *, searched: bool
) -> Sequence[Goal]:
    """A regression proposes nothing for a system of which anything is given, or to be fitted."""
    if given.initial and not (evolving and searched):
        raise InputError(
            "'initial' needs ODEs or a map that are fitted by solving them. Remove it, or use "
            "refine: true with no derivative columns."
        )
    read = {name for start in given.initial.values() for name in ex.symbols(start)}
    informed = any(_is_informed(goal, names) for goal in evolving)
    return evolving if searched and (informed or read & given.parameters.keys()) else []


def prepare(
    config: Config,
    frame: object = None,
    contents: Mapping[str, bytes] | None = None,
    workers: Workers | None = None,
    threads: Workers | None = None,
) -> Prepared:
    """Everything short of fitting. The `workers` may be remote, but the `threads` are local."""
    variables, names = config.variables, config.variables.names
    goals = plan_goals(config.resolved_targets(), variables, config.origin, config.known)
    given = given_of(config.given, goals, variables, config.origin)
    table = _table(config, frame, contents, workers)
    evolving = _evolving(goals, names, table)
    # Derivative columns are measurements too, and only a regression can use them.
    searched = all(
        goal.settings.refine and str(goal.target) not in table.columns for goal in evolving
    )
    only_solved = _skip_regression(evolving, given, names, searched=searched)
    regressed = [goal for goal in goals if goal not in only_solved]
    informed = [goal for goal in regressed if _is_informed(goal, names)]
    for goal in informed:
        _check_regression(goal, given, names, only_solved)
    data = Dataset(names, variables.constants, table, regressed, threads=threads)
    plain, notices = without_flat_axes(data, [goal for goal in regressed if goal not in informed])
    narrowed = {goal.settings: goal for goal in plain}
    goals = [narrowed.get(goal.settings, goal) for goal in goals]
    pairs = list(zip(plain, build_problems(data, plain), strict=True))
    for goal, problem in pairs:
        # An impossible S or L is refused before any equation is fitted.
        sampling_for(goal.settings, len(problem.rows.design))
    return Prepared(data, goals, given, evolving, searched, pairs, informed, notices)
