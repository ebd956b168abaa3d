"""A data file given in place of a config."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subtsbr_cli.config.data import Data
from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_YAML_BYTES
from subtsbr_cli.table.sources import read_source

if TYPE_CHECKING:
    from subtsbr_cli.starter.starter import Starter

_CONFIG_SUFFIXES = (".yaml", ".yml")
_CONFIG_KEY = re.compile(
    rb"""(?m)(?:^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?|[{,]) *["']?variables["']? *:"""
)
# The keys under `data` that change how a file is read, and so what is guessed.
_READING_KEYS = [
    key
    for key in Data.model_fields
    if key not in ("path", "run", "split_restarts", "where", "across")
]


def is_data_file(origin: str) -> bool:
    """A config is known by its suffix or by its `variables`. What cannot be read counts as one."""
    path = Path(origin)
    try:
        if path.suffix.lower() in _CONFIG_SUFFIXES or not path.is_file():
            return False
        with path.open("rb") as file:
            return not _CONFIG_KEY.search(file.read(MAX_YAML_BYTES).replace(b"\0", b""))
    except (OSError, ValueError):
        return False


def guessed_config(
    origin: str, piped: bytes | None, overrides: Mapping[str, Any]
) -> tuple[Config, "Starter"]:
    """What `init` would write beside the file `origin`, with `overrides` applied."""
    from subtsbr_cli.starter.guess import guess_config

    given = {key: overrides[f"data.{key}"] for key in _READING_KEYS if f"data.{key}" in overrides}
    name = f"./{origin}" if origin.startswith("~") else origin
    try:
        # Checks the overrides that the guess depends on.
        data = load_config({"data": {"path": name, **given}, "variables": {"states": "x"}}).data
        raw = read_source(Path(origin), data.max_points) if piped is None else piped
        starter = guess_config({name: raw}, given)
        config = load_config(starter.config, overrides)
    except InputError as error:
        raise InputError(str(error).removeprefix("<config>: ")) from None
    return config.model_copy(update={"origin": origin}), starter
