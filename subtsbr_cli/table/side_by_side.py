"""Columns that lie side by side: runs, wells, or the positions of a field."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, listing, shown
from subtsbr_cli.table.cells import Kind, kind
from subtsbr_cli.table.matching import claimed_headers, find_column, match_variables, missing_column
from subtsbr_cli.table.numbers import read_numbers
from subtsbr_cli.table.sheet import Place, Sheet, lone_column
from subtsbr_cli.table.times import holds_stamps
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


def _listed_columns(sheet: Sheet, name: str, entries: tuple[str | int, ...]) -> list[int]:
    # A list may have thousands of entries, and `find_column` scans every header for each.
    exact: dict[str | int, int] = {header: column for column, header in enumerate(sheet.headers)}
    if len(exact) < len(sheet.headers):
        exact = {}
    columns = []
    for entry in entries:
        column = exact.get(entry)
        if column is None:
            column = find_column(sheet, entry, f"variables.columns.{name}", set())
        if column is None:
            raise missing_column(sheet, name, str(entry), "Correct variables.columns.")
        columns.append(column)
    return columns


def _pattern_columns(
    sheet: Sheet, settings: TableSettings, patterns: dict[str, str], lists: dict[str, list[int]]
) -> dict[str, list[int]]:
    """What each pattern matches, among the columns of data that have no other use."""
    taken = claimed_headers(settings.variables)
    singles = match_variables(sheet, settings, {*lists, *patterns, *_supplied(settings)})
    labels = [find_column(sheet, key, "data.run", taken) for key in settings.data.run]
    used = {sheet.blocks, *singles.values(), *labels}.union(*lists.values())
    matches = {}
    # The more exact pattern chooses first, and "*" takes what is left.
    for name in sorted(patterns, key=lambda name: -len(patterns[name])):
        fits = matcher(patterns[name])
        matches[name] = [
            column
            for column, header in enumerate(sheet.headers)
            if column not in used and fits(header) and _is_data(sheet, column)
        ]
        if not matches[name]:
            raise missing_column(sheet, name, patterns[name], "Correct variables.columns.")
        used.update(matches[name])
    return matches


def _lists(sheet: Sheet, settings: TableSettings) -> dict[str, list[int]]:
    """The columns of each variable that has a list or a pattern in `variables.columns`."""
    variables = settings.variables
    taken = claimed_headers(variables)
    lists, patterns = {}, {}
    for name, asked in variables.columns.items():
        if isinstance(asked, tuple):
            lists[name] = _listed_columns(sheet, name, asked)
        elif is_pattern(asked) and find_column(sheet, asked, "variables.columns", taken) is None:
            patterns[name] = str(asked)
    if patterns:
        lists |= _pattern_columns(sheet, settings, patterns, lists)
    return {
        variables.names.canonical(name): lists[name] for name in variables.columns if name in lists
    }


def _is_data(sheet: Sheet, column: int) -> bool:
    """Neither empty nor text."""
    cells = sheet.cells[column]
    if not (cells == cells).any():
        return False
    return holds_stamps(cells) or not read_numbers(sheet, column).mostly_text


def _supplied(settings: TableSettings) -> set[str]:
    """The variables whose values come from `data.step` or from the headers."""
    time = settings.variables.time if settings.data.step else None
    return {name for name in (time, settings.data.across) if name}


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
    names, across = settings.variables.names, settings.data.across
    lists = _lists(sheet, settings)
    if across and not (lists and across in (*names.axes, *names.measured)):
        raise InputError(
            "data.across: name a declared variable, and give another a list or a pattern in "
            "variables.columns, as in across: x with columns: {u: '*'}."
        )
    singles = match_variables(sheet, settings, {*lists, *_supplied(settings)})
    shared = {name: (sheet, column) for name, column in singles.items()}
    if not lists:
        return [SheetPart(sheet, shared)]
    return _entry_parts(sheet, settings, shared, lists)


def _entry_parts(
    sheet: Sheet, settings: TableSettings, shared: dict[str, Place], lists: dict[str, list[int]]
) -> list[SheetPart]:
    names, across = settings.variables.names, settings.data.across
    if len({len(columns) for columns in lists.values()}) > 1:
        counts = listing(f"{len(columns)} for {name}" for name, columns in lists.items())
        raise InputError(
            f"{sheet.name}: variables.columns gives unequal numbers of columns: {counts}. Give "
            "each one column for every run, or a single column that all runs share."
        )
    leading = lists[next(name for name in (*names.measured, *lists) if name in lists)]
    titles = _distinct_titles(sheet, leading)
    parts = []
    for entry, column in enumerate(leading):
        places = shared | {name: (sheet, columns[entry]) for name, columns in lists.items()}
        if across:
            places[across] = _across(sheet, across, column)
        if across in names.axes:
            parts.append(SheetPart(sheet, places, tuple(lists), continues=entry > 0))
        else:
            parts.append(SheetPart(sheet, places, tuple(lists), titles[entry]))
    return parts


def _distinct_titles(sheet: Sheet, columns: list[int]) -> list[str]:
    titles = [sheet.title(column) for column in columns]
    if len(set(titles)) < len(titles):
        return [f"column {column + 1}" for column in columns]
    return titles
