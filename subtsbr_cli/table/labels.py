"""Columns of labels, and the runs that they tell apart."""

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Ints
from subtsbr_cli.errors import shortened
from subtsbr_cli.table.sheet import Cells, Places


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


def split_runs(rows: int, keys: Places) -> tuple[Ints, list[str]]:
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
