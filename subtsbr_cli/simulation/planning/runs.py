"""The runs that a request comes to: its initial states, inputs and data, read and paired."""

from collections.abc import Mapping, Sequence

from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.model.system import System
from subtsbr_cli.simulation import SIDES
from subtsbr_cli.simulation.planning.assignments import parse_assignments
from subtsbr_cli.simulation.planning.boundaries import Edges, overlay, settable
from subtsbr_cli.simulation.planning.files import Files
from subtsbr_cli.simulation.planning.first_values import first_values
from subtsbr_cli.simulation.planning.plan import Given
from subtsbr_cli.simulation.request import Argument, Request
from subtsbr_cli.simulation.scenario import Source
from subtsbr_cli.simulation.signals import Observed, Signal

# Each run takes a tenth of a second or more.
MAX_RUNS = 10_000


def _outside(system: System) -> tuple[str, ...]:
    """The inputs, and the states that have no law."""
    return system.drivers(system.names.measured)


def _readable(system: System) -> tuple[str, ...]:
    """By the formula for an initial or a boundary value."""
    return (*system.names.axes, *system.names.constants, *_outside(system))


def _needed(system: System) -> list[str]:
    return list(dict.fromkeys(read.name for read in system.inputs))


def _except(names: Sequence[str], excluded: Sequence[str] | Mapping[str, object]) -> list[str]:
    return [name for name in names if name not in excluded]


def _inputs(system: System, request: Request, files: Files) -> list[Given]:
    names, outside = system.names, _outside(system)
    reads = (*names.axes, *names.constants)
    formulas: dict[str, Signal] = {}
    tables = []
    for argument in request.inputs:
        parsed = parse_assignments("--inputs", argument, names, sets=outside, reads=reads)
        formulas |= parsed.formulas
        if parsed.file:
            tables.append(parsed.file)
    if not tables:
        return [Given("", formulas)]
    rest = _except(outside, formulas)
    if len(tables) > 1 or not rest:
        fix = "Put all the inputs in one file." if rest else "The model needs no more inputs."
        raise InputError(f"--inputs {tables[-1]}: this file would not be read. {fix}")
    required = [] if request.against else _except(_needed(system), formulas)
    return [
        Given(run.label, {name: run.samples(name) for name in run.values} | formulas)
        for run in files.runs(tables[0], required, _except(rest, required))
    ]


def _initial_runs(
    file: Argument, required: list[str], optional: list[str], space: Sequence[str], files: Files
) -> list[Observed]:
    """For a PDE, each field in the file. For an ODE, each row."""
    if not space:
        columns = files.table(file, required, optional).columns
        rows = range(min(len(columns[required[0]]), MAX_RUNS + 1))
        return [
            Observed("", None, (), {name: columns[name][row, None, None] for name in columns})
            for row in rows
        ]
    runs = files.runs(file, required, optional)
    for axis, x in zip(space, runs[0].x, strict=True):
        if x is None:
            raise InputError(f"{file} has no column {axis}. Add the positions.")
    return runs


def _initial(system: System, argument: Argument, files: Files) -> list[Given]:
    """An initial state may come with inputs of its own."""
    names, sets = system.names, (*system.variables, *_outside(system))
    parsed = parse_assignments("--initial", argument, names, sets=sets, reads=_readable(system))
    if parsed.file is None:
        return [Given("", parsed.formulas)]
    hidden = [name for name in system.variables if names.split(name)[0] in names.hidden]
    required = _except(system.variables, [*parsed.formulas, *hidden])
    optional = _except([*_outside(system), *hidden], parsed.formulas)
    if not required:
        raise InputError(f"--initial {argument}: the file has nothing left to give. Leave it out.")
    initial = []
    for run in _initial_runs(parsed.file, required, optional, names.space, files):
        sampled = first_values(run, [name for name in sets if name in run.values], names)
        initial.append(Given(run.label, {**sampled, **parsed.formulas}))
    return initial


def _edge(system: System, request: Request, option: str, *axes: int) -> Mapping[str, Source]:
    """The conditions that one option gives, for edges across these space `axes`."""
    text = ",".join(map(str, getattr(request, option)))
    normal = (name for axis in axes for names in settable(system, axis).values() for name in names)
    sets = list(dict.fromkeys(normal))
    evolving = [state for state in system.states if state in system.variables]
    reads = list(dict.fromkeys([*_readable(system), *evolving, *sets]))
    parsed = parse_assignments(f"--{option}", text, system.names, sets=sets, reads=reads)
    if parsed.file:
        raise InputError(f"--{option} {text}: write NAME=FORMULA, as in {system.states[0]}=0.")
    return parsed.formulas


def _edges(system: System, request: Request) -> list[Edges]:
    space = system.names.space
    bounded = [axis for axis, name in enumerate(space) if name not in request.layout.periodic]
    shared = _edge(system, request, "edges", *bounded)

    def side(axis: int, option: str) -> dict[str, Source]:
        return overlay(system, axis, _edge(system, request, option, axis), shared)

    return [(side(at, low), side(at, high)) for at, (low, high) in enumerate(SIDES[: len(space)])]


def _against(system: System, file: Argument, given: list[str], files: Files) -> list[Observed]:
    names = system.names
    required = _except([*system.measured, *_needed(system)], given)
    rates = [name for name in system.variables if names.split(name)[0] in names.states]
    runs = files.runs(
        file, required, _except(list(dict.fromkeys([*names.measured, *rates])), required)
    )
    if runs[0].t is None or any(x is None for x in runs[0].x):
        raise InputError(f"--against {file}: the file needs a column for {listing(names.axes)}.")
    if not runs[0].values.keys() & system.states:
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


def _matched(runs: list[Given], labels: list[str]) -> list[Given]:
    """Files that label their runs alike are paired by label, and others by position."""
    by_label = {run.label: run for run in runs}
    same = len(by_label) == len(runs) and sorted(by_label) == sorted(labels)
    return [by_label[label] for label in labels] if same else runs


def requested_runs(
    system: System, request: Request, files: Files
) -> list[tuple[Given, Observed | None]]:
    """One for each initial state, run of inputs or run of data. A single one serves all."""
    inputs = _inputs(system, request, files)
    initial = [run for argument in request.initial for run in _initial(system, argument, files)]
    initial = initial or [Given("", {})]
    edges, data = _edges(system, request), list[Observed]()
    if request.against:
        data = _against(system, request.against, [*initial[0].signals, *inputs[0].signals], files)
    count = _run_count(
        {"--initial": len(initial), "--inputs": len(inputs), "--against": len(data) or 1}
    )
    labels = [run.label for run in data] if len(data) > 1 else [run.label for run in inputs]
    initial, inputs = _matched(initial, labels), _matched(inputs, labels)
    runs = []
    for number in range(count):
        signals = {**inputs[number % len(inputs)].signals, **initial[number % len(initial)].signals}
        label = labels[number] if len(labels) > 1 else ""
        given = Given(label or str(number + 1), signals, edges)
        runs.append((given, data[number % len(data)] if data else None))
    return runs
