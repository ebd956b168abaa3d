"""A batch whose configs are read, before any data is. Light to import, so mistakes show at once."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subtsbr_cli.config.load import load_config, named_paths
from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import SubtsbrError, blamed_on
from subtsbr_cli.pipeline.guessing import guessed_config, is_data_file
from subtsbr_cli.result.diagnostics import Failure
from subtsbr_cli.table.sources import STANDARD_INPUT, STANDARD_INPUT_FILE, data_paths, read_bytes

if TYPE_CHECKING:
    from subtsbr_cli.starter.starter import Starter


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
    piped = [STANDARD_INPUT_FILE] if STANDARD_INPUT in config.data.path else []
    return [*data_paths(config.table), *piped]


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


def plan_batch(origins: Sequence[str], overrides: Mapping[str, Any]) -> Plan:
    """`origins` are configs, data files, or the name of standard input."""
    configs, failures, guesses = {}, {}, {}
    piped = None
    inputs = [Path(origin) for origin in origins]
    for position, origin in enumerate(origins):
        try:
            with blamed_on(origin):
                if origin == STANDARD_INPUT:
                    if piped is None:
                        piped = read_bytes(None)
                    config, guesses[origin] = guessed_config(origin, piped, overrides)
                elif is_data_file(origin):
                    config, guesses[origin] = guessed_config(origin, None, overrides)
                else:
                    config = load_config(origin, overrides)
                inputs += data_inputs(config)
            configs[position] = config
        except SubtsbrError as error:
            failures[position] = Failure(origin, str(error), error.exit_status)
            inputs += _likely_inputs(origin, overrides)
    return Plan(configs, failures, tuple(inputs), guesses, piped)
