"""The runs that a request comes to: its initial states, inputs and data, read and paired."""

import os.path
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.model.system import System
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.simulation import SIDES
from subtsbr_cli.simulation.planning.boundaries import Edges, overlay, settable
from subtsbr_cli.simulation.planning.files import Files
from subtsbr_cli.simulation.planning.first_values import first_values
from subtsbr_cli.simulation.planning.plan import GivenValues
from subtsbr_cli.simulation.request import Argument, Request
from subtsbr_cli.simulation.scenario import Source
from subtsbr_cli.simulation.signals import Signal
from subtsbr_cli.terms.expression import symbols
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser

# Each run takes a tenth of a second or more.
MAX_RUNS = 10_000


def _assignments(
    option: str, text: Argument, names: Names, *, sets: Collection[str], reads: Collection[str]
) -> tuple[dict[str, Signal], Argument | None]:
    """The formulas and the file in a value such as `x=0.6,y=0.2` or `profile.csv,u_t=sin(x)`.

    `sets` are the names that may be assigned, and `reads` those that formulas may use.
    """
    # Path.exists would raise on a long text.
    if not isinstance(text, str) or "=" not in text or os.path.exists(text):  # noqa: PTH110
        return {}, text or None
    formulas: dict[str, Signal] = {}
    file = None
    try:
        for item in filter(None, map(str.strip, text.split(","))):
            name, equals, formula = map(str.strip, item.partition("="))
            if not equals:
                if file or item.replace(".", "").isdecimal():
                    raise InputError(f"'{item}' is not NAME=VALUE. Write decimals with a point.")
                file = item
                continue
            if name not in sets:
                fix = suggest(name, sets) if sets else "Leave the option out."
                raise InputError(f"'{name}' cannot be set here. {fix}")
            if name in formulas:
                raise InputError(f"{name} is set twice. Keep one value.")
            formulas[name] = parsed = Parser(formula, names.resolve).parse()
            if barred := _except(symbols(parsed), reads):
                raise InputError(f"a formula here may use {listing(reads)}, but not {barred[0]}.")
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None
    return formulas, file


def _outside(system: System) -> tuple[str, ...]:
    """The inputs, and the states that have no law."""
    return system.drivers(system.names.measured)


def _readable(system: System) -> tuple[str, ...]:
    """By the formula for an initial or a boundary value."""
    return (*system.names.axes, *system.names.constants, *_outside(system))


