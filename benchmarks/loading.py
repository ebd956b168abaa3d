"""Time to load a large file, as a ratio to plain `pandas.read_csv` on the same file.

    python -m benchmarks.loading [--rows 1000000] [--repeats 5]

pandas is told the delimiter and decimal mark, and leaves timestamps and grouped digits as text.
`load_table` detects the dialect, hashes the file and turns both into numbers. Each figure is the
least processor time over the repeats, which alternate between the two.
"""

import argparse
import csv
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from subtsbr_cli.config.load import load_config
from subtsbr_cli.table.load import load_table

# For each kind of file: its dialect, and the formats of its numbers and of any timestamps.
FILES = {
    "plain": ({}, "%.9g", None),
    "decimal comma": ({"sep": ";", "decimal": ","}, "%.9g", None),
    "ISO timestamps": ({}, "%.9g", "%Y-%m-%dT%H:%M:%S"),
    "all quoted": ({"quoting": csv.QUOTE_ALL}, "%.9g", None),
    "thousands marks": ({"sep": ";"}, "{:,.9g}".format, None),
}


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    x, y = np.random.default_rng(0).normal(0, 3000, size=(2, options.rows))
    print(f"{'file':<16}{'MB':>6}{'pandas, s':>11}{'subtsbr, s':>12}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        config = load_config({"data": str(path), "variables": {"states": ["x", "y"]}})
        for name, (dialect, digits, stamp) in FILES.items():
            clock = pd.date_range("2024-03-17", periods=options.rows, freq="s")
            t = clock.strftime(stamp) if stamp else np.arange(options.rows) / 1000
            frame = pd.DataFrame({"t": t, "x": x, "y": y})
            frame.to_csv(path, index=False, float_format=digits, **dialect)
            np.testing.assert_allclose(load_table(config.table).columns["x"], x, rtol=1e-8)
            readers = (partial(pd.read_csv, path, **dialect), partial(load_table, config.table))
            times = [[seconds(read) for read in readers] for _ in range(options.repeats)]
            plain, ours = np.min(times, axis=0)
            megabytes = path.stat().st_size / 1e6
            print(f"{name:<16}{megabytes:>6.0f}{plain:>11.3f}{ours:>12.3f}{ours / plain:>7.2f}")


if __name__ == "__main__":
    main()
