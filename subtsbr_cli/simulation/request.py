"""What the user asked `simulate` for, and the scenarios that this comes to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.assignments import parse_assignments
from subtsbr_cli.simulation.boundaries import SIDES, Edges, overlay, settable
from subtsbr_cli.simulation.files import COLUMNS_KEY, Files
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.plan import Given, Plan, plan_run
from subtsbr_cli.simulation.signals import Signal

# Each run takes a tenth of a second or more.
MAX_RUNS = 10_000


@dataclass(frozen=True)
class Request:
    """The options of `subtsbr simulate` that need parsing or name files."""

    initial: Sequence[str] = ()
    inputs: Sequence[str] = ()
    left: Sequence[str] = ()
    right: Sequence[str] = ()
    bottom: Sequence[str] = ()
    top: Sequence[str] = ()
    edges: Sequence[str] = ()
    """Conditions for every edge that has none of its own."""
    against: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)


def _readable(system: System) -> tuple[str, ...]:
    names = system.names
    return (*names.axes, *names.constants, *system.drivers(names.measured))


def _needed(system: System) -> list[str]:
    drivers = system.drivers(system.symbols)
    return list(dict.fromkeys(system.names.split(name)[0] for name in drivers))


def _inputs(system: System, request: Request, files: Files) -> list[Given]:
    names, outside = system.names, system.drivers(system.names.measured)
    reads = (*names.axes, *names.constants)
    formulas: dict[str, Signal] = {}
    paths = []
    for text in request.inputs:
        parsed = parse_assignments("--inputs", text, names, sets=outside, reads=reads)
        formulas |= parsed.formulas
        paths += [parsed.file] if parsed.file else []
    if not paths:
        return [Given("", formulas)]
    rest = [name for name in outside if name not in formulas]
    if len(paths) > 1 or not rest:
        fix = "Put all the inputs in one file." if rest else "The model needs no more inputs."
        raise InputError(f"--inputs {paths[-1]}: this file would not be read. {fix}")
    required = [name for name in _needed(system) if name in rest and not request.against]
    runs = files.runs(paths[0], required, [name for name in rest if name not in required])
    return [Given(run.label, {n: run.samples(n) for n in run.values} | formulas) for run in runs]


def _initial(system: System, text: str, files: Files) -> list[Given]:
    """An initial state may come with inputs of its own."""
    names, outside = system.names, system.drivers(system.names.measured)
    sets = (*system.variables, *outside)
    parsed = parse_assignments("--initial", text, names, sets=sets, reads=_readable(system))
    if parsed.file is None:
        return [Given("", parsed.formulas)]
    hidden = [name for name in system.variables if names.split(name)[0] in names.hidden]
    wanted = [name for name in system.variables if name not in (*parsed.formulas, *hidden)]
    optional = [name for name in (*outside, *hidden) if name not in parsed.formulas]
    if not wanted:
        raise InputError(f"--initial {text}: the file has nothing left to give. Leave it out.")
    if names.space:
        runs = files.runs(parsed.file, wanted, optional)
    else:
        table = files.table(parsed.file, wanted, optional)
        runs = [
            Observed("", None, (), {n: c[row, None, None] for n, c in table.columns.items()})
            for row in range(min(len(table), MAX_RUNS + 1))
        ]
    states = []
    for run in runs:
        if absent := [axis for axis, x in zip(names.space, run.x, strict=True) if x is None]:
            raise InputError(f"{parsed.file} has no column {absent[0]}. Add the positions.")
        first = {name: run.initial(name, names) for name in sets if name in run.values}
        sampled = {name: samples for name, samples in first.items() if samples}
        states.append(Given(run.label, sampled | parsed.formulas))
    return states


def _edge(system: System, option: str, texts: Sequence[str], *axes: int) -> dict[str, Any]:
    if not texts:
        return {}
    normal = (name for axis in axes for own in settable(system, axis).values() for name in own)
    sets = list(dict.fromkeys(normal))
    evolving = [state for state in system.states if state in system.variables]
    reads = list(dict.fromkeys([*_readable(system), *evolving, *sets]))
    text = ",".join(texts)
    parsed = parse_assignments(option, text, system.names, sets=sets, reads=reads)
    if parsed.file:
        raise InputError(f"{option} {text}: write NAME=FORMULA, as in {system.states[0]}=0.")
    return parsed.formulas


def _edges(system: System, request: Request) -> list[Edges]:
    space = system.names.space
    bounded = [at for at, axis in enumerate(space) if axis not in request.layout.periodic]
    shared = _edge(system, "--edges", request.edges, *bounded)

    def side(axis: int, name: str) -> dict[str, Any]:
        own = _edge(system, f"--{name}", getattr(request, name), axis)
        return overlay(system, axis, own, shared)

    return [(side(at, low), side(at, high)) for at, (low, high) in enumerate(SIDES[: len(space)])]


def _against(system: System, path: str, known: set[str], files: Files) -> list[Observed]:
    names = system.names
    evolving = [state for state in names.states if state in system.variables]
    required = [name for name in (*evolving, *_needed(system)) if name not in known]
    useful = dict.fromkeys(
        (*names.measured, *(n for n in system.variables if names.split(n)[0] in names.states))
    )
    runs = files.runs(path, required, [name for name in useful if name not in required])
    if runs[0].t is None or any(x is None for x in runs[0].x):
        raise InputError(f"--against {path}: the file needs a column for {listing(names.axes)}.")
    if not runs[0].values.keys() & system.states:
        raise InputError(f"--against {path}: the file needs one of {listing(system.states)}.")
    return runs


def check_dimensions(space: Sequence[str]) -> None:
    if len(space) > len(SIDES):
        raise InputError(
            f"The model has {len(space)} space dimensions, and simulate solves one or two. "
            "Pass Result.to_sympy() to a solver for your geometry."
        )


def _check_space(space: Sequence[str], request: Request) -> None:
    layout = request.layout
    walls = [[f"--{name}" for name in pair if getattr(request, name)] for pair in SIDES]
    shape = layout.boundary or layout.periodic or layout.grid or layout.domain is not None
    if not space and (any(walls) or request.edges or shape):
        raise InputError(
            "The model has no space axis. Leave out --boundary, --periodic, --domain, --grid and "
            "the conditions on edges, such as --left."
        )
    if len(space) == 1 and walls[1]:
        raise InputError(
            f"The model has one space axis. Use --left and --right, not {walls[1][0]}."
        )
    for axis in layout.periodic:
        if axis not in space:
            raise InputError(f"--periodic {axis}: it is no space axis. {suggest(axis, space)}")
    periodic = layout.periodic
    if layout.boundary == "periodic":
        # Walls along one of two axes make a channel.
        periodic = [*periodic, *space] if all(walls[: len(space)]) or request.edges else periodic
    barred = [
        one for axis, own in zip(space, walls, strict=False) if axis in periodic for one in own
    ]
    barred += ["--edges"] * bool(request.edges and set(periodic) == set(space))
    if barred:
        raise InputError(f"A periodic domain has no edges. Leave out {listing(barred)}.")


def _check(system: System, request: Request) -> None:
    layout = request.layout
    _check_space(system.names.space, request)
    if layout.boundary == "data" and not request.against:
        raise InputError("--boundary data takes the edges from --against. Name that file.")
    for key in request.overrides:
        if not key.startswith(("data.", COLUMNS_KEY)) or key == "data.path":
            raise InputError(
                f"--set {key}: here --set says how to read files. Use data.where, data.run, "
                "another key under data, or variables.columns.NAME."
            )


def _matched(runs: list[Given], labels: list[str]) -> list[Given]:
    """Files that label their runs alike are paired by label, and others by position."""
    by_label = {run.label: run for run in runs}
    same = len(by_label) == len(runs) and sorted(by_label) == sorted(labels)
    return [by_label[label] for label in labels] if same else runs


def plan_runs(result: Findings, system: System, request: Request, files: Files) -> list[Plan]:
    """One plan for each initial state, run of inputs or run of data. A single one serves all."""
    _check(system, request)
    inputs = _inputs(system, request, files)
    initial = [one for text in request.initial for one in _initial(system, text, files)]
    initial = initial or [Given("", {})]
    edges = _edges(system, request)
    data: Sequence[Observed | None] = [None]
    if request.against:
        known = {*initial[0].signals, *inputs[0].signals}
        data = _against(system, request.against, known, files)
    counts = {"--initial": len(initial), "--inputs": len(inputs), "--against": len(data)}
    count = max(counts.values())
    if set(counts.values()) - {1, count}:
        found = listing(f"{option} gives {n}" for option, n in counts.items() if n > 1)
        raise InputError(f"The numbers of runs differ: {found}. Give one, or one for each run.")
    if count > MAX_RUNS:
        raise InputError(f"There are more than {MAX_RUNS:,} runs. Solve them in several parts.")
    labelled = [run.label for run in data if run] if len(data) > 1 else [i.label for i in inputs]
    initial, inputs = _matched(initial, labelled), _matched(inputs, labelled)
    plans = []
    for number in range(count):
        start, driven = initial[number % len(initial)], inputs[number % len(inputs)]
        run = data[number % len(data)]
        labels = (
            run.label if run and len(data) > 1 else "",
            driven.label if len(inputs) > 1 else "",
            str(number + 1),
        )
        given = Given(next(filter(None, labels)), {**driven.signals, **start.signals})
        try:
            plans.append(plan_run(result, system, request.layout, given, edges, run))
        except InputError as error:
            raise InputError(f"Run {given.label}: {error}" if count > 1 else str(error)) from None
    return plans
