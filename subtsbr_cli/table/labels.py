"""The run that each row belongs to, by its file and its labels, and its time by `data.step`."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import shortened
from subtsbr_cli.table.matching import other_places
from subtsbr_cli.table.sheet import Cells, Places, lone_column
from subtsbr_cli.table.side_by_side import SheetPart


def _label(cell: object) -> str:
    """One spelling for a label, whether or not the parser took it for a number."""
    text = str(cell).strip()
    return text.removesuffix(".0") if text.removesuffix(".0").lstrip("-").isdecimal() else text


def read_labels(cells: Cells) -> tuple[Ints, list[str]]:
    """Each row's index into the distinct labels, or -1 for an empty cell."""
    codes, distinct = pd.factorize(cells)
    texts = np.array([_label(cell) or None for cell in distinct], dtype=object)
    merged, labels = pd.factorize(texts)
    return np.append(merged, -1)[codes], list(labels)


def _run_labels(cells: Cells) -> tuple[Ints, list[str]]:
    codes, labels = read_labels(cells)
    written = codes >= 0
    # A spreadsheet's merged cells label only the first row of each run.
    if written[0] and 2 * np.count_nonzero(written) <= len(codes):
        codes = codes[written][np.cumsum(written) - 1]
    return codes, labels


def _split_runs(rows: int, keys: Places) -> tuple[Ints, list[str]]:
    """Each row's run, or -1 if it lacks a label, and what each run is called."""
    run, names = np.zeros(rows, np.int64), [""]
    for sheet, column in keys:
        codes, labels = _run_labels(sheet.cells[column])
        known = (run >= 0) & (codes >= 0)
        crossed, pairs = pd.factorize(run[known] * len(labels) + codes[known])
        run = np.full(len(run), -1)
        run[known] = crossed
        names = [
            f"{names[before]}, {sheet.title(column)}={shortened(labels[label])}".removeprefix(", ")
            for before, label in (divmod(pair, len(labels)) for pair in pairs.tolist())
        ]
    return run, names


def _titles(parts: Sequence[SheetPart]) -> list[str]:
    """What tells each part from the rest: its file, its sheet and its column, as far as needed."""
    paths = {part.sheet.source.path for part in parts}
    short = len({PurePath(path).name for path in paths}) == len(paths)
    several = len({part.sheet.part for part in parts}) > 1
    titles = []
    for part in parts:
        sheet = part.sheet
        file = PurePath(sheet.file).name if short else sheet.file
        words = (file if len(paths) > 1 else "", sheet.part if several else "", part.label)
        titles.append(", ".join(filter(None, words)) or file)
    return titles


def _keys(part: SheetPart, settings: TableSettings) -> Places:
    """The columns whose labels tell the runs of `part` apart."""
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
    if sheet.blocks is None or part.places.get(variables.time) == (sheet, sheet.blocks):
        return []
    return [(sheet, sheet.blocks)]


def find_runs(parts: Sequence[SheetPart], settings: TableSettings) -> tuple[list[Ints], list[str]]:
    """For each part, its rows' runs, or -1 where they lack a label; and what each run is called."""
    runs: list[Ints] = []
    labels: list[str] = []
    alone = sum(not part.continues for part in parts) == 1
    for part, title in zip(parts, _titles(parts), strict=True):
        if part.continues:
            runs.append(runs[-1])
            continue
        run, names = _split_runs(len(part.sheet.line), _keys(part, settings))
        runs.append(np.where(run < 0, run, run + len(labels)) if labels else run)
        prefix = "" if alone else f"{title}, "
        labels += [prefix + name if name else title for name in names]
    return runs, labels


def stepped_times(
    parts: Sequence[SheetPart], run: Ints, positions: Mapping[str, Floats], step: float
) -> Floats:
    """Each row is one `step` after the last of its run and position. A lost row leaves a gap."""
    lost = np.concatenate([np.searchsorted(part.sheet.lost, part.sheet.line) for part in parts])
    groups = pd.Series(lost).groupby([run, *positions.values()], dropna=False)
    count = groups.cumcount().to_numpy()
    if not positions:
        count = count + lost - groups.transform("first").to_numpy()
    return np.asarray(count * step, dtype=float)
