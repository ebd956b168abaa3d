"""Which column each name in the config refers to."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from subtsbr_cli.config.schema import TableSettings, Variables
from subtsbr_cli.config.values import one_or_many
from subtsbr_cli.errors import InputError, listing, shown, suggest
from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.table.sheet import Places, Sheet, counted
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
    rivals = {other for other in taken if other != header and folded(other) == folded(header)}
    for spelling in (str, tidied, folded):
        if spelling is folded and rivals - set(sheet.headers):
            return None
        matches = [
            column
            for column, name in enumerate(sheet.headers)
            if name and spelling(name) == spelling(header) and name not in rivals
        ]
        if matches:
            _refuse_unequal(sheet, matches, header, key)
            return matches[0]
    return None


def _refuse_unequal(sheet: Sheet, matches: list[int], header: str, key: str) -> None:
    first = sheet.cells[matches[0]]
    if not all(pd.Series(first).equals(pd.Series(sheet.cells[other])) for other in matches[1:]):
        raise InputError(
            f"{sheet.name}: columns {listing(np.add(matches, 1))} all match '{header}', and "
            f"they differ. Choose one by its position in {key}."
        )


def missing_column(sheet: Sheet, name: str, header: str, fix: str) -> InputError:
    asked = shown(header) if header == name else f"{shown(header)} for {shown(name)}"
    headers = [header for header in sheet.headers if header]
    hint = (
        suggest(header, headers)
        if headers
        else f"No header was found above its {counted(len(sheet.headers), 'column')}."
    )
    if left_out := sheet.source.dialect.get("left out"):
        hint += f" Left out: {left_out}."
    return InputError(f"{sheet.name}: there is no column {asked}. {hint} {fix}")


def claimed_headers(variables: Variables) -> set[str]:
    """The headers that the declared variables ask for."""
    names = variables.names
    asked = {**{name: name for name in (*names.axes, *names.measured)}, **variables.columns}
    every = (header for given in asked.values() for header in one_or_many(given))
    return {header for header in every if isinstance(header, str)}


class _Claims:
    """The columns that names have claimed so far. Names that are read `apart` claim none."""

    def __init__(self, sheet: Sheet, variables: Variables, apart: Collection[str]) -> None:
        self.sheet, self.variables, self.apart = sheet, variables, apart
        self.columns: dict[str, int] = {}
        self.taken = claimed_headers(variables)
        if "T" in sheet.headers and any(map(is_time_header, sheet.headers)):
            # Beside a column called Time, T is a temperature and no spelling of t.
            self.taken.add("T")

    def claim(self, name: str, header: str | int, *, required: bool) -> None:
        sheet, names = self.sheet, self.variables.names
        if names.canonical(name) in self.apart:
            return
        column = find_column(sheet, header, f"variables.columns.{name}", self.taken)
        if column is not None and self._may_take(name, column):
            self.columns[names.canonical(name)] = column
        elif required:
            fix = (
                "Map the name to a header or a position in variables.columns, as in "
                f"columns: {{{name}: {min(len(self.columns) + 1, len(sheet.headers))}}}."
            )
            raise missing_column(sheet, name, str(header), fix)

    def _may_take(self, name: str, column: int) -> bool:
        """A column serves a second name only if mapped to it, or headed by that variable."""
        if name in self.variables.columns or column not in self.columns.values():
            return True
        return self.sheet.headers[column] == name and name in self.variables.names.measured

    def claim_derivatives(self) -> None:
        """Those that the config does not mention, but that a header spells."""
        names, headers = self.variables.names, self.sheet.headers
        stems = tuple(f"{name.lower()}_" for name in names.measured if name not in self.apart)
        for header in headers:
            if header.lower().startswith(stems):
                derivative = _derivative_spelt(header, self.variables, headers)
                if derivative and names.canonical(derivative) not in self.columns:
                    self.claim(derivative, header, required=False)


def match_variables(
    sheet: Sheet, settings: TableSettings, apart: Collection[str]
) -> dict[str, int]:
    """The column of each variable and derivative that has one, but for those read `apart`."""
    variables, names = settings.variables, settings.variables.names
    claims = _Claims(sheet, variables, apart)
    for name, header in variables.columns.items():
        if name not in names.constants and not isinstance(header, tuple):
            claims.claim(name, header, required=True)
    # Exact headers are claimed first, so that no near match takes their column.
    for name in sorted((*names.measured, *names.axes), key=lambda name: name not in sheet.headers):
        if name not in claims.columns:
            claims.claim(name, name, required=name in names.measured)
    claims.claim_derivatives()
    # With no column of derivatives, they must be estimated along the axes.
    if claims.columns.keys() <= set(names.declared):
        for name in _required_axes(settings):
            if name not in claims.columns:
                claims.claim(name, name, required=True)
    return claims.columns


def _required_axes(settings: TableSettings) -> tuple[str, ...]:
    names = settings.variables.names
    # A saved config spells out the default `time: t`, even for a law that has no time in it.
    timeless = settings.algebraic and names.time == "t"
    if "time" in settings.variables.model_fields_set and not timeless:
        return (names.time, *names.space)
    return names.space


def _derivative_spelt(header: str, variables: Variables, headers: tuple[str, ...]) -> str | None:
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


def other_places(
    sheets: list[Sheet], header: str | int, key: str, settings: TableSettings
) -> Places:
    """A column that is not a variable's."""
    places = []
    for sheet in sheets:
        column = find_column(sheet, header, key, claimed_headers(settings.variables))
        if column is None:
            quoting = "" if key == "data.run" else " Put text in 'quotes', a header in `backticks`."
            raise missing_column(sheet, str(header), str(header), f"Correct {key}.{quoting}")
        places.append((sheet, column))
    return places
