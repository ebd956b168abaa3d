"""The rows that meet a `where` condition."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.labels import read_labels
from subtsbr_cli.table.matching import other_places
from subtsbr_cli.table.numbers import read_numbers
from subtsbr_cli.table.readers.dataframe import frame_sheet
from subtsbr_cli.table.sheet import Places, Sheet
from subtsbr_cli.table.times import holds_stamps, origins, read_seconds, time_unit
from subtsbr_cli.terms.condition import Condition


def _numbers_or_text(places: Places) -> NDArray[Any]:
    numbers = [read_numbers(sheet, column) for sheet, column in places]
    if not any(part.mostly_text for part in numbers):
        return np.concatenate([part.values for part in numbers])
    labels = [read_labels(sheet.cells[column]) for sheet, column in places]
    return np.concatenate([np.array([*texts, ""], dtype=object)[codes] for codes, texts in labels])


@dataclass(frozen=True)
class RowFilter:
    sheets: list[Sheet]
    places: Mapping[str, Places]
    """Of each variable."""
    columns: Mapping[str, Floats]
    settings: TableSettings

    def _dated(self, places: Places, texts: list[str], key: str) -> tuple[Floats, Floats]:
        """A column of dates, and the `texts` read as more of them, from the column's earliest."""
        data = self.settings.data
        # A fault of the column's own is reported as such.
        read_seconds(places, data)
        quoted = frame_sheet(pd.DataFrame({"date": texts}), data, "")
        try:
            *parts, dates = read_seconds([*places, *origins(places), (quoted, 0)], data).seconds
        except InputError:
            parts, dates = [], np.array([np.nan])
        if np.isnan(dates).any():
            sheet, column = places[0]
            raise InputError(
                f"{key}: {' or '.join(map(repr, texts))} cannot be read like the dates under "
                f"'{sheet.title(column)}'. Write it as they are written, or as 2024-03-17 23:59."
            )
        first, unit = np.nanmin(np.concatenate(parts)), time_unit(self.settings.variables)
        return (np.concatenate(parts[: len(places)]) - first) / unit, (dates - first) / unit

    def rows(self, text: str, key: str) -> Bools:
        """Which rows meet the condition `text`, given under the config's `key`."""
        condition, names = Condition.parse(text), self.settings.variables.names
        values: dict[str, Any] = {"pi": np.pi, **self.settings.variables.constants}
        dates: dict[str, float] = {}
        for name in condition.names:
            parts = names.try_split(name)
            variable = names.derivative(*parts) if parts else ""
            if variable in self.columns:
                values[name], places = self.columns[variable], self.places[variable]
            elif name not in values:
                places = other_places(self.sheets, name, f"{key}: {text}", self.settings)
                values[name] = _numbers_or_text(places)
            else:
                continue
            texts, ordered = condition.texts_beside(name)
            as_dates = texts and (ordered or values[name].dtype != object)
            if as_dates and any(holds_stamps(sheet.cells[column]) for sheet, column in places):
                values[name], numbers = self._dated(places, texts, key)
                dates |= zip(texts, numbers.tolist(), strict=True)
        count = sum(len(sheet.line) for sheet in self.sheets)
        return np.broadcast_to(condition.holds(values, dates), count).copy()
