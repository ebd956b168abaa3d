"""Reads inputs, initial states and test data in the way that the result's own data were read."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.config.values import one_or_many
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import rows_by_run
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation.request import COLUMNS_KEY, Argument, InMemory
from subtsbr_cli.simulation.signals import short_label
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.readers.sources import data_paths, read_contents
from subtsbr_cli.table.table import Table

# Scattered points would give a grid with more empty cells than this for each full one.
MAX_SPARSITY = 10
_NOT_DIALECT = ("path", "run", "where")


def stored_section(result: Findings, key: str) -> Mapping[str, Any]:
    """A section of the config that the result came from."""
    section = result.settings.get(key)
    return section if isinstance(section, dict) else {}


class _Convention(NamedTuple):
    """One way to read a file: the `data` and `variables.columns` settings."""

    dialect: Mapping[str, Any]
    columns: Mapping[str, Any]
    timed: bool


def _by_position(columns: Sequence[Any]) -> bool:
    return any(isinstance(column, int) for column in columns)


def _conventions(result: Findings) -> list[_Convention]:
    """The result's own first, then ever plainer ones."""
    data = stored_section(result, "data")
    columns = stored_section(result, "variables").get("columns") or {}
    dialect = {key: value for key, value in data.items() if key not in _NOT_DIALECT}
    pairs = [(dialect, columns), ({}, columns)]
    # A position matches any file, so it counts only where the names themselves are absent.
    by_position = any(_by_position(one_or_many(given)) for given in columns.values())
    pairs.insert(0 if by_position else len(pairs), ({}, {}))
    return [_Convention(style, named, timed) for style, named in pairs for timed in (True, False)]


@dataclass
class Files:
    """Reads files for one result, and remembers which it read and what it noticed."""

    result: Findings
    overrides: Mapping[str, Any]
    paths: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _settings(
        self, file: Argument, convention: _Convention, wanted: list[str], run: Sequence[Any] = ()
    ) -> TableSettings:
        """Every wanted column is read as a state, so that none implies another."""
        declared, columns, overrides = self.result.variables, {**convention.columns}, {}
        for key, value in self.overrides.items():
            if key.startswith(COLUMNS_KEY):
                columns[key.removeprefix(COLUMNS_KEY)] = value
            else:
                overrides[key] = value
        read = [*wanted, declared.time] if convention.timed else wanted
        variables: dict[str, Any] = {
            "states": wanted,
            "constants": declared.constants,
            "columns": {name: columns[name] for name in read if name in columns},
        }
        data = {**convention.dialect, "path": str(file), "run": list(run)}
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
        return load_config({"data": data, "variables": variables}, overrides).table

    def _load_present(
        self, load: Callable[..., Table | None], required: list[str], optional: list[str]
    ) -> Table | None:
        """With those `optional` columns that the file has."""
        table = load([*required, *optional])
        if table is None and optional and (not required or load(required)):
            wanted = required + [name for name in optional if load([*required, name])]
            if set(wanted) - set(self.result.variables.space):
                return load(wanted)
        return table

    def _run_columns(self, convention: _Convention) -> list[list[Any]]:
        """What may tell runs apart: the result's own columns, or else one called `run`."""
        stored = stored_section(self.result, "data").get("run")
        if stored and (convention.columns or not _by_position(stored)):
            return [stored, ["run"]]
        return [["run"]]

    def table(self, file: Argument, required: list[str], optional: list[str]) -> Table:
        """All of `required`, any of `optional` but at least one column, and any axes."""
        optional, errors = [*optional, *self.result.variables.space], []
        plain = self._settings(file, _Convention({}, {}, timed=True), [*required, *optional])
        frame = file.frame if isinstance(file, InMemory) else None
        # The file is read once, and then interpreted in several ways.
        contents = read_contents(plain) if frame is None else None
        self.paths += data_paths(plain) if frame is None else ()

        def load(convention: _Convention, *columns: Any) -> Table | None:
            try:
                return load_table(self._settings(file, convention, *columns), frame, contents)
            except InputError as error:
                errors.append(error)
                return None

        for convention in _conventions(self.result):
            if whole := self._load_present(partial(load, convention), required, optional):
                wanted = [name for name in (*required, *optional) if name in whole.columns]
                splits = (load(convention, wanted, run) for run in self._run_columns(convention))
                table = next(filter(None, splits), whole)
                self.warnings += [notice.message for notice in table.notices]
                return table
        # The first attempt asks for the optional columns too, so the second says more.
        cause = errors[1 if required and optional else 0]
        raise InputError(f"{cause} Here, such a setting is given as --set KEY=VALUE.")

    def runs(self, file: Argument, required: list[str], optional: list[str]) -> list[RunData]:
        table, names, runs = self.table(file, required, optional), self.result.variables.names, []
        for rows in filter(len, rows_by_run(table, np.arange(len(table)))):
            columns = {name: column[rows] for name, column in table.columns.items()}
            if names.discrete:
                # A map's rows are its steps, unless they have times of their own.
                columns.setdefault(names.time, np.arange(float(len(rows))))
            axes = {axis: columns.pop(axis, np.zeros(len(rows))) for axis in names.axes}
            label = short_label(table.run_labels[table.run[rows[0]]])
            runs.append(_gridded(str(file), label, axes, columns))
        return runs


def _gridded(path: str, label: str, axes: dict[str, Floats], columns: dict[str, Floats]) -> RunData:
    """From the coordinates and the values of each row."""
    placed = np.isfinite(list(axes.values())).all(axis=0)
    lines = {axis: np.unique(column[placed]) for axis, column in axes.items()}
    cells = tuple(lines[axis].searchsorted(column[placed]) for axis, column in axes.items())
    shape = [len(line) for line in lines.values()]
    if not placed.any() or len(np.unique(np.ravel_multi_index(cells, shape))) < placed.sum():
        raise InputError(
            f"{path}: each row of a run needs its own {' and '.join(axes)}. Check that column; "
            "if the file holds several runs, name their column with --set data.run=HEADER."
        )
    if math.prod(shape) > MAX_SPARSITY * placed.sum():
        raise InputError(f"{path}: the points lie on no grid. Use the same positions at each time.")
    measured = {name: np.full(shape, np.nan) for name in columns}
    for name, column in columns.items():
        measured[name][cells] = column[placed]
    return RunData(label, lines, measured)
