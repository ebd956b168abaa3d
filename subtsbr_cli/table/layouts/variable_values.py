"""The values that a name in the config stands for, and the rows that meet a `where` on them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.dates.digit_stamps import DATE_HEADER
from subtsbr_cli.table.dates.seconds import (
    Elapsed,
    holds_stamps,
    read_digits,
    read_seconds,
    time_unit,
)
from subtsbr_cli.table.layouts.matching import other_column
from subtsbr_cli.table.layouts.run_labels import read_labels
from subtsbr_cli.table.parsing.numbers import read_numbers, unreadable_notice
from subtsbr_cli.table.readers.dataframe import frame_sheet
from subtsbr_cli.table.sheet import Places, Sheet, joined
from subtsbr_cli.terms.condition import Condition

# A spreadsheet's day number for 1982.
FIRST_SERIAL_DAY = 30_000
# A spreadsheet's day number for 2064.
LAST_SERIAL_DAY = 60_000


def _are_serial_days(header: str, values: Floats) -> bool:
    """Whether a column called Date holds a spreadsheet's day numbers, which stay days."""
    if not re.match(DATE_HEADER, header) or np.isnan(values).all():
        return False
    return bool(np.nanmin(values) >= FIRST_SERIAL_DAY and np.nanmax(values) <= LAST_SERIAL_DAY)


def _numbers(name: str, sheet: Sheet, column: int, timed: bool, notices: list[Notice]) -> Floats:
    numbers = read_numbers(sheet, column)
    if numbers.mostly_text:
        raise sheet.error(
            column,
            numbers.unreadable[0],
            f"is not a number{', date or clock time' if timed else ''}, nor is most of the "
            f"column. Map '{name}' to another column in variables.columns, or check "
            "data.decimal and data.delimiter.",
        )
    notices += numbers.notices
    if len(numbers.unreadable):
        notices.append(unreadable_notice(sheet, column, numbers.unreadable, "a number"))
    if timed and _are_serial_days(sheet.headers[column], numbers.values):
        message = (
            f"{sheet.place(column, int(np.argmax(numbers.values > 0)))} looks like a spreadsheet's "
            "day number. It was used as it is, so rates are per day. For rates per second, export "
            "the column as dates."
        )
        notices.append(data_notice("time_format", message))
    return numbers.values


def variable_values(
    name: str, places: Places, settings: TableSettings, notices: list[Notice]
) -> Floats:
    """The cells of `places` end to end, as numbers. Warnings are added to `notices`."""
    timed = name == settings.variables.time
    # A column that many runs share is read once.
    distinct = list(dict.fromkeys(places))
    if timed and any(holds_stamps(sheet.cells[column]) for sheet, column in distinct):
        elapsed: Elapsed | None = read_seconds(distinct, settings.data)
    else:
        parts = [_numbers(name, sheet, column, timed, notices) for sheet, column in distinct]
        elapsed = read_digits(distinct, parts, settings.data) if timed else None
    if elapsed:
        unit = time_unit(settings.variables)
        parts = [seconds / unit for seconds in elapsed.seconds]
        notices += elapsed.notices
    by_place = dict(zip(distinct, parts, strict=True))
    return joined([by_place[place] for place in places])


def _numbers_or_text(places: Places) -> NDArray[Any]:
    numbers = [read_numbers(sheet, column) for sheet, column in places]
    if not any(part.mostly_text for part in numbers):
        return np.concatenate([part.values for part in numbers])
    labels = [read_labels(sheet.cells[column]) for sheet, column in places]
    return np.concatenate([np.array([*texts, ""], dtype=object)[codes] for codes, texts in labels])


def _dated(places: Places, texts: list[str], key: str, settings: TableSettings) -> list[Floats]:
    """A column of dates, and the `texts` read as more of them, in the column's own times."""
    data, (sheet, column) = settings.data, places[0]
    # A fault of the column's own is reported as such.
    start = np.nanmin(joined(read_seconds(places, data).seconds))
    quoted = frame_sheet(pd.DataFrame({"date": texts}), data, "")
    unit = time_unit(settings.variables)
    with suppress(InputError):
        *parts, dates = read_seconds([*places, (quoted, 0)], data).seconds
        if not np.isnan(dates).any():
            origin = np.nanmin(joined(parts)) - start
            return [(seconds - origin) / unit for seconds in (joined(parts), dates)]
    raise InputError(
        f"{key}: {' or '.join(map(repr, texts))} cannot be read like the dates under "
        f"'{sheet.title(column)}'. Write it as they are written, or as 2024-03-17 23:59."
    )


@dataclass(frozen=True)
class RowFilter:
    sheets: list[Sheet]
    places: Mapping[str, Places]
    """Of each variable."""
    settings: TableSettings

    def named(self, text: str, key: str) -> Iterator[tuple[str, str, Places]]:
        """Each column in the condition `text`: its name there, any variable's, and its places."""
        settings, variables = self.settings, self.settings.variables
        for name in Condition.parse(text).names:
            parts = variables.names.try_split(name)
            if parts and (variable := variables.names.derivative(*parts)) in self.places:
                yield name, variable, self.places[variable]
            elif name not in ("pi", *variables.constants):
                find = partial(other_column, header=name, key=f"{key}: {text}", settings=settings)
                yield name, "", [(sheet, find(sheet)) for sheet in self.sheets]

    def rows(self, text: str, key: str, columns: Mapping[str, Floats]) -> Bools:
        """Which rows meet the condition `text` under the config's `key`, given the variables."""
        condition = Condition.parse(text)
        values: dict[str, Any] = {"pi": np.pi, **self.settings.variables.constants}
        dates: dict[str, float] = {}
        for name, variable, places in self.named(text, key):
            values[name] = columns[variable] if variable in columns else _numbers_or_text(places)
            texts, ordered = condition.texts_beside(name)
            as_dates = texts and (ordered or values[name].dtype != object)
            if as_dates and any(holds_stamps(sheet.cells[column]) for sheet, column in places):
                values[name], numbers = _dated(places, texts, key, self.settings)
                dates |= zip(texts, numbers.tolist(), strict=True)
        count = sum(len(sheet.line) for sheet in self.sheets)
        return np.broadcast_to(condition.holds(values, dates), count).copy()
