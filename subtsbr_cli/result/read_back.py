"""A stored result as the `Estimate` that was fitted, ready to be solved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.system import (
    SIGN_WIDTH_SHARE,
    Input,
    Key,
    Parameter,
    ParameterKey,
    System,
    WeightKey,
)
from subtsbr_cli.result.laws import chosen_laws, governing_law, terms_of
from subtsbr_cli.result.model import Findings, Start
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression
from subtsbr_cli.terms.parser import Parser

# Where a result records no width for sign(a), the usual size of a sets one, as in a fit. That size
# is a root mean square over this many random points within the ranges of the data.
SIZE_SAMPLES = 256
# A joint covariance whose variances are further than this from the stored stds has been edited.
VARIANCE_TOLERANCE = 0.01


def find_run(result: Findings, wanted: str | int | None) -> Start | None:
    """The run with this label, or with this value in its label; by default the first."""
    if wanted is None:
        return next(iter(result.starts), None)
    for start in result.starts:
        if str(wanted) in (start.run, start.run.rpartition("=")[2]):
            return start
    labels = [start.run for start in result.starts]
    fix = suggest(str(wanted), labels) if labels else "It has none."
    raise InputError(f"The result has no run '{wanted}'. {fix}")


def parameter_places(result: Findings, run: Start | None) -> dict[str, int]:
    """Each parameter's place in `result.parameters`: that for `run`, or else its first."""
    places: dict[str, int] = {}
    for place, parameter in enumerate(result.parameters):
        if parameter.name not in places or (run and parameter.run == run.run):
            places[parameter.name] = place
    return places


def _stored_posterior(result: Findings) -> tuple[Floats, Floats]:
    """The mean and covariance of every weight, equation by equation, and then every parameter.

    Equations are taken as independent if the result has no joint covariance, or has been edited.
    """
    weights = [weight for equation in result.equations for weight in equation.terms]
    means = np.array([entry.mean for entries in (weights, result.parameters) for entry in entries])
    stds = np.array([entry.std for entries in (weights, result.parameters) for entry in entries])
    joint = np.array(result.covariance.matrix if result.covariance else [])
    if joint.shape == (len(stds), len(stds)) and np.allclose(
        joint.diagonal(), stds**2, rtol=VARIANCE_TOLERANCE, atol=0
    ):
        return means, joint
    covariance, first = np.diag(stds**2), 0
    for equation in result.equations:
        block = slice(first, first + len(equation.terms))
        if equation.covariance:
            covariance[block, block] = equation.covariance
        first = block.stop
    return means, covariance


def _estimate(result: Findings, system: System, places: list[int], run: Start | None) -> Estimate:
    """`places` has the place in the result of each of the system's laws, and then conditions."""
    rows: dict[Key, list[int]] = {}
    """Where each number stands in the stored posterior. A repeated term's weights add up."""
    first = 0
    for place, equation in enumerate(result.equations):
        if place in places:
            for row, term in enumerate(terms_of(equation, system.names), first):
                rows.setdefault(WeightKey(places.index(place), term), []).append(row)
        first += len(equation.terms)
    for name, place in parameter_places(result, run).items():
        rows[ParameterKey(name)] = [first + place]
    means, covariance = _stored_posterior(result)
    selection = np.zeros((len(rows), len(means)))
    for line, stored in zip(selection, rows.values(), strict=True):
        line[stored] = 1.0
    values = dict(zip(rows, (selection @ means).tolist(), strict=True))
    return Estimate(system, values, selection @ covariance @ selection.T)


