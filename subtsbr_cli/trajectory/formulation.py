"""A config's goals as one system to solve, with the candidates for each of its laws."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import rows_by_run
from subtsbr_cli.model.law import Law, without_unknown
from subtsbr_cli.model.system import SIGN_WIDTH_SHARE, Input, Parameter, System
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.given import Given
from subtsbr_cli.problem.goals import Goal, complexities
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression, Symbol
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.sampling import sample
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path
from subtsbr_cli.trajectory.fitting.starts import time_scale
from subtsbr_cli.trajectory.searching.library import LawBasis

# Unless it is given a bound, the lag of a state is at most this share of a run.
LONGEST_LAG = 0.2


@dataclass(frozen=True)
class Formulation:
    blank: System
    """With the known parts alone."""
    bases: tuple[LawBasis, ...]
    """For each law."""
    record: Record
    data: Dataset
    """As series: with a grid along the time of each run."""
    lead: float
    """How much of each run serves only as the past of a delayed state."""


def _is_readable(name: str, system: System) -> bool:
    """A state's derivative is not, from the order of its law on: some law gives that."""
    return name in system.variables or system.names.split(name)[0] not in system.variables


def _form_arguments(goal: Goal, terms: Iterable[Term], names: Names) -> tuple[str, ...]:
    """The variables among the factors of an `auto` basis. A hidden state has no scale to go by."""
    if goal.settings.implicit or not any(basis.type == "auto" for basis in goal.settings.basis):
        return ()
    plain = [term.symbols[0] for term in terms if term.symbols and term == Term.of(term.symbols[0])]
    return tuple(name for name in plain if names.split(name)[0] in names.measured)


def _basis(goal: Goal, system: System) -> LawBasis:
    """Candidates that read another law's unknown cannot be solved, and are left out."""
    names, unknown, settings = system.names, str(goal.target), goal.settings
    unreadable = {name for name in goal.symbols if not _is_readable(name, system)}
    for name in ex.symbols(goal.known or ex.ZERO):
        if name in unreadable:
            raise InputError(
                f"known.{unknown} reads {name}, which another equation gives. Write that out in "
                "full."
            )
    solvable = {}
    for term, complexity in zip(goal.candidates, complexities(goal.candidates, names), strict=True):
        rest = without_unknown(term, unknown)
        if rest is not None and unreadable.isdisjoint(rest.symbols):
            solvable[term] = complexity
    excluded = [Term.parse(text, names) for basis in settings.basis for text in basis.exclude]
    return LawBasis(
        solvable,
        threshold=None if settings.threshold == "auto" else settings.threshold,
        barred=frozenset({*dict(goal.given), *excluded}),
        arguments=_form_arguments(goal, solvable, names),
    )


def _inputs(data: Dataset, expressions: Sequence[Expression], system: System) -> tuple[Input, ...]:
    """An input's derivative is an input of its own if it has a column."""
    inputs: dict[Input, None] = {}
    for expression in expressions:
        for name, _ in ex.delays(expression):
            inputs[Input(name, delayed=True)] = None
        for name in ex.symbols(expression):
            variable = data.names.split(name)[0]
            if variable in data.names.measured and variable not in system.variables:
                inputs[Input(name if name in data.table.columns else variable)] = None
    return tuple(inputs)


def _state_lags(goals: Sequence[Goal], system: System) -> list[Expression]:
    return [lag for goal in goals for name, lag in goal.delays if name in system.variables]


def _with_longest_lags(
    system: System, lags: Sequence[Expression], data: Dataset
) -> tuple[System, float]:
    """With a bound on each state's lag; and the longest, which is how much past a run needs.

    An input needs none, as it is taken to have been constant before.
    """
    if not lags:
        return system, 0.0
    times = data.table.columns[data.names.time]
    runs = rows_by_run(data.table, np.flatnonzero(np.isfinite(times)))
    duration = float(np.median([np.ptp(times[rows]) for rows in runs if len(rows)]))
    parameters = dict(system.parameters)
    for name in _lag_names(lags, parameters):
        lag = parameters[name]
        if math.isinf(lag.high):
            high = max(LONGEST_LAG * duration, 2 * lag.low, 2 * (lag.guess or 0))
            parameters[name] = replace(lag, high=high)
    highest = {**system.constants, **{name: lag.high for name, lag in parameters.items()}}
    return replace(system, parameters=parameters), max(ex.evaluate(lag, highest) for lag in lags)


