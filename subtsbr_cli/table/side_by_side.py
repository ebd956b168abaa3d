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
from subtsbr_cli.table.sheet import Sheet, lone_column
from subtsbr_cli.table.times import holds_stamps
from subtsbr_cli.table.vocabulary import is_pattern, matcher

_NUMBER = re.compile(r"(?:(?<![^\W_])[-−])?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Part:
    """A sheet's rows, read with one entry of each list in `variables.columns`."""

    sheet: Sheet
    places: Mapping[str, tuple[Sheet, int]]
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


def _lists(sheet: Sheet, settings: TableSettings) -> dict[str, list[int]]:
    variables, lists = settings.variables, dict[str, list[int]]()
    taken = claimed_headers(variables)
    exact = {header: at for at, header in enumerate(sheet.headers)}
    unique = len(exact) == len(sheet.headers)
    patterns = {}
    for name, asked in variables.columns.items():
        if isinstance(asked, tuple):
            lists[name] = []
            for one in asked:
                column = exact.get(one) if unique and isinstance(one, str) else None
                if column is None:
                    column = find_column(sheet, one, f"variables.columns.{name}", set())
                if column is None:
                    raise missing_column(sheet, name, str(one), "Correct variables.columns.")
                lists[name].append(column)
        elif is_pattern(asked) and find_column(sheet, asked, "variables.columns", taken) is None:
            patterns[name] = str(asked)
    if patterns:
        singles = match_variables(sheet, settings, {*lists, *patterns, *supplied(settings)})
        labels = (find_column(sheet, one, "data.run", taken) for one in settings.data.run)
        used = {*singles.values(), *labels, *(at for one in lists.values() for at in one)}
        free = [at for at in range(len(sheet.cells)) if at not in used and at != sheet.blocks]
        # The more exact pattern chooses first, and "*" takes what is left.
        for name in sorted(patterns, key=lambda name: -len(patterns[name])):
            fits = matcher(patterns[name])
            found = [at for at in free if fits(sheet.headers[at]) and _is_data(sheet, at)]
            if not found:
                raise missing_column(sheet, name, patterns[name], "Correct variables.columns.")
            lists[name], free = found, sorted(set(free) - set(found))
    return {name: lists[name] for name in variables.columns if name in lists}


def _is_data(sheet: Sheet, column: int) -> bool:
    """Neither empty nor text."""
    cells = sheet.cells[column]
    if cells.dtype != object or holds_stamps(cells):
        return bool((cells == cells).any())
    return not read_numbers(sheet, column).mostly_text and bool((cells == cells).any())


def supplied(settings: TableSettings) -> set[str]:
    """The variables whose values come from `data.step` or from the headers."""
    time = settings.variables.time if settings.data.step else None
    return {name for name in (time, settings.data.across) if name}


def _across(sheet: Sheet, name: str, column: int) -> tuple[Sheet, int]:
    header = sheet.headers[column]
    value = np.array(header, object) if kind(header) is Kind.STAMP else header_number(header)
    if value is None:
        raise InputError(
            f"{sheet.name}: data.across takes '{name}' from the headers, but column {column + 1} "
            f"is headed {shown(header)}. Leave that column out, or put one number in its header. "
            "If the headers were not found, set data.header: true."
        )
    return lone_column(sheet, "the headers", np.broadcast_to(value, len(sheet.line)))


def split_parts(sheet: Sheet, settings: TableSettings) -> list[Part]:
    names, across = settings.variables.names, settings.data.across
    lists = {names.canonical(name): one for name, one in _lists(sheet, settings).items()}
    if across and not (lists and across in (*names.axes, *names.measured)):
        raise InputError(
            "data.across: name a declared variable, and give another a list or a pattern in "
            "variables.columns, as in across: x with columns: {u: '*'}."
        )
    singles = match_variables(sheet, settings, {*lists, *supplied(settings)})
    shared = {name: (sheet, column) for name, column in singles.items()}
    if not lists:
        return [Part(sheet, shared)]
    if len({len(columns) for columns in lists.values()}) > 1:
        counts = listing(f"{len(columns)} for {name}" for name, columns in lists.items())
        raise InputError(
            f"{sheet.name}: variables.columns gives unequal numbers of columns: {counts}. Give "
            "each one column for every run, or a single column that all runs share."
        )
    leading = next((name for name in names.measured if name in lists), next(iter(lists)))
    titles = [sheet.title(column) for column in lists[leading]]
    if len(set(titles)) < len(titles):
        titles = [f"column {column + 1}" for column in lists[leading]]
    joined = across in names.axes
    parts = []
    for entry, title in enumerate(titles):
        places = shared | {name: (sheet, columns[entry]) for name, columns in lists.items()}
        if across:
            places[across] = _across(sheet, across, lists[leading][entry])
        parts.append(Part(sheet, places, tuple(lists), title * (not joined), joined and entry > 0))
    return parts
