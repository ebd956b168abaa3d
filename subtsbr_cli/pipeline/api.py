"""The public function that finds equations."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from subtsbr_cli.config.load import ConfigSource, load_config
from subtsbr_cli.errors import InputError
from subtsbr_cli.inference.workers import Threads
from subtsbr_cli.pipeline.discovery import run_discovery
from subtsbr_cli.pipeline.threads import usable_cores
from subtsbr_cli.result.result import Result


def discover(
    config: ConfigSource,
    data: pd.DataFrame | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> Result:
    """Find the equations that `config` asks for.

    Args:
        config: The path of a YAML config, or a mapping with the same keys.
        data: A DataFrame to use in place of `data.path`. A mapping may hold it under `data`.
        overrides: Values for dotted keys, as `--set` gives them.
        jobs: Threads for the subsamples; all usable cores by default. It never changes the result.

    Raises:
        InputError: The config or the data is at fault. The message names the fix.
    """
    if isinstance(config, Mapping) and isinstance(config.get("data"), pd.DataFrame):
        data = config["data"]
        config = {key: value for key, value in config.items() if key != "data"}
    if not isinstance(config, str | os.PathLike | Mapping):
        raise InputError(
            f"config must be a path or a mapping, not {type(config).__name__}. "
            "Pass a DataFrame second: discover(config, frame)."
        )
    if data is not None and not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame, not {type(data).__name__}. Convert it with "
            "pandas.DataFrame, or name a file under the config's 'data'."
        )
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more, not {jobs}.")
    loaded = load_config(config, overrides, needs_path=data is None)
    return run_discovery(loaded, Threads(jobs or usable_cores()), data).result
