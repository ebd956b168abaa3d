"""Which column each name in the config refers to."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.config.schema import TableSettings, Variables
from subtsbr_cli.config.values import one_or_many
from subtsbr_cli.errors import InputError, listing, shown, suggest
from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.table.sheet import Sheet, counted
from subtsbr_cli.table.vocabulary import folded, is_time_header, tidied


def find_column(sheet: Sheet, header: str | int, key: str, taken: set[str]) -> int | None:
    """The column for a header or a position, which `key` asks for.

    Another letter case will do, unless `taken`, the headers that other names claim, has it.
    """
    if isinstance(header, int):
        if header > len(sheet.headers):
            raise InputError(
                f"{sheet.name}: {key} asks for column {header}, but there are only "
                f"{counted(len(sheet.headers), 'column')}. Check the position and data.delimiter."
            )
        return header - 1
    # A list may have thousands of entries, and these scans are far quicker than those below.
    if sheet.headers.count(header) == 1:
        return sheet.headers.index(header)
    rivals = {other for other in taken - {header} if folded(other) == folded(header)}
    named = {column: name for column, name in enumerate(sheet.headers) if name not in {"", *rivals}}
    for spelling in (str, tidied, folded) if rivals <= set(sheet.headers) else (str, tidied):
        matches = [column for column, name in named.items() if spelling(name) == spelling(header)]
        if not matches:
            continue
        first, *others = (pd.Series(sheet.cells[column]) for column in matches)
        if all(map(first.equals, others)):
            return matches[0]
        raise InputError(
            f"{sheet.name}: columns {listing(np.add(matches, 1))} all match '{header}', and they "
            f"differ. Choose one by its position in {key}."
        )
    return None


def missing_column(sheet: Sheet, name: str, header: str, fix: str) -> InputError:
    asked = shown(header) if header == name else f"{shown(header)} for {shown(name)}"
    headers = [header for header in sheet.headers if header]
    headless = f"No header was found above its {counted(len(sheet.headers), 'column')}."
    hint = suggest(header, headers) if headers else headless
    if left_out := sheet.source.dialect.get("left out"):
        hint += f" Left out: {left_out}."
    return InputError(f"{sheet.name}: there is no column {asked}. {hint} {fix}")


def claimed_headers(variables: Variables) -> set[str]:
    """The headers that the declared variables ask for."""
    names = variables.names
    asked = {**{name: name for name in (*names.axes, *names.measured)}, **variables.columns}
    every = (header for given in asked.values() for header in one_or_many(given))
    return {header for header in every if isinstance(header, str)}


def _claims(sheet: Sheet, variables: Variables, apart: Collection[str]) -> list[tuple[str, Any]]:
    """Each name that may have a column, and the header that it asks for, in order of priority."""
    names, headers = variables.names, sheet.headers
    mapped = [pair for pair in variables.columns.items() if pair[0] not in names.constants]
    # Exact headers are claimed first, so that no near match takes their column.
    declared = sorted((*names.measured, *names.axes), key=lambda name: name not in headers)
    stems = tuple(f"{name.lower()}_" for name in names.measured if name not in apart)
    derivatives = [
        (name, header)
        for header in headers
        if header.lower().startswith(stems) and (name := _derivative(header, variables, headers))
    ]
    return [*mapped, *zip(declared, declared, strict=True), *derivatives]


def match_variables(
    sheet: Sheet, settings: TableSettings, apart: Collection[str]
) -> dict[str, int]:
    """The column of each variable and derivative that has one, but for those read `apart`."""
    variables, names = settings.variables, settings.variables.names
    taken = claimed_headers(variables)
    if "T" in sheet.headers and any(map(is_time_header, sheet.headers)):
        # Beside a column called Time, T is a temperature and no spelling of t.
        taken.add("T")
    # A column serves a second name only if mapped to it, or headed by that variable.
    sharing = {*variables.columns, *set(names.measured).intersection(sheet.headers)}
    columns: dict[str, int] = {}
    for name, header in _claims(sheet, variables, apart):
        if names.canonical(name) not in (*apart, *columns):
            column = find_column(sheet, header, f"variables.columns.{name}", taken)
            if column is not None and (name in sharing or column not in columns.values()):
                columns[names.canonical(name)] = column
            elif name in (*variables.columns, *names.measured):
                raise _unmatched(sheet, name, header, len(columns))
    # With no column of derivatives, they must be estimated along the axes.
    for name in _required_axes(settings):
        if name not in (*apart, *columns) and columns.keys() <= set(names.declared):
            raise _unmatched(sheet, name, name, len(columns))
    return columns


def _unmatched(sheet: Sheet, name: str, header: str | int, matched: int) -> InputError:
    example = f"columns: {{{name}: {min(matched + 1, len(sheet.headers))}}}"
    fix = f"Map the name to a header or a position in variables.columns, as in {example}."
    return missing_column(sheet, name, str(header), fix)


def _required_axes(settings: TableSettings) -> tuple[str, ...]:
    names = settings.variables.names
    # A saved config spells out the default `time: t`, even for a law that has no time in it.
    timeless = settings.algebraic and names.time == "t"
    timed = "time" in settings.variables.model_fields_set and not timeless
    return (names.time, *names.space) if timed else names.space


def _derivative(header: str, variables: Variables, headers: tuple[str, ...]) -> str | None:
    """The derivative that `header` names, as in x_t, or X_T in a file of capitals."""
    names = variables.names
    spellings = [header]
    for variable in names.measured:
        stem, suffix = header[: len(variable)], header[len(variable) :]
        rivals = [name for name in names.declared if name.lower() == variable.lower()]
        if stem.lower() == variable.lower() and variable not in headers and len(rivals) == 1:
            spellings += [variable + suffix, variable + suffix.lower()]
    for name in spellings:
        parts = names.try_split(name)
        if parts and 0 < max(parts[1]) <= MAX_DERIVATIVE_ORDER:
            return name
    return None


def other_column(sheet: Sheet, header: str | int, key: str, settings: TableSettings) -> int:
    """A column that is not a variable's."""
    column = find_column(sheet, header, key, claimed_headers(settings.variables))
    if column is None:
        quoting = "" if key == "data.run" else " Put text in 'quotes', a header in `backticks`."
        raise missing_column(sheet, str(header), str(header), f"Correct {key}.{quoting}")
    return column
