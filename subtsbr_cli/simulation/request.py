"""What the user asked `simulate` for, and the checks that need no file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.simulation import SIDES
from subtsbr_cli.simulation.layout import Layout

COLUMNS_KEY = "variables.columns."


@dataclass(frozen=True, eq=False)
class InMemory:
    """A DataFrame that stands in for a file."""

    frame: object

    def __str__(self) -> str:
        return "<DataFrame>"


Argument: TypeAlias = str | InMemory
"""Assignments such as `x=1,y=2`, a file's path, or a table."""


@dataclass(frozen=True)
class Request:
    """The options of `subtsbr simulate` that need parsing or name files."""

    initial: Sequence[Argument] = ()
    inputs: Sequence[Argument] = ()
    left: Sequence[Argument] = ()
    right: Sequence[Argument] = ()
    bottom: Sequence[Argument] = ()
    top: Sequence[Argument] = ()
    edges: Sequence[Argument] = ()
    """Conditions for every edge that has none of its own."""
    against: Argument | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)

    def walls(self, axis: int) -> list[str]:
        """The options that give conditions at the ends of a space axis."""
        return [f"--{side}" for side in SIDES[axis] if getattr(self, side)]


def request_of(options: Mapping[str, Any]) -> Request:
    """From options that are named as the fields of a request, or of its layout."""
    layout = {key.name: options[key.name] for key in fields(Layout) if key.name in options}
    others = {key.name: options[key.name] for key in fields(Request) if key.name in options}
    return Request(**others, layout=Layout(**layout))


def _check_axes(space: Sequence[str], request: Request) -> None:
    layout = request.layout
    spatial = (request.walls(0), request.walls(1), request.edges, layout.boundary, layout.periodic)
    if not space and (any(spatial) or layout.grid or layout.domain is not None):
        raise InputError(
            "The model has no space axis. Leave out --boundary, --periodic, --domain, --grid and "
            "the conditions on edges, such as --left."
        )
    if len(space) == 1 and request.walls(1):
        raise InputError(
            f"The model has one space axis. Use --left and --right, not {request.walls(1)[0]}."
        )
    for axis in layout.periodic:
        if axis not in space:
            raise InputError(f"--periodic {axis}: it is no space axis. {suggest(axis, space)}")


def _check_periodic(space: Sequence[str], request: Request) -> None:
    walls = {name: request.walls(axis) for axis, name in enumerate(space)}
    periodic = set(request.layout.periodic)
    # Walls along only one of two axes make a channel.
    if request.layout.boundary == "periodic" and (all(walls.values()) or request.edges):
        periodic = set(space)
    barred = [option for name in space if name in periodic for option in walls[name]]
    if request.edges and periodic == set(space):
        barred.append("--edges")
    if barred:
        raise InputError(f"A periodic domain has no edges. Leave out {listing(barred)}.")


def check_request(space: Sequence[str], request: Request) -> None:
    """`space` names the model's space axes."""
    if len(space) > len(SIDES):
        raise InputError(
            f"The model has {len(space)} space dimensions, and simulate solves one or two. "
            "Pass Result.to_sympy() to a solver for your geometry."
        )
    if request.layout.step and request.layout.points:
        raise InputError("--step and --points both set the reported times. Keep one.")
    _check_axes(space, request)
    _check_periodic(space, request)
    if request.layout.boundary == "data" and not request.against:
        raise InputError("--boundary data takes the edges from --against. Name that file.")
    for key in request.overrides:
        if not key.startswith(("data.", COLUMNS_KEY)) or key == "data.path":
            raise InputError(
                f"--set {key}: here --set says how to read files. Use data.where, data.run, "
                "another key under data, or variables.columns.NAME."
            )
