"""The run that each row belongs to, and its time where the file has only a step."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.table.labels import split_runs
from subtsbr_cli.table.matching import other_places
from subtsbr_cli.table.sheet import Sheet, lone_column
from subtsbr_cli.table.side_by_side import Part


def _titles(parts: Sequence[Part]) -> list[str]:
    """What tells each part from the rest: its file, its sheet and its column, as far as needed."""
    paths = {part.sheet.source.path for part in parts}
    short = len({PurePath(path).name for path in paths}) == len(paths)
    several = len({part.sheet.part for part in parts}) > 1
    titles = []
    for part in parts:
        sheet = part.sheet
        file = PurePath(sheet.file).name if short else sheet.file
        words = (file * (len(paths) > 1), sheet.part * several, part.label)
        titles.append(", ".join(filter(None, words)) or file)
    return titles


def _keys(part: Part, settings: TableSettings) -> list[tuple[Sheet, int]]:
    sheet, data, variables = part.sheet, settings.data, settings.variables
    if data.run:
        return [
            part.places.get(str(key)) or other_places([sheet], key, "data.run", settings)[0]
            for key in data.run
        ]
    if variables.space:
        return []
    if data.across == variables.time:
        return [lone_column(sheet, sheet.line_word, sheet.line)]
    time = part.places.get(variables.time, (sheet, None))[1]
    return [] if sheet.blocks in (None, time) else [(sheet, sheet.blocks or 0)]


def find_runs(parts: Sequence[Part], settings: TableSettings) -> tuple[list[Ints], list[str]]:
    """For each part, its rows' runs, or -1 where they lack a label; and what each run is called."""
    runs: list[Ints] = []
    labels: list[str] = []
    alone = sum(not part.continues for part in parts) == 1
    for part, title in zip(parts, _titles(parts), strict=True):
        if part.continues:
            runs.append(runs[-1])
            continue
        run, names = split_runs(len(part.sheet.line), _keys(part, settings))
        runs.append(np.where(run < 0, run, run + len(labels)) if labels else run)
        labels += [(name if alone else f"{title}, {name}") if name else title for name in names]
    return runs, labels


def stepped_times(
    parts: Sequence[Part], run: Ints, positions: Mapping[str, Floats], step: float
) -> Floats:
    """Each row is one `step` after the last of its run and position. A lost row leaves a gap."""
    lost = np.concatenate([np.searchsorted(part.sheet.lost, part.sheet.line) for part in parts])
    groups = pd.Series(lost).groupby([run, *positions.values()], dropna=False)
    count = groups.cumcount().to_numpy()
    if not positions:
        count = count + lost - groups.transform("first").to_numpy()
    return np.asarray(count * step, dtype=float)
