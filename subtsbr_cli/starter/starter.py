"""The result of `init`: a guessed config."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from subtsbr_cli.notices import Notice


@dataclass(frozen=True)
class Starter:
    config: Mapping[str, Any]
    """The keys of the config, as they would be written."""
    rows: int
    runs: int
    extent: str
    """Words to put before `rows`, if they are not all."""
    dialect: Mapping[str, str]
    left_out: Mapping[str, Sequence[str]]
    """The titles of the unused columns, by the reason."""
    comments: Mapping[str, str]
    """Why a key has its value, where a trial decided it."""
    read_notices: tuple[Notice, ...]
    """What reading the data gave, which a discovery will say again."""
    notices: tuple[Notice, ...]
    """About the guess itself."""
