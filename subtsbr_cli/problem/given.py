"""What the user knows: parameters, and the starting values that are given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from subtsbr_cli.config.schema import GivenSettings, Variables
from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Symbol
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser


@dataclass(frozen=True)
class Given:
    parameters: Mapping[str, Parameter]
    initial: Mapping[str, Expression]


def _initial(
    texts: Mapping[str, str], goals: Sequence[Goal], names: Names
) -> dict[str, Expression]:
    settable = [
        names.time_derivative(state, order)
        for state, orders in (names.split(str(goal.target)) for goal in goals)
        for order in range(orders[0])
    ]
    initial = {}
    for name, text in texts.items():
        try:
            if name not in settable:
                fix = suggest(name, settable) if settable else "No target is a time derivative."
                raise InputError(f"this is not a state that evolves. {fix}")
            initial[name] = Parser(text, names.resolve).parse()
            readable = (*names.parameters, *names.constants, *names.inputs)
            barred = [symbol for symbol in ex.symbols(initial[name]) if symbol not in readable]
            if barred:
                raise InputError(
                    f"it reads {barred[0]}. Use numbers, constants, parameters and inputs."
                )
        except InputError as error:
            raise InputError(f"initial.{name}: {error}") from None
    return initial


def _check_delay(
    name: str, lag: Expression, variables: Variables, parameters: dict[str, Parameter]
) -> None:
    names = variables.names
    if name not in names.measured:
        raise InputError(f"delay({name}, ...): only a measured state or an input can be delayed.")
    if isinstance(lag, Symbol) and lag.name in parameters:
        given = parameters[lag.name]
        if -math.inf < given.low < 0 or given.high <= 0 or (given.guess or 0) < 0:
            raise InputError(f"parameters.{lag.name}: a lag cannot be negative. Use min: 0.")
        parameters[lag.name] = replace(given, low=max(given.low, 0.0), lag=True)
    elif not set(ex.symbols(lag)) <= set(names.constants):
        raise InputError(
            f"delay({name}, ...): the lag must be a number, a constant or one parameter."
        )
    elif not 0 <= ex.evaluate(lag, variables.constants) < math.inf:
        raise InputError(
            f"delay({name}, ...): a negative lag would read the future. Make it positive."
        )


def _check_hidden(goals: Sequence[Goal], names: Names) -> None:
    """Each hidden state needs an equation, and must reach a measured one."""
    reads = {}
    for goal in goals:
        state, orders = names.split(str(goal.target))
        if orders[0]:
            reads[state] = {names.split(name)[0] for name in goal.symbols}
    seen = set(names.states)
    for _ in names.hidden:
        seen = seen.union(*(reads.get(state, ()) for state in seen))
    for state in names.hidden:
        if state not in reads:
            raise InputError(
                f"The hidden state {state} has no equation. Add "
                f"{names.time_derivative(state, 1)} to targets."
            )
        if state not in seen:
            raise InputError(
                f"Nothing observes the hidden state {state}: no measured state's equation reads "
                "it. Use it in one, under 'known' or in the basis, or remove it."
            )


def given_of(
    settings: GivenSettings, goals: Sequence[Goal], variables: Variables, origin: str
) -> Given:
    """Everything that can be checked before the data is read. Errors name the config `origin`."""
    names = variables.names
    parameters = {}
    for name, given in settings.parameters.items():
        low = -math.inf if given.min is None else given.min
        high = math.inf if given.max is None else given.max
        parameters[name] = Parameter(low, high, given.guess, given.per_run)
    try:
        initial = _initial(settings.initial, goals, names)
        for name, lag in (pair for goal in goals for pair in goal.delays):
            _check_delay(name, lag, variables, parameters)
        used = {name for goal in goals for name in goal.symbols}
        used |= {name for start in initial.values() for name in ex.symbols(start)}
        if unused := [name for name in parameters if name not in used]:
            raise InputError(
                f"parameters: nothing uses {listing(unused)}. Name it under 'known' or 'initial', "
                "or in a basis term, or remove it."
            )
        _check_hidden(goals, names)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return Given(parameters, initial)
