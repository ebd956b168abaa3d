"""Goals and data to regression problems. Goals that can share their rows do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.problem.pointwise import PointRows
from subtsbr_cli.terms.names import Orders
from subtsbr_cli.terms.term import Term

if TYPE_CHECKING:
    from subtsbr_cli.problem.weak.rows import WeakRows

# One row for a weight, one for the noise and one to spare.
MIN_ROWS = 3
# Beyond these sizes, the squares that variances need would leave the range of a float.
SMALLEST_VALUE, LARGEST_VALUE = 1e-70, 1e70

Sources = dict[str, tuple[str, Orders]]


@dataclass(frozen=True)
class Problem:
    goals: tuple[Goal, ...]
    terms: tuple[Term, ...]
    """The columns of `rows`: every goal's candidates and target."""
    rows: "PointRows | WeakRows"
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


def _weak(
    data: Dataset, goals: Sequence[Goal], terms: Sequence[Term], sources: Sources
) -> "WeakRows | None":
    from subtsbr_cli.problem.weak.rows import WeakRows, weak_patch

    patches = []
    for grid in data.grids:
        cleaned = data.clean_all(grid, [name for name, _ in sources.values()], repair=True)
        usable = grid.cells_of(data.mask(goals[0]))
        usable &= ~np.any([one.guessed for one in cleaned.values()], axis=0)
        patches.append(
            weak_patch(grid, cleaned, usable, terms, sources, data.constants, len(data.grids))
        )
    patches = [patch for patch in patches if patch.covariance.rows]
    if sum(patch.covariance.rows for patch in patches) < MIN_ROWS:
        return None
    return WeakRows(
        patches, lambda at, grid, values: _require_finite(data, terms[at], values, grid.row)
    )


def _on_grid(
    data: Dataset, grid: Grid, goal: Goal, scheme: str, sources: Sources
) -> dict[str, Floats]:
    """Each name at each cell that has a table row; NaN where the scheme gives no derivative."""
    from subtsbr_cli.problem.schemes import differentiate

    discrete = data.names.discrete
    repair = goal.settings.derivative.scheme in ("auto", "weak") and not discrete
    found = {name: np.broadcast_to(values, grid.shape) for name, values in grid.coordinates.items()}
    for name, (variable, orders) in sources.items():
        values = grid.values[variable]
        if repair or np.isnan(values).any():
            cleaned = data.clean(grid, variable, repair=repair)
            values = cleaned.values
        points = goal.settings.derivative.points
        if discrete and any(orders):
            values = np.roll(grid.values[variable], -1)
            values[grid.axes[0].bounds[1:] - 1] = np.nan
        else:
            values = differentiate(scheme, points, grid.axes, values, orders, data.names.time)
        if name in goal.target.symbols:
            values = np.where(np.isnan(grid.values[variable]), np.nan, values)
        found[name] = values
    return {name: values[grid.row >= 0] for name, values in found.items()}


def _pointwise(data: Dataset, goal: Goal) -> Problem:
    sources, table, mask = data.sources(goal), data.table, data.mask(goal)
    scheme: str = goal.settings.derivative.scheme
    used = set(goal.symbols) - set(data.constants)
    if data.needs_grid(goal):
        scheme = (
            "next" if data.names.discrete else "spline" if scheme in ("auto", "weak") else scheme
        )
        parts = [_on_grid(data, grid, goal, scheme, sources) for grid in data.grids]
        values = {name: np.concatenate([part[name] for part in parts]) for name in used}
        rows = np.concatenate([grid.row[grid.row >= 0] for grid in data.grids])
    else:
        scheme = "given"
        values, rows = {name: table.columns[name] for name in used}, np.arange(len(table))
    complete = np.all([np.isfinite(column) for column in values.values()], axis=0)
    if scheme == "given":
        reason = f"were dropped for {goal.settings.label}: a value is missing"
        data.dropped.add(rows[mask & ~complete], reason)
    keep = complete & mask[rows]
    if keep.sum() < MIN_ROWS:
        raise InputError(
            f"Too few rows for {goal.settings.label}: {keep.sum()} can be used and at least "
            f"{MIN_ROWS} are needed. Add data, or check 'where' and the derivative scheme."
        )
    rows = rows[keep]
    named: dict[str, Any] = {name: column[keep] for name, column in values.items()} | data.constants
    design = np.empty((len(rows), len(goal.terms)))
    for at, term in enumerate(goal.terms):
        with np.errstate(all="ignore"):
            design[:, at] = term.evaluate(named)
        _require_finite(data, term, design[:, at], rows)
    read = [
        name
        for name, (_, orders) in sources.items()
        if not any(orders) and name not in goal.target.symbols
    ]
    measured = (
        data.noise_variances(read) if goal.settings.refine and not data.names.discrete else {}
    )
    return Problem(
        (goal,),
        goal.terms,
        PointRows(goal.terms, design, named, tuple(sources), measured),
        scheme,
        rows,
    )


def build_problems(data: Dataset, goals: Sequence[Goal]) -> list[Problem]:
    problems = []
    shared: dict[tuple[object, ...], list[Goal]] = {}
    for goal in goals:
        settings, sources = goal.settings, data.sources(goal)
        _, orders = sources[goal.target.symbols[0]]
        if (
            settings.derivative.scheme in ("auto", "weak")
            and any(orders)
            and not data.names.discrete
        ):
            key = (
                settings.derivative.scheme,
                settings.where,
                settings.basis,
                settings.implicit,
                orders,
            )
            shared.setdefault(key, []).append(goal)
        else:
            problems.append(_pointwise(data, goal))
    for group in shared.values():
        terms = tuple(dict.fromkeys(term for goal in group for term in goal.terms))
        sources = {name: source for goal in group for name, source in data.sources(goal).items()}
        rows = _weak(data, group, terms, sources)
        if rows is not None:
            problems.append(Problem(tuple(group), terms, rows, "weak", None))
        elif group[0].settings.derivative.scheme == "auto":
            problems += [_pointwise(data, goal) for goal in group]
        else:
            raise InputError(
                f"Too few rows for {group[0].settings.label}: fewer than {MIN_ROWS} weak windows "
                "fit the data. Add data, widen 'where', or use derivative: auto."
            )
    return problems


def problem_of_each(data: Dataset, goals: Sequence[Goal]) -> list[Problem]:
    """In the order of the `goals`, which may share one."""
    found = {id(goal): one for one in build_problems(data, goals) for goal in one.goals}
    return [found[id(goal)] for goal in goals]
