"""Guesses the time between rows, for a file with no time column."""

import re
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.limits import MAX_STEP
from subtsbr_cli.starter.columns import Column

# Rows are in order of time if a column's steps are under this share of its standard deviation.
SERIAL_STEP = 0.5
# Fewer rows may be so by chance.
MIN_SERIAL_ROWS = 20

_STEP = re.compile(
    r"ts|dt|Δt|delta[ _]?t|(?:time|sampl\w+)[ _]?(?:step|period|interval|time)", re.I
)
_RATE = re.compile(r"fs|sampl\w+[ _]?(?:rate|freq\w*)", re.I)


def find_step(columns: Sequence[Column]) -> tuple[Column, float] | None:
    """A column that holds just one number, under a header such as `Ts`, `dt` or `fs`."""
    for column in columns:
        if (
            len(column.known)
            and column.distinct == 1
            and 1 / MAX_STEP < (value := float(column.known[0])) < MAX_STEP
        ):
            if _STEP.fullmatch(column.stem):
                return column, value
            if _RATE.fullmatch(column.stem):
                return column, 1 / value
    return None


def is_serial(columns: Sequence[Column]) -> bool:
    """Whether most columns change little from row to row, as signals do and samples do not."""
    varying = [
        one.known for one in columns if len(one.known) >= MIN_SERIAL_ROWS and one.distinct > 1
    ]
    smooth = sum(bool(np.diff(values).std() < SERIAL_STEP * values.std()) for values in varying)
    return smooth > 0 and 2 * smooth >= len(varying)