def _except(names: Sequence[str], excluded: Collection[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name not in excluded]


def _inputs(system: System, request: Request, files: Files) -> list[GivenValues]:
    names, outside = system.names, _outside(system)
    reads = (*names.axes, *names.constants)
    formulas, tables = dict[str, Signal](), []
    for argument in request.inputs:
        assigned, file = _assignments("--inputs", argument, names, sets=outside, reads=reads)
        formulas |= assigned
        if file:
            tables.append(file)
    if not tables:
        return [GivenValues("", formulas)]
    rest = _except(outside, formulas)
    if len(tables) > 1 or not rest:
        fix = "Put all the inputs in one file." if rest else "The model needs no more inputs."
        raise InputError(f"--inputs {tables[-1]}: this file would not be read. {fix}")
    required = [] if request.against else _except([read.name for read in system.inputs], formulas)
    runs = files.runs(tables[0], required, _except(rest, required))
    return [GivenValues(run.label, dict.fromkeys(run.measured, run) | formulas) for run in runs]


def _initial(system: System, argument: Argument, files: Files) -> list[GivenValues]:
    """A file gives each of its fields, or for an ODE each row. Each may have inputs of its own."""
    names, sets = system.names, (*system.variables, *_outside(system))
    formulas, file = _assignments("--initial", argument, names, sets=sets, reads=_readable(system))
    if file is None:
        return [GivenValues("", formulas)]
    hidden = [name for name in system.variables if names.split(name)[0] in names.hidden]
    required = _except(system.variables, [*formulas, *hidden])
    optional = _except([*_outside(system), *hidden], formulas)
    if not required:
        raise InputError(f"--initial {argument}: the file has nothing left to give. Leave it out.")
    if names.space:
        runs = files.runs(file, required, optional)
        if absent := [axis for axis in names.space if len(runs[0].axes[axis]) == 1]:
            raise InputError(f"{file} needs a column {absent[0]}, with several positions.")
    else:
        table = files.table(file, required, optional)
        rows = RunData("", {names.time: np.zeros(len(table))}, table.columns)
        runs = [rows.at(slice(row, row + 1)) for row in range(min(len(table), MAX_RUNS + 1))]
    present = [name for name in sets if name in runs[0].measured]
    return [
        GivenValues(run.label, {**first_values(run, present, names), **formulas}) for run in runs
    ]


def _edge(system: System, request: Request, option: str, *axes: int) -> Mapping[str, Source]:
    """The conditions that one option gives, for edges across these space `axes`."""
    text = ",".join(map(str, getattr(request, option)))
    sets = [name for axis in axes for names in settable(system, axis).values() for name in names]
    evolving = [state for state in system.states if state in system.variables]
    reads = dict.fromkeys([*_readable(system), *evolving, *sets])
    formulas, file = _assignments(
        f"--{option}", text, system.names, sets=dict.fromkeys(sets), reads=reads
    )
    if file:
        raise InputError(f"--{option} {text}: write NAME=FORMULA, as in {system.states[0]}=0.")
    return formulas


def _edges(system: System, request: Request) -> list[Edges]:
    space = system.names.space
    bounded = [axis for axis, name in enumerate(space) if name not in request.layout.periodic]
    shared = _edge(system, request, "edges", *bounded)

    def side(axis: int, option: str) -> dict[str, Source]:
        return overlay(system, axis, _edge(system, request, option, axis), shared)

    return [(side(at, low), side(at, high)) for at, (low, high) in enumerate(SIDES[: len(space)])]


def _against(system: System, file: Argument, given: list[str], files: Files) -> list[RunData]:
    names, required = system.names, _except(system.columns, given)
    rates = [name for name in system.variables if names.split(name)[0] in names.states]
    runs = files.runs(file, required, _except([*names.measured, *rates], required))
    if any(all(len(run.axes[axis]) == 1 for run in runs) for axis in names.axes):
        axes = listing(names.axes)
        raise InputError(f"--against {file}: the file needs a column for {axes}, which must vary.")
    if not runs[0].measured.keys() & system.states:
        raise InputError(f"--against {file}: the file needs one of {listing(system.states)}.")
    return runs


def _run_count(counts: Mapping[str, int]) -> int:
    """`counts` has the number of runs that each option gives."""
    count = max(counts.values())
    if set(counts.values()) - {1, count}:
        several = listing(f"{option} gives {n}" for option, n in counts.items() if n > 1)
        raise InputError(f"The numbers of runs differ: {several}. Give one, or one for each run.")
    if count > MAX_RUNS:
        raise InputError(f"There are more than {MAX_RUNS:,} runs. Solve them in several parts.")
    return count


def _matched(runs: list[GivenValues], labels: list[str]) -> list[GivenValues]:
    """Files that label their runs alike are paired by label, and others by position."""
    by_label = {run.label: run for run in runs}
    same = len(by_label) == len(runs) and sorted(by_label) == sorted(labels)
    return [by_label[label] for label in labels] if same else runs


def requested_runs(system: System, request: Request, files: Files) -> list[GivenValues]:
    """One for each initial state, run of inputs or run of data. A single one serves all."""
    inputs = _inputs(system, request, files)
    initial = [run for argument in request.initial for run in _initial(system, argument, files)]
    initial = initial or [GivenValues("", {})]
    edges, data = _edges(system, request), list[RunData]()
    if request.against:
        data = _against(system, request.against, [*initial[0].signals, *inputs[0].signals], files)
    counts = {"--initial": len(initial), "--inputs": len(inputs), "--against": len(data) or 1}
    labels = [run.label for run in data] if len(data) > 1 else [run.label for run in inputs]
    initial, inputs = _matched(initial, labels), _matched(inputs, labels)
    runs = []
    for number in range(_run_count(counts)):
        signals = {**inputs[number % len(inputs)].signals, **initial[number % len(initial)].signals}
        label = labels[number] if len(labels) > 1 else ""
        measured = data[number % len(data)] if data else None
        runs.append(GivenValues(label or str(number + 1), signals, edges, measured))
    return runs
