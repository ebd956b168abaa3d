"""Goals and data to regression problems. Goals that can share their rows do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.problem.pointwise import PointRows
from subtsbr_cli.problem.rows import Rows
from subtsbr_cli.terms.term import Term

# One row for a weight, one for the noise and one to spare.
MIN_ROWS = 3
# Below this size, the squares that variances need would leave the range of a float.
SMALLEST_VALUE = 1e-70
# And so they would above this.
LARGEST_VALUE = 1e70
# The derivative schemes that give weak rows where they can.
WEAK_SCHEMES = ("auto", "weak")


@dataclass(frozen=True)
class Problem:
    terms: tuple[Term, ...]
    """The columns of `rows`: the terms of every goal that shares them."""
    rows: Rows
    scheme: str
    table_rows: Ints | None
    """Where each row is one point, its row of the table."""

    @cached_property
    def places(self) -> dict[Term, int]:
        return {term: at for at, term in enumerate(self.terms)}

    def columns(self, terms: Sequence[Term]) -> list[int]:
        return [self.places[term] for term in terms]


def _require_finite(data: Dataset, term: Term, values: Any, rows: Ints) -> None:
    size = max(-np.min(values), np.max(values))
    if 0 < size < SMALLEST_VALUE:
        raise InputError(
            f"The term '{term}' is never above {size:.1g}, which is too small to work with. "
            "Rescale the column."
        )
    if size < LARGEST_VALUE:
        return
    bad = rows[np.broadcast_to(~(np.abs(values) < LARGEST_VALUE), rows.shape) & (rows >= 0)]
    place = locate(data.table, bad) if len(bad) else "an interpolated point"
    raise InputError(
        f"The term '{term}' is not finite on the data, or is too large, at {place} of "
        f"{data.table.sources[0].path if len(data.table.sources) == 1 else 'the data'}. "
        "Remove the term, leave those rows out with data.where, or rescale the column."
    )


def _weak(data: Dataset, goals: Sequence[Goal], constants: Mapping[str, float]) -> Problem | None:
    """None if too few windows fit the data."""
    from subtsbr_cli.problem.weak.rows import WeakRows, weak_patch

    terms = tuple(dict.fromkeys(term for goal in goals for term in goal.terms))
    sources = {name: source for goal in goals for name, source in data.sources(goal).items()}
    patches = []
    for grid in data.grids:
        cleaned = data.clean_all(grid, [name for name, _ in sources.values()], repair=True)
        usable = grid.cells_of(data.mask(goals[0]))
        usable &= ~np.any([variable.guessed for variable in cleaned.values()], axis=0)
        patch = weak_patch(grid, cleaned, usable, terms, sources, constants, len(data.grids))
        if patch.covariance.rows:
            patches.append(patch)
    if sum(patch.covariance.rows for patch in patches) < MIN_ROWS:
        return None
    rows = WeakRows(patches, partial(_require_finite, data))
    return Problem(terms, rows, "weak", None)


def _on_grid(data: Dataset, grid: Grid, goal: Goal, scheme: str) -> dict[str, Floats]:
    """Each name at each cell that has a table row; NaN where the scheme gives no derivative."""
    from subtsbr_cli.problem.schemes import differentiate

    discrete = data.names.discrete
    repair = goal.settings.derivative.scheme in WEAK_SCHEMES and not discrete
    points = goal.settings.derivative.points
    named = {name: np.broadcast_to(values, grid.shape) for name, values in grid.coordinates.items()}
    for name, (variable, orders) in data.sources(goal).items():
        values = grid.values[variable]
        if repair or np.isnan(values).any():
            values = data.clean(grid, variable, repair=repair).values
        if discrete and any(orders):
            values = np.roll(grid.values[variable], -1)
            values[grid.axes[0].bounds[1:] - 1] = np.nan
        else:
            values = differentiate(scheme, points, grid.axes, values, orders, data.names.time)
        if name in goal.target.symbols:
            values = np.where(np.isnan(grid.values[variable]), np.nan, values)
        named[name] = values
    return {name: values[grid.row >= 0] for name, values in named.items()}


def _pointwise_scheme(data: Dataset, goal: Goal) -> str:
    if not data.needs_grid(goal):
        return "given"
    if data.names.discrete:
        return "next"
    scheme = goal.settings.derivative.scheme
    return "spline" if scheme in WEAK_SCHEMES else scheme


def _points(
    data: Dataset, goal: Goal, scheme: str, constants: Mapping[str, float]
) -> tuple[dict[str, Floats], Ints]:
    """The values of the goal's variables at each point that can be used, and its table row."""
    names, mask = set(goal.symbols) - {*constants, *data.names.parameters}, data.mask(goal)
    if scheme == "given":
        values, rows = {name: data.table.columns[name] for name in names}, np.arange(len(mask))
    else:
        parts = [_on_grid(data, grid, goal, scheme) for grid in data.grids]
        values = {name: np.concatenate([part[name] for part in parts]) for name in names}
        rows = np.concatenate([grid.row[grid.row >= 0] for grid in data.grids])
    complete = np.all([np.isfinite(column) for column in values.values()], axis=0)
    if scheme == "given":
        reason = f"were dropped for {goal.settings.label}: a value is missing"
        data.dropped.add(rows[mask & ~complete], reason)
    keep = complete & mask[rows]
    return {name: column[keep] for name, column in values.items()}, rows[keep]


