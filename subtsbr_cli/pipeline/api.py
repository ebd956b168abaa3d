"""The public function that finds equations."""

import os
from collections.abc import Mapping
from typing import Any

from subtsbr_cli.config.load import ConfigSource, load_config
from subtsbr_cli.errors import InputError
from subtsbr_cli.execution.cores import usable_cores
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.pipeline.discovery import run_discovery
from subtsbr_cli.pipeline.public_result import Result


def discover(
    config: ConfigSource,
    data: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> Result:
    """Find the equations that `config` asks for.

    Args:
        config: The path of a YAML config, or a mapping with the same keys.
        data: What to use in place of `data.path`: a DataFrame, an array, a mapping of arrays, an
            xarray Dataset, or a list of these, each a run. A mapping may hold a DataFrame under
            `data`.
        overrides: Values for dotted keys, as `--set` gives them.
        jobs: Threads to use; all usable cores by default. It never changes the result.

    Raises:
        InputError: The config or the data is at fault. The message names the fix.
    """
    if isinstance(config, Mapping) and hasattr(config.get("data"), "ndim"):
        data = config["data"]
        config = {key: value for key, value in config.items() if key != "data"}
    if not isinstance(config, str | os.PathLike | Mapping) or hasattr(config, "data_vars"):
        raise InputError(
            f"config must be a path or a mapping, not {type(config).__name__}. "
            "Pass the data second: discover(config, frame)."
        )
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more, not {jobs}.")
    loaded = load_config(config, overrides, needs_path=data is None)
    jobs = jobs or usable_cores()
    return Result(**dict(run_discovery(loaded, Threads(jobs), data, jobs=jobs).result))
