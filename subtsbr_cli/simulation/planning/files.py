"""Reads inputs, initial states and test data in the way that the result's own data were read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.config.values import one_or_many
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation.request import COLUMNS_KEY, Argument, InMemory
from subtsbr_cli.simulation.signals import Observed, short_label
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.sources import data_paths, read_contents
from subtsbr_cli.table.table import Table

# Scattered points would give a grid with more empty cells than this for each full one.
MAX_SPARSITY = 10
_NOT_DIALECT = ("path", "run", "where")


def stored_section(result: Findings, key: str) -> Mapping[str, Any]:
    """A section of the config that the result came from."""
    section = result.settings.get(key)
    return section if isinstance(section, dict) else {}


@dataclass(frozen=True)
class _Convention:
    """One way to read a file: the `data` and `variables.columns` settings."""

    dialect: Mapping[str, Any]
    columns: Mapping[str, Any]
    timed: bool


def _conventions(result: Findings) -> list[_Convention]:
    """The result's own first, then ever plainer ones."""
    data = stored_section(result, "data")
    columns = stored_section(result, "variables").get("columns") or {}
    dialect = {key: value for key, value in data.items() if key not in _NOT_DIALECT}
    pairs = [(dialect, columns), ({}, columns)]
    # A position matches any file, so it counts only where the names themselves are absent.
    by_position = any(
        isinstance(column, int) for given in columns.values() for column in one_or_many(given)
    )
    pairs.insert(0 if by_position else len(pairs), ({}, {}))
    conventions: list[_Convention] = []
    for (style, mapping), timed in product(pairs, (True, False)):
        convention = _Convention(style, mapping, timed)
        if convention not in conventions:
            conventions.append(convention)
    return conventions


class _File:
    """One file or DataFrame, read once and then interpreted in several ways."""

    def __init__(
        self, result: Findings, overrides: Mapping[str, Any], file: Argument, columns: list[str]
    ) -> None:
        self._result, self._name = result, str(file)
        self._overrides = {key: overrides[key] for key in overrides if key.startswith("data.")}
        self._headers = {
            key.removeprefix(COLUMNS_KEY): header
            for key, header in overrides.items()
            if key.startswith(COLUMNS_KEY)
        }
        plain = self._settings(_Convention({}, {}, timed=True), columns)
        self._frame = file.frame if isinstance(file, InMemory) else None
        self._contents = read_contents(plain) if self._frame is None else None
        self.paths = data_paths(plain) if self._frame is None else ()
        self.errors: list[InputError] = []

    def _settings(
        self, convention: _Convention, wanted: Sequence[str], run: Sequence[Any] = ()
    ) -> TableSettings:
        """Every wanted column is read as a state, so that none implies another."""
        declared, columns = self._result.variables, {**convention.columns, **self._headers}
        read = [*wanted, declared.time] if convention.timed else wanted
        variables: dict[str, Any] = {
            "states": list(wanted),
            "constants": declared.constants,
            "columns": {name: columns[name] for name in read if name in columns},
        }
        data = {**convention.dialect, "path": self._name, "run": list(run)}
        space = [axis for axis in declared.space if axis in wanted]
        if space and len(wanted) > len(space) and {"across", "step"} & data.keys():
            # Both keys treat an axis unlike a state.
            variables |= {"space": space, "states": [name for name in wanted if name not in space]}
        if convention.timed:
            variables["time"] = declared.time
            if declared.time in declared.units:
                # Dates are counted in the unit of time.
                variables["units"] = {declared.time: declared.units[declared.time]}
        else:
            data.pop("step", None)
        return load_config({"data": data, "variables": variables}, self._overrides).table

    def load(
        self, convention: _Convention, wanted: Sequence[str], run: Sequence[Any] = ()
    ) -> Table | None:
        """None if it cannot be read in this way. The reason joins `errors`."""
        try:
            return load_table(self._settings(convention, wanted, run), self._frame, self._contents)
        except InputError as error:
            self.errors.append(error)
            return None

    def load_present(
        self, convention: _Convention, required: list[str], optional: list[str]
    ) -> Table | None:
        """With those `optional` columns that the file has, and split into runs if it has any."""
        wanted = [*required, *optional]
        table = self.load(convention, wanted)
        if table is None and optional:
            if required and self.load(convention, required) is None:
                return None
            present = [name for name in optional if self.load(convention, [*required, name])]
            wanted = [*required, *present]
            if set(wanted) - set(self._result.variables.space):
                table = self.load(convention, wanted)
        return table and (self._load_runs(convention, wanted) or table)

    def _load_runs(self, convention: _Convention, wanted: list[str]) -> Table | None:
        """By the result's own run columns, or else by one called `run`."""
        stored = stored_section(self._result, "data").get("run") or []
        by_position = any(isinstance(column, int) for column in stored)
        table = None
        if stored and (convention.columns or not by_position):
            table = self.load(convention, wanted, stored)
        return table or self.load(convention, wanted, ["run"])


@dataclass
class Files:
    """Reads files for one result, and remembers which it read and what it noticed."""

    result: Findings
    overrides: Mapping[str, Any]
    paths: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def table(self, file: Argument, required: list[str], optional: list[str]) -> Table:
        """All of `required`, any of `optional` but at least one column, and any axes."""
        optional = [*optional, *self.result.variables.space]
        source = _File(self.result, self.overrides, file, [*required, *optional])
        self.paths += source.paths
        for convention in _conventions(self.result):
            if table := source.load_present(convention, required, optional):
                self.warnings += [notice.message for notice in table.notices]
                return table
        # The first attempt asks for the optional columns too, so the second says more.
        cause = source.errors[1 if required and optional else 0]
        raise InputError(f"{cause} Here, such a setting is given as --set KEY=VALUE.")

    def runs(self, file: Argument, required: list[str], optional: list[str]) -> list[Observed]:
        """The file's runs, each on the grid of those axes that have a column."""
        table, names = self.table(file, required, optional), self.result.variables.names
        order, runs = np.argsort(table.run, kind="stable"), []
        for rows in np.split(order, np.flatnonzero(np.diff(table.run[order])) + 1):
            columns = {name: column[rows] for name, column in table.columns.items()}
            if names.discrete and len(rows) > 1:
                # A map's rows are its steps, unless they have times of their own.
                columns.setdefault(names.time, np.arange(float(len(rows))))
            label = short_label(table.run_labels[table.run[rows[0]]])
            runs.append(_gridded(str(file), label, columns, names.axes))
        return runs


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
