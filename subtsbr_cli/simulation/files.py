"""Reads inputs, initial states and test data in the way that the result's own data were read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.config.values import one_or_many
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation.observed import Observed, short_label
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.sources import data_paths, read_contents
from subtsbr_cli.table.table import Table

# Scattered points would give a grid with more empty cells than this for each full one.
MAX_SPARSITY = 10
COLUMNS_KEY = "variables.columns."
_NOT_DIALECT = ("path", "run", "where")


def _section(result: Findings, key: str) -> Mapping[str, Any]:
    section = result.settings.get(key)
    return section if isinstance(section, dict) else {}


@dataclass(frozen=True)
class _Reading:
    """One way to read a file: the `data` and `variables.columns` settings."""

    data: Mapping[str, Any]
    columns: Mapping[str, Any]
    timed: bool


@dataclass
class Files:
    """Reads files for one result, and remembers which it read and what it noticed."""

    result: Findings
    overrides: Mapping[str, Any]
    paths: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _readings(self, path: str) -> list[_Reading]:
        """The result's own way first, then ever plainer ones."""
        data = _section(self.result, "data")
        columns = _section(self.result, "variables").get("columns") or {}
        dialect = {key: value for key, value in data.items() if key not in _NOT_DIALECT}
        own = [(dialect, columns), ({}, columns)]
        # A position matches any file, so it counts only where the names themselves are absent.
        by_position = any(
            isinstance(column, int) for given in columns.values() for column in one_or_many(given)
        )
        readings: list[_Reading] = []
        for style, mapping in [({}, {}), *own] if by_position else [*own, ({}, {})]:
            for timed in (True, False):
                reading = _Reading({**style, "path": path}, mapping, timed)
                readings += [reading] if reading not in readings else []
        return readings

    def _settings(
        self, reading: _Reading, wanted: Sequence[str], run: Sequence[Any] = ()
    ) -> TableSettings:
        """Every wanted column is read as a state, so that none implies another."""
        declared = self.result.variables
        columns = dict(reading.columns) | {
            key.removeprefix(COLUMNS_KEY): value
            for key, value in self.overrides.items()
            if key.startswith(COLUMNS_KEY)
        }
        read = [*wanted, declared.time] if reading.timed else wanted
        variables: dict[str, Any] = {
            "states": list(wanted),
            "constants": declared.constants,
            "columns": {name: columns[name] for name in read if name in columns},
        }
        data = {**reading.data, "run": list(run)}
        space = [axis for axis in declared.space if axis in wanted]
        if space and len(wanted) > len(space) and {"across", "step"} & data.keys():
            # Both keys treat an axis unlike a state.
            variables |= {"space": space, "states": [one for one in wanted if one not in space]}
        if not reading.timed:
            data.pop("step", None)
        else:
            # Dates are counted in the unit of time.
            units = {name: unit for name, unit in declared.units.items() if name == declared.time}
            variables |= {"time": declared.time, "units": units}
        return load_config(
            {"data": data, "variables": variables},
            {key: value for key, value in self.overrides.items() if key.startswith("data.")},
        ).table

    def table(self, path: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """All of `required`, any of `optional` but at least one column, and any axes."""
        space = self.result.variables.space
        everything = [*required, *optional, *space]
        plain = self._settings(_Reading({"path": path}, {}, timed=True), everything)
        contents = read_contents(plain)
        self.paths += data_paths(plain)
        errors: list[InputError] = []

        def attempt(reading: _Reading, wanted: list[str], run: Sequence[Any] = ()) -> Table | None:
            try:
                return load_table(self._settings(reading, wanted, run), contents=contents)
            except InputError as error:
                errors.append(error)
                return None

        for reading in self._readings(path):
            wanted, table = everything, attempt(reading, everything)
            if table is None and everything != required:
                if required and attempt(reading, [*required]) is None:
                    continue
                others = everything[len(required) :]
                wanted = [*required, *(n for n in others if attempt(reading, [*required, n]))]
                table = attempt(reading, wanted) if set(wanted) - set(space) else None
            if table is not None:
                run = _section(self.result, "data").get("run") or []
                if any(isinstance(column, int) for column in run) and not reading.columns:
                    run = []
                splits = (attempt(reading, wanted, keys) for keys in (run, ["run"]) if keys)
                table = next(filter(None, splits), table)
                self.warnings += [notice.message for notice in table.notices]
                return table
        cause = errors[1 if required and everything != required else 0]
        raise InputError(f"{cause} Here, such a setting is given as --set KEY=VALUE.")

    def runs(
        self, path: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> list[Observed]:
        """The file's runs, each on the grid of those axes that have a column."""
        table = self.table(path, required, optional)
        axes, stepped = self.result.variables.names.axes, self.result.variables.discrete
        order = np.argsort(table.run, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(table.run[order])) + 1)
        return [
            _gridded(
                path,
                short_label(table.run_labels[table.run[rows[0]]]),
                # A map's rows are its steps, unless they have times of their own.
                ({axes[0]: np.arange(float(len(rows)))} if stepped and len(rows) > 1 else {})
                | {name: column[rows] for name, column in table.columns.items()},
                axes,
            )
            for rows in groups
        ]


def _gridded(path: str, label: str, columns: dict[str, Floats], axes: tuple[str, ...]) -> Observed:
    present = {axis: columns.pop(axis) for axis in axes if axis in columns}
    rows = len(next(iter(columns.values())))
    placed = np.all([np.ones(rows, dtype=bool), *map(np.isfinite, present.values())], axis=0)
    grids: list[Floats | None] = [None] * len(axes)
    places = np.zeros((len(axes), placed.sum()), dtype=int)
    for number, axis in enumerate(axes):
        if axis in present:
            grids[number], places[number] = np.unique(present[axis][placed], return_inverse=True)
    shape = tuple(1 if grid is None else len(grid) for grid in grids)
    cells = np.ravel_multi_index(tuple(places), shape) if placed.any() else places[0]
    if not len(cells) or len(np.unique(cells)) < len(cells):
        raise InputError(
            f"{path}: each row of a run needs its own {' and '.join(axes)}. Check that column; "
            "if the file holds several runs, name their column with --set data.run=HEADER."
        )
    if math.prod(shape) > MAX_SPARSITY * len(cells):
        raise InputError(f"{path}: the points lie on no grid. Use the same positions at each time.")
    values = {name: np.full((shape[0], math.prod(shape[1:])), np.nan) for name in columns}
    for name, column in columns.items():
        values[name].flat[cells] = column[placed]
    return Observed(label, grids[0], tuple(grids[1:]), values)
