"""A batch whose configs are read, before any data is. Light to import, so mistakes show at once.

A data file may be given in place of a config, which is then guessed.
"""

import glob
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subtsbr_cli.config.data import Data
from subtsbr_cli.config.load import load_config, named_paths
from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError, SubtsbrError, blamed_on
from subtsbr_cli.limits import MAX_YAML_BYTES
from subtsbr_cli.result.diagnostics import Failure
from subtsbr_cli.table.readers import sources

if TYPE_CHECKING:
    from subtsbr_cli.starter.starter import Starter

_CONFIG_SUFFIXES = (".yaml", ".yml")
_CONFIG_KEY = re.compile(
    rb"""(?m)(?:^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?|[{,]) *["']?variables["']? *:"""
)
# The keys under `data` that a guess decides. The others change how a file is read for it.
_GUESSED_KEYS = {"path", "run", "split_restarts", "where", "across"}


@dataclass(frozen=True)
class Plan:
    """Configs and failures are keyed by their position in the batch."""

    configs: dict[int, Config]
    failures: dict[int, Failure]
    inputs: tuple[Path, ...]
    """Every file that the batch reads, which no output may replace."""
    guesses: dict[str, "Starter"]
    """For each data file that was given in place of a config."""
    piped: bytes | None
    """Standard input, if a guess has read it."""


def data_inputs(config: Config) -> list[Path]:
    """The data files, and whatever standard input is redirected from if that is read."""
    piped = [sources.STANDARD_INPUT_FILE] if sources.STANDARD_INPUT in config.data.path else []
    return [*sources.data_paths(config.table), *piped]


def _likely_inputs(origin: str, overrides: Mapping[str, Any]) -> list[Path]:
    """The data of a config that does not load, as far as its text tells."""
    folder = Path(origin).parent
    paths: list[Path] = []
    for name in named_paths(origin, overrides):
        try:
            pattern = str(Path(name).expanduser())
            matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
            paths += filter(Path.is_file, (folder / match for match in (pattern, *matches)))
        except (OSError, ValueError, RuntimeError):
            continue
    return paths


def _is_data_file(origin: str) -> bool:
    """A config is known by its suffix or by its `variables`. What cannot be read counts as one."""
    path = Path(origin)
    try:
        if path.suffix.lower() in _CONFIG_SUFFIXES or not path.is_file():
            return False
        with path.open("rb") as file:
            return not _CONFIG_KEY.search(file.read(MAX_YAML_BYTES).replace(b"\0", b""))
    except (OSError, ValueError):
        return False


def _guessed_config(
    origin: str, piped: bytes | None, overrides: Mapping[str, Any]
) -> tuple[Config, "Starter"]:
    """What `init` would write beside the file `origin`, with `overrides` applied."""
    from subtsbr_cli.starter.guess import guess_config

    reading = [key for key in Data.model_fields if key not in _GUESSED_KEYS]
    given = {key: overrides[f"data.{key}"] for key in reading if f"data.{key}" in overrides}
    name = f"./{origin}" if origin.startswith("~") else origin
    try:
        # Checks the overrides that the guess depends on.
        data = load_config({"data": {"path": name, **given}, "variables": {"states": "x"}}).data
        raw = sources.read_source(Path(origin), data.max_points) if piped is None else piped
        starter = guess_config({name: raw}, given)
        config = load_config(starter.config, overrides)
    except InputError as error:
        raise InputError(str(error).removeprefix("<config>: ")) from None
    return config.model_copy(update={"origin": origin}), starter


def plan_batch(origins: Sequence[str], overrides: Mapping[str, Any]) -> Plan:
    """`origins` are configs, data files, or the name of standard input."""
    configs, failures, guesses = {}, {}, {}
    piped = None
    inputs = [Path(origin) for origin in origins]
    for position, origin in enumerate(origins):
        try:
            with blamed_on(origin):
                if origin == sources.STANDARD_INPUT:
                    piped = sources.read_bytes(None) if piped is None else piped
                    config, guesses[origin] = _guessed_config(origin, piped, overrides)
                elif _is_data_file(origin):
                    config, guesses[origin] = _guessed_config(origin, None, overrides)
                else:
                    config = load_config(origin, overrides)
                inputs += data_inputs(config)
            configs[position] = config
        except SubtsbrError as error:
            failures[position] = Failure(origin, str(error), error.exit_status)
            inputs += _likely_inputs(origin, overrides)
    return Plan(configs, failures, tuple(inputs), guesses, piped)
