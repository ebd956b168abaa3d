"""A sheet's columns, with what their headers and cells say about them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import MAX_TEXT_SHOWN, shortened
from subtsbr_cli.starter.names import known_unit, split_header
from subtsbr_cli.table.labels import read_labels
from subtsbr_cli.table.numbers import read_numbers
from subtsbr_cli.table.sheet import Sheet
from subtsbr_cli.table.times import DAY, holds_stamps, read_digits, read_seconds, stamp_columns
from subtsbr_cli.table.vocabulary import is_time_header
from subtsbr_cli.terms.units import seconds_in

# A time axis that has no telling name steps forward at least this often, restarts aside.
MIN_FORWARD_SHARE = 0.85
# Dates are counted in the first of these units whose least step they reach.
DATE_UNITS = {"year": 28 * DAY, "day": DAY}

RUN_WORDS = (
    "run|trial|exp|experiment|traj|trajectory|batch|replicate|rep|repeat|subject|series|case"
    "|group|episode|shot|test|drop|patient|track|versuch|lauf|well"
)
_RUN = re.compile(
    rf"(?:(?:{RUN_WORDS})(?:[ _]?(?:id|no|nr|number|#))?|(?:\w+[ _])?id)\.?", re.IGNORECASE
)

Key = str | int | list[str | int]
"""What `variables.columns` would give for a column."""


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    """Counted from 0."""
    header: str
    key: Key
    stem: str
    """The header without its unit."""
    unit: str | None
    values: Floats | None
    """None for text."""
    texts: Ints | None = None
    """The labels of a column of text."""
    stamped: bool = False

    @property
    def title(self) -> str:
        return shortened(self.header) or f"column {self.position + 1}"

    @cached_property
    def labels(self) -> Ints:
        """Equal for rows whose cells are equal; -1 for an empty cell."""
        return pd.factorize(np.asarray(self.values))[0] if self.texts is None else self.texts

    @cached_property
    def distinct(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def known(self) -> Floats:
        return np.empty(0) if self.values is None else self.values[~np.isnan(self.values)]

    @cached_property
    def numbering(self) -> bool:
        """Whether the values are whole numbers with none skipped."""
        whole = len(self.known) > 0 and bool((self.known == np.rint(self.known)).all())
        return whole and float(self.known.max()) - float(self.known.min()) == self.distinct - 1

    @property
    def counts_rows(self) -> bool:
        return self.numbering and _forward_share(self.known) >= MIN_FORWARD_SHARE

    @cached_property
    def advances(self) -> bool:
        changing = self.known[np.diff(self.known, prepend=np.inf) != 0]
        return _forward_share(changing) >= MIN_FORWARD_SHARE

    @property
    def names_runs(self) -> bool:
        return _RUN.fullmatch(self.stem) is not None

    @cached_property
    def names_time(self) -> bool:
        spelt = is_time_header(self.header) or is_time_header(self.stem)
        return self.stamped or (spelt and self.values is not None)


def _forward_share(values: Floats) -> float:
    """How often the values rise, or else how often they fall if they do so evenly."""
    steps = np.diff(values)
    if len(steps) and steps.max() < 0 and np.allclose(steps, steps[0], atol=0):
        return 1.0
    return float(np.mean(steps > 0)) if len(steps) else 0.0


def _dated(column: Column, seconds: Floats, written: str | None) -> Column:
    steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    fitting = (unit for unit, least in DATE_UNITS.items() if len(steps) and steps.min() >= least)
    unit = written if written and seconds_in(written) else next(fitting, "s")
    length = 1.0 if unit == "s" else seconds_in(unit) or 1.0
    return replace(column, unit=unit, values=seconds / length, stamped=True)


def read_columns(sheet: Sheet, data: Data) -> list[Column]:
    columns = []
    stamps_used: set[int] = set()
    uses = Counter(sheet.headers)
    for position, (header, cells) in enumerate(zip(sheet.headers, sheet.cells, strict=True)):
        if position in stamps_used:
            continue
        key = header if 0 < len(header) <= MAX_TEXT_SHOWN and uses[header] == 1 else position + 1
        header = shortened(header, 2 * MAX_TEXT_SHOWN)
        stem, unit = split_header(header)
        column, places = Column(position, header, key, stem, None, None), [(sheet, position)]
        if holds_stamps(cells):
            stamps_used.update(stamp_columns(sheet, position))
            written = known_unit(sheet.units.get(position, "")) if cells.dtype != object else None
            columns.append(_dated(column, read_seconds(places, data)[0][0], written))
        elif (numbers := read_numbers(sheet, position)).mostly_text:
            columns.append(replace(column, stem=header, texts=read_labels(cells)[0]))
        elif (not position or column.names_time) and (
            dates := read_digits(places, [numbers.values], data)
        ):
            columns.append(_dated(column, dates[0][0], None))
        else:
            unit = unit or known_unit(sheet.units.get(position) or numbers.unit, stem)
            columns.append(replace(column, unit=unit, values=numbers.values))
    return columns


def stacked(parts: Sequence[Column]) -> Column:
    """One column with the rows of all `parts`, described as the first is."""
    if len(parts) == 1:
        return parts[0]
    if all(part.values is not None for part in parts):
        return replace(parts[0], values=np.concatenate([np.asarray(one.values) for one in parts]))
    return replace(parts[0], values=None, texts=np.concatenate([one.labels for one in parts]))