def _lag_names(lags: Sequence[Expression], parameters: Mapping[str, Parameter]) -> list[str]:
    return [lag.name for lag in lags if isinstance(lag, Symbol) and lag.name in parameters]


def _with_shortest_lags(system: System, terms: Iterable[Term], record: Record) -> System:
    """A state and its very recent past give its own slope, and so would pass for any law."""
    lags = [lag for term in terms for name, lag in term.delays if name in system.variables]
    parameters = dict(system.parameters)
    for name in _lag_names(lags, parameters):
        lag = parameters[name]
        shortest = record.step if system.discrete else 2 * time_scale(record)
        parameters[name] = replace(lag, low=lag.low or min(shortest, lag.high / 2))
    return replace(system, parameters=parameters)


def sign_arguments(expressions: Iterable[Expression]) -> list[Expression]:
    return [
        node.arguments[0]
        for expression in expressions
        for node in ex.nodes(expression)
        if isinstance(node, Apply) and node.operation == "sign"
    ]


def _with_sign_widths(system: System, arguments: Sequence[Expression], record: Record) -> System:
    """An argument that holds a parameter has no size yet, so the states' least scale stands in."""
    shooting, path, widths = Shooting.of(system, record), first_path(system, record), {}
    for argument in dict.fromkeys(arguments):
        size = 0.0
        if not system.parameters.keys() & ex.symbols(argument):
            values = shooting.terms_along([Term.from_expression(argument)], {}, path)
            size = float(np.sqrt(np.mean(values**2)))
        widths[argument] = SIGN_WIDTH_SHARE * (size or float(record.scales.min()))
    return replace(system, sign_widths=widths)


def _too_few_rows(lead: float) -> InputError:
    fix = ". Add data."
    if lead:
        fix = f", after the first {lead:g} that its delay reads. Lower the lag's max."
    return InputError(
        f"Too few rows to solve the model on: a run needs two times with readings{fix}"
    )


def _with_what_is_read(
    system: System, expressions: Sequence[Expression], data: Dataset, given: Given
) -> System:
    used = {name for expression in expressions for name in ex.symbols(expression)}
    return replace(
        system,
        parameters={name: given.parameters[name] for name in given.parameters if name in used},
        measured=tuple(name for name in system.names.states if name in system.variables),
        inputs=_inputs(data, expressions, system),
    )


def formulate(
    data: Dataset, goals: Sequence[Goal], given: Given, *, shared: bool
) -> Formulation | None:
    """None if no state of theirs is measured. For `shared`, see `Dataset.with_series`."""
    names = data.names
    laws = tuple(Law(str(goal.target), known=goal.known) for goal in goals)
    constants = {name: data.constants[name] for name in names.constants}
    system = System(names, laws, constants, initial=given.initial)
    bases = tuple(_basis(goal, system) for goal in goals)
    terms = dict.fromkeys(term for basis in bases for term in basis.complexities)
    expressions = [*given.initial.values(), *(term.expression for term in terms)]
    expressions += [goal.known for goal in goals if goal.known]
    system = _with_what_is_read(system, expressions, data, given)
    if not system.measured:
        return None
    system, lead = _with_longest_lags(system, _state_lags(goals, system), data)
    series = data.with_series(system.columns, shared=shared)
    record = sample(series, system, data.mask(goals[0]), lead)
    if record is None:
        raise _too_few_rows(lead)
    signed = sign_arguments(expressions)
    signed += [Symbol(name) for basis in bases for name in basis.arguments]
    system = _with_sign_widths(_with_shortest_lags(system, terms, record), signed, record)
    return Formulation(system, bases, record, series, lead)
