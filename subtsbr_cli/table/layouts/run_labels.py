"""The run that each row belongs to, by its file and its labels, and its time by `data.step`."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, shortened
from subtsbr_cli.table.layouts.matching import other_column
from subtsbr_cli.table.layouts.side_by_side import SheetPart
from subtsbr_cli.table.sheet import Cells, Places, joined, lone_column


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


def _split_runs(rows: int, keys: Places) -> tuple[Ints, list[str]]:
    """Each row's run, or -1 if it lacks a label, and what each run is called."""
    run, names = np.zeros(rows, np.int64), [""]
    for sheet, column in keys:
        codes, labels = read_labels(sheet.cells[column])
        written = codes >= 0
        # A spreadsheet's merged cells label only the first row of each run.
        if written[0] and 2 * np.count_nonzero(written) <= len(codes):
            codes = codes[written][np.cumsum(written) - 1]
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
            part.places.get(str(key)) or (sheet, other_column(sheet, key, "data.run", settings))
            for key in data.run
        ]
    if variables.space:
        return []
    if data.across == variables.time:
        return [lone_column(sheet, sheet.line_word, sheet.line)]
    blocks_are_times = part.places.get(variables.time) == (sheet, sheet.blocks)
    return [] if sheet.blocks is None or blocks_are_times else [(sheet, sheet.blocks)]


def find_runs(parts: Sequence[SheetPart], settings: TableSettings) -> tuple[Ints, list[str]]:
    """Each row's run, or -1 where it lacks a label; and what each run is called."""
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
    return joined(runs), labels


def stepped_times(
    parts: Sequence[SheetPart], run: Ints, columns: Mapping[str, Floats], settings: TableSettings
) -> Floats:
    """Each row is `data.step` after the last of its run and position. A lost row leaves a gap."""
    variables, time = settings.variables, settings.variables.time
    if time in variables.columns or any(time in part.sheet.headers for part in parts):
        raise InputError(
            f"data.step is for a file with no time column, but '{time}' has one. Remove "
            "data.step or, to ignore that column, give variables.time another name."
        )
    positions = [columns[axis] for axis in variables.space if axis in columns]
    lost = np.concatenate([np.searchsorted(part.sheet.lost, part.sheet.line) for part in parts])
    groups = pd.Series(lost).groupby([run, *positions], dropna=False)
    count = groups.cumcount().to_numpy()
    if not positions:
        count = count + lost - groups.transform("first").to_numpy()
    return np.asarray(count * np.array(settings.data.step), dtype=float)
