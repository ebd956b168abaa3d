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
from subtsbr_cli.starter.naming import known_unit, split_header
from subtsbr_cli.table.dates.seconds import holds_stamps, read_digits, read_seconds, stamp_columns
from subtsbr_cli.table.dates.stamp_fields import DAY
from subtsbr_cli.table.layouts.run_labels import read_labels
from subtsbr_cli.table.parsing.numbers import read_numbers
from subtsbr_cli.table.sheet import Sheet
from subtsbr_cli.table.vocabulary import is_time_header
from subtsbr_cli.terms.units import seconds_in

# A time axis that has no telling name steps forward at least this often, restarts aside.
MIN_FORWARD_SHARE = 0.85
# Values are evenly spaced if their widest gap is under this many times their narrowest.
MAX_GAP_RATIO = 1.5
# Dates are counted in the first of these units whose least step they reach.
DATE_UNITS = {"year": 28 * DAY, "day": DAY}

RUN_WORDS = (
    "run|trial|exp|experiment|traj|trajectory|batch|replicate|rep|repeat|subject|series|case"
    "|group|episode|shot|test|drop|patient|track|versuch|lauf|well"
)
_RUN = re.compile(rf"(?i)(({RUN_WORDS})([ _]?(id|no|nr|number|#))?|(\w+[ _])?id)\.?")
_SPACE = re.compile(
    r"(?i)[xyzr]|lat(itude)?|lon(gitude)?|pos(ition)?([ _][xyz])?|depth|distance|radius"
)

ColumnKeys = str | int | list[str | int]
"""What `variables.columns` would give for a column."""


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    """Counted from 0."""
    header: str
    key: ColumnKeys
    """Empty for the axis that the headers of a wide table stand for."""
    stem: str
    """The header without its unit."""
    unit: str | None
    values: Floats
    """NaN for an empty cell, and for text."""
    texts: Ints | None = None
    """The labels of a column of text."""
    stamped: bool = False
    """Whether the cells are dates or times of day."""
    side_by_side: bool = False
    """Whether it stands for several of the sheet's columns, one for each run or point."""

    @property
    def is_text(self) -> bool:
        return self.texts is not None

    @property
    def from_headers(self) -> bool:
        return self.key == ""

    @property
    def title(self) -> str:
        return shortened(self.header) or f"column {self.position + 1}"

    @cached_property
    def labels(self) -> Ints:
        """Equal for rows whose cells are equal; -1 for an empty cell."""
        return pd.factorize(self.values)[0] if self.texts is None else self.texts

    @cached_property
    def distinct(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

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
    def evenly_spaced(self) -> bool:
        gaps = np.diff(np.unique(self.known))
        return len(gaps) > 0 and bool(gaps.max() < MAX_GAP_RATIO * gaps.min())

    @property
    def names_space(self) -> bool:
        r"""In the corner of a matrix, x\t says that the rows are positions."""
        return _SPACE.fullmatch(re.sub(r"[\\/].*", "", self.stem).strip()) is not None

    @property
    def names_runs(self) -> bool:
        return _RUN.fullmatch(self.stem) is not None

    @cached_property
    def names_time(self) -> bool:
        spelt = is_time_header(self.header) or is_time_header(self.stem)
        return self.stamped or (spelt and not self.is_text)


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


def _filled(column: Column, sheet: Sheet, data: Data) -> Column:
    """`column` with its cells, which are text, numbers, or dates written in digits alone."""
    position = column.position
    numbers = read_numbers(sheet, position)
    if numbers.mostly_text:
        labels = read_labels(sheet.cells[position])[0]
        return replace(column, stem=column.header, unit=None, texts=labels)
    may_be_dates = position == 0 or column.names_time
    if may_be_dates and (dates := read_digits([(sheet, position)], [numbers.values], data)):
        return _dated(column, dates[0][0], None)
    unit = column.unit or known_unit(sheet.units.get(position) or numbers.unit, column.stem)
    return replace(column, unit=unit, values=numbers.values)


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
        column = Column(position, header, key, stem, unit, np.broadcast_to(np.nan, len(cells)))
        if holds_stamps(cells):
            stamps_used.update(stamp_columns(sheet, position))
            written = known_unit(sheet.units.get(position, "")) if cells.dtype != object else None
            seconds = read_seconds([(sheet, position)], data)[0][0]
            columns.append(_dated(column, seconds, written))
        else:
            columns.append(_filled(column, sheet, data))
    return columns


def stacked(parts: Sequence[Column]) -> Column:
    """One column with the rows of all `parts`, described as the first is."""
    if len(parts) == 1:
        return parts[0]
    values = np.concatenate([part.values for part in parts])
    if any(part.is_text for part in parts):
        texts = np.concatenate([part.labels for part in parts])
        return replace(parts[0], values=np.full_like(values, np.nan), texts=texts)
    return replace(parts[0], values=values)
