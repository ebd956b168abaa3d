"""A config's files, or a DataFrame, to a `Table`."""

import gzip
import hashlib
import io
from collections.abc import Mapping

import numpy as np
import pandas as pd

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.table.sources import data_paths, read_contents
from subtsbr_cli.table.table import Source, Table
from subtsbr_cli.terms.condition import Condition

__all__ = ["data_paths", "load_table", "read_contents"]


def load_table(
    config: Config, frame: pd.DataFrame | None = None, contents: Mapping[str, bytes] | None = None
) -> Table:
    """Read the columns that `config` declares."""
    if frame is not None:
        frames, sources = [frame], [Source("<DataFrame>", "", {})]
    else:
        contents = read_contents(config) if contents is None else contents
        plain = [
            gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw for raw in contents.values()
        ]
        frames = [pd.read_csv(io.BytesIO(raw)) for raw in plain]
        sources = [
            Source(path, hashlib.sha256(raw).hexdigest(), {}) for path, raw in contents.items()
        ]
    source = np.repeat(np.arange(len(frames)), [len(one) for one in frames])
    line = np.concatenate([np.arange(len(one)) + (2 if frame is None else 1) for one in frames])
    whole = pd.concat(frames, ignore_index=True)
    names = config.variables.names
    headers = {names.canonical(str(h)): str(h) for h in whole if names.try_split(str(h))}
    for name, column in config.variables.columns.items():
        headers[names.canonical(name)] = (
            whole.columns[column - 1] if isinstance(column, int) else column
        )
    for name in names.measured:
        if name not in headers:
            raise InputError(f"No column for '{name}'. {suggest(name, whole.columns)}")
    columns = {name: whole[header].to_numpy(float) for name, header in headers.items()}
    values = {**{h: whole[h].to_numpy() for h in whole}, **columns, **config.variables.constants}
    keep = Condition.parse(config.data.where).holds(values) if config.data.where else source >= 0
    wheres = {target.where for target in config.resolved_targets() if target.where}
    keys = pd.MultiIndex.from_arrays([source[keep], *(whole[c][keep] for c in config.data.run)])
    run, labels = keys.factorize()
    return Table(
        columns={name: column[keep] for name, column in columns.items()},
        headers=headers,
        masks={where: Condition.parse(where).holds(values)[keep] for where in wheres},
        run=run,
        run_labels=tuple(map(str, labels)),
        source=source[keep],
        line=line[keep],
        sources=tuple(sources),
        notices=(),
    )