def _check_solvable(system: System) -> None:
    names = system.names
    if not system.variables:
        raise InputError(
            "There is no equation for a time derivative, so nothing evolves. "
            f"Discover one, such as {names.time_derivative(names.states[0], 1)}, and use that."
        )
    try:
        laws = [system.laws[place] for place in system.order]
    except CycleError as error:
        circle = [system.laws[place].unknown for place in error.args[1][1:]]
        raise InputError(
            f"The equations for {listing(circle)} each need another's value, so none can be "
            f"computed first. Exclude the terms with {circle[0]} from the basis and discover again."
        ) from None
    unknowns = {law.unknown for law in laws}
    for law in laws:
        for name in law.symbols:
            state, orders = names.split(name)
            evolves = names.time_derivative(state, orders[0]) in system.variables
            if state in system.states and not evolves and name not in unknowns:
                raise InputError(
                    f"The equation for {law.label} reads {name}, which no equation gives. "
                    f"Exclude the terms with {name} from the basis and discover again."
                )


def _inputs(result: Findings, system: System) -> tuple[Input, ...]:
    delayed = [name for law in system.laws for name, _ in law.delays]
    reads = {(system.names.split(name)[0], False) for name in system.drivers(system.symbols)}
    reads |= {(system.names.split(name)[0], True) for name in system.drivers(delayed)}
    read_as = result.interpolation
    return tuple(Input(name, late, read_as.get(name, "cubic")) for name, late in sorted(reads))


def _range_of(name: str, result: Findings) -> tuple[float, float]:
    """That of the data. A hidden state takes the narrowest state's, and a derivative the least
    that would cross its variable's range."""
    names, ranges = result.variables.names, result.data.ranges
    if name in ranges:
        return ranges[name]
    widths = {column: high - low for column, (low, high) in ranges.items() if high > low}
    narrowest = min((widths[state] for state in names.states if state in widths), default=np.nan)
    variable, orders = names.split(name)
    width = widths.get(variable, narrowest)
    for axis, order in zip(names.axes, orders, strict=True):
        width /= widths.get(axis, np.nan) ** order
    return -width, width


def _usual_size(argument: Expression, result: Findings) -> float:
    """NaN if the result says nothing of the sizes of its variables."""
    values: dict[str, Any] = {parameter.name: parameter.mean for parameter in result.parameters}
    values |= result.variables.constants
    values[ex.DELAY] = lambda name, _: values[name]
    rng = np.random.default_rng(0)
    for name in ex.symbols(argument):
        if name not in values:
            low, high = _range_of(name, result)
            values[name] = low + (high - low) * rng.random(SIZE_SAMPLES)
    with np.errstate(all="ignore"):
        return float(np.sqrt(np.mean(np.square(ex.evaluate(argument, values, ex.MODEL_RULES)))))


def _sign_widths(result: Findings, system: System) -> Mapping[Expression, float]:
    resolve = system.names.resolve
    recorded = {Parser(text, resolve).parse(): width for text, width in result.sign_widths.items()}
    widths = {}
    for law in system.laws:
        for node in ex.nodes(law.right_side):
            if isinstance(node, Apply) and node.operation == "sign":
                (argument,) = node.arguments
                width = recorded.get(argument) or SIGN_WIDTH_SHARE * _usual_size(argument, result)
                if 0 < width < np.inf:
                    widths[argument] = width
    return widths


def estimate_of(
    result: Findings, equations: Sequence[str] = (), run: Start | None = None
) -> Estimate:
    """The system of all the result's equations, or of those with the given names or targets.

    A parameter with a value for each run has that of `run`, or else its first.
    """
    names, laws = result.variables.names, chosen_laws(result, equations)
    candidates = (governing_law(state, laws, names) for state in names.evolving)
    governing = [place for place in candidates if place is not None]
    conditions = [place for place, law in laws.items() if law.where and place not in governing]
    system = System(
        names,
        tuple(laws[place] for place in governing),
        result.variables.constants,
        dict.fromkeys(names.parameters, Parameter()),
        conditions=tuple(laws[place] for place in conditions),
    )
    _check_solvable(system)
    system = replace(
        system,
        measured=tuple(state for state in names.states if state in system.variables),
        inputs=_inputs(result, system),
        sign_widths=_sign_widths(result, system),
    )
    return _estimate(result, system, governing + conditions, run)