def _pointwise(data: Dataset, goal: Goal, constants: Mapping[str, float]) -> Problem:
    sources, scheme = data.sources(goal), _pointwise_scheme(data, goal)
    variables, rows = _points(data, goal, scheme, constants)
    if len(rows) < MIN_ROWS:
        raise InputError(
            f"Too few rows for {goal.settings.label}: {len(rows)} can be used and at least "
            f"{MIN_ROWS} are needed. Add data, or check 'where' and the derivative scheme."
        )
    values: dict[str, Any] = {**variables, **constants}
    design = np.empty((len(rows), len(goal.terms)))
    for at, term in enumerate(goal.terms):
        with np.errstate(all="ignore"):
            design[:, at] = term.evaluate(values)
        _require_finite(data, term, design[:, at], rows)
    noise_variances = {}
    if goal.settings.refine and not data.names.discrete:
        columns = [name for name, (_, orders) in sources.items() if not any(orders)]
        right_side = [name for name in columns if name not in goal.target.symbols]
        noise_variances = data.noise_variances(right_side)
    point_rows = PointRows(goal.terms, design, values, tuple(sources), noise_variances)
    return Problem(goal.terms, point_rows, scheme, rows)


def build_problems(
    data: Dataset, goals: Sequence[Goal], parameters: Mapping[str, float] | None = None
) -> list[Problem]:
    """A problem for each goal, with these values for the `parameters` inside its terms."""
    constants = {**data.constants, **(parameters or {})}
    problems: dict[int, Problem] = {}
    sharing: dict[tuple[object, ...], list[int]] = {}
    for at, goal in enumerate(goals):
        settings, scheme = goal.settings, goal.settings.derivative.scheme
        _, orders = data.sources(goal)[goal.target.symbols[0]]
        if scheme in WEAK_SCHEMES and any(orders) and not data.names.discrete:
            key = (scheme, settings.where, settings.basis, settings.implicit, orders)
            sharing.setdefault(key, []).append(at)
        else:
            problems[at] = _pointwise(data, goal, constants)
    for positions in sharing.values():
        weak = _weak(data, [goals[at] for at in positions], constants)
        settings = goals[positions[0]].settings
        if weak is None and settings.derivative.scheme == "weak":
            raise InputError(
                f"Too few rows for {settings.label}: fewer than {MIN_ROWS} weak windows "
                "fit the data. Add data, widen 'where', or use derivative: auto."
            )
        for at in positions:
            problems[at] = weak or _pointwise(data, goals[at], constants)
    return [problems[at] for at in range(len(goals))]
