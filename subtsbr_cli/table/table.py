"""The value that the table stage hands on."""

from collections.abc import Mapping
from dataclasses import dataclass

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.notices import Notice


@dataclass(frozen=True)
class Source:
    """One file that was read."""

    path: str
    """As found from the config; `-` for standard input, `<DataFrame>` for a frame."""
    sha256: str
    dialect: Mapping[str, str]
    """How the file was read, in words: encoding, delimiter, header line and so on."""
    reduction: str | None = None
    """How a field too large to hold was made smaller, in words."""


@dataclass(frozen=True)
class Table:
    """The rows that `data.where` keeps, in file order. Every array has one entry per row."""

    columns: Mapping[str, Floats]
    """By variable or canonical derivative name. NaN marks a missing cell; none is infinite."""
    headers: Mapping[str, str]
    """The header that each column was read from."""
    masks: Mapping[str, Bools]
    """For the text of each target's `where`, the rows that meet it."""
    run: Ints
    """Index into `run_labels`."""
    run_labels: tuple[str, ...]
    source: Ints
    """Index into `sources`."""
    line: Ints
    """The row's line in its file, from 1. For a DataFrame, the row's position, from 1."""
    sources: tuple[Source, ...]
    notices: tuple[Notice, ...]

    def __len__(self) -> int:
        return len(self.line)
