"""Columns that lie side by side: runs, wells, or the positions of a field."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subtsbr_cli.config.schema import TableSettings, Variables
from subtsbr_cli.errors import InputError, listing, shown
from subtsbr_cli.table.dates.seconds import holds_stamps
from subtsbr_cli.table.layouts.matching import (
    claimed_headers,
    find_column,
    match_variables,
    missing_column,
)
from subtsbr_cli.table.parsing.cells import Kind, kind
from subtsbr_cli.table.parsing.numbers import read_numbers
from subtsbr_cli.table.sheet import Place, Sheet, lone_column
from subtsbr_cli.table.vocabulary import is_pattern, matcher

_NUMBER = re.compile(r"(?:(?<![^\W_])[-−])?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class SheetPart:
    """A sheet's rows, read with one entry of each list in `variables.columns`."""

    sheet: Sheet
    places: Mapping[str, Place]
    """The column of each variable."""
    listed: tuple[str, ...] = ()
    """The variables that have a list."""
    label: str = ""
    """What this entry's run is called. Empty if the entries make one run together."""
    continues: bool = False
    """Whether it adds to the runs of the part before."""


def header_number(header: str) -> float | None:
    """The one number in a header such as `0.5`, `x=0.5 mm` or `25 uM`."""
    numbers = _NUMBER.findall(re.sub(r"[(\[][^\d()\[\]]+[^()\[\]]*[)\]]$|\^-?\d", "", header))
    return float(numbers[0].replace(",", ".").replace("−", "-")) if len(numbers) == 1 else None


def _listed_column(sheet: Sheet, name: str, entry: str | int) -> int:
    column = find_column(sheet, entry, f"variables.columns.{name}", set())
    if column is None:
        raise missing_column(sheet, name, str(entry), "Correct variables.columns.")
    return column


def _side_by_side(sheet: Sheet, variables: Variables) -> dict[str, Any]:
    """The entries of `variables.columns` that are lists, or patterns that no header equals."""
    taken = claimed_headers(variables)
    return {
        name: asked
        for name, asked in variables.columns.items()
        if isinstance(asked, tuple)
        or (is_pattern(asked) and find_column(sheet, asked, "variables.columns", taken) is None)
    }


def _lists(
    sheet: Sheet, settings: TableSettings, asked: dict[str, Any], singles: Iterable[int]
) -> dict[str, list[int]]:
    """The columns for each list or pattern. A pattern takes only data that has no other use."""
    taken = claimed_headers(settings.variables)
    patterns = {name: pattern for name, pattern in asked.items() if isinstance(pattern, str)}
    lists: dict[str, list[int]] = {
        name: [] if name in patterns else [_listed_column(sheet, name, entry) for entry in entries]
        for name, entries in asked.items()
    }
    # The more exact pattern chooses first, and "*" takes what is left.
    for name in sorted(patterns, key=lambda name: -len(patterns[name])):
        labels = [find_column(sheet, key, "data.run", taken) for key in settings.data.run]
        used = {sheet.blocks, *singles, *labels}.union(*lists.values())
        lists[name] = _matching(sheet, patterns[name], used)
        if not lists[name]:
            raise missing_column(sheet, name, patterns[name], "Correct variables.columns.")
    return {settings.variables.names.canonical(name): lists[name] for name in lists}


def _matching(sheet: Sheet, pattern: str, used: set[int | None]) -> list[int]:
    """The columns headed like `pattern` that are not `used`, empty or text."""
    fits, columns = matcher(pattern), []
    for column, (header, cells) in enumerate(zip(sheet.headers, sheet.cells, strict=True)):
        free = column not in used and fits(header) and (cells == cells).any()
        if free and (holds_stamps(cells) or not read_numbers(sheet, column).mostly_text):
            columns.append(column)
    return columns


def _across(sheet: Sheet, name: str, column: int) -> Place:
    header = sheet.headers[column]
    value = np.array(header, object) if kind(header) is Kind.STAMP else header_number(header)
    if value is None:
        raise InputError(
            f"{sheet.name}: data.across takes '{name}' from the headers, but column {column + 1} "
            f"is headed {shown(header)}. Leave that column out, or put one number in its header. "
            "If the headers were not found, set data.header: true."
        )
    return lone_column(sheet, "the headers", np.broadcast_to(value, len(sheet.line)))


def split_parts(sheet: Sheet, settings: TableSettings) -> list[SheetPart]:
    """A part for each entry of the lists in `variables.columns`, or one if there are none."""
    variables, names, data = settings.variables, settings.variables.names, settings.data
    asked = _side_by_side(sheet, variables)
    if data.across and not (asked and data.across in (*names.axes, *names.measured)):
        raise InputError(
            "data.across: name a declared variable, and give another a list or a pattern in "
            "variables.columns, as in across: x with columns: {u: '*'}."
        )
    supplied = filter(None, (variables.time if data.step else None, data.across))
    singles = match_variables(sheet, settings, {*map(names.canonical, asked), *supplied})
    shared = {name: (sheet, column) for name, column in singles.items()}
    if not asked:
        return [SheetPart(sheet, shared)]
    lists = _lists(sheet, settings, asked, singles.values())
    return list(_entry_parts(sheet, settings, shared, lists))


def _entry_parts(
    sheet: Sheet, settings: TableSettings, shared: dict[str, Place], lists: dict[str, list[int]]
) -> Iterator[SheetPart]:
    names, across = settings.variables.names, settings.data.across
    if len({len(columns) for columns in lists.values()}) > 1:
        counts = listing(f"{len(columns)} for {name}" for name, columns in lists.items())
        raise InputError(
            f"{sheet.name}: variables.columns gives unequal numbers of columns: {counts}. Give "
            "each one column for every run, or a single column that all runs share."
        )
    leading = lists[next(name for name in (*names.measured, *lists) if name in lists)]
    distinct = len(set(map(sheet.title, leading))) == len(leading)
    for entry, column in enumerate(leading):
        places = shared | {name: (sheet, columns[entry]) for name, columns in lists.items()}
        if across:
            places[across] = _across(sheet, across, column)
        if across in names.axes:
            yield SheetPart(sheet, places, tuple(lists), continues=entry > 0)
        else:
            title = sheet.title(column) if distinct else f"column {column + 1}"
            yield SheetPart(sheet, places, tuple(lists), title)
