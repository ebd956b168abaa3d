"""ODEs from raw measurements, with no settings: success, coverage, and time against PySINDy."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DOUBTS, covered, exact, found, print_table, timed
from benchmarks.systems import CLASSICS, LORENZ
from sample_data.make import corrupt
from subtsbr_cli import discover

CONDITIONS = ((0, 0), (0.01, 0), (0.01, 0.03), (0.05, 0), (0.05, 0.03))
RELATIVE = ((0.02, 0), (0.02, 0.03))
LORENZ_CONDITIONS = ((0.1, 0), (0.2, 0), (0.3, 0))
HEADERS = [
    "Noise",
    "Outliers",
    "Exact",
    "Coverage",
    "Misses warned",
    "Right but warned",
    "Median s",
    "PySINDy s",
    "Misses",
]


def attempt(case):
    """Whether one draw gives the true terms; its coverage, warnings and seconds."""
    name, (frame, truth, settings), (noise, outliers), relative, draw, race = case
    states = [target.removesuffix("_t") for target in truth]
    rng = np.random.default_rng([draw, *name.encode()])
    if relative:
        shares = 1 + noise * rng.normal(size=(len(frame), len(states)))
        frame, noise = frame.assign(**frame[states] * shares), 0
    noisy = corrupt(frame, states, rng, noise, outliers)
    config = {"data": {"run": "run"}, "variables": {"states": states}, **settings}
    result, seconds = timed(discover, config, noisy, jobs=1)
    record = {
        "name": name,
        "exact": exact(found(result), truth),
        "covered": covered(result, truth),
        "doubted": any(warning.code in DOUBTS for warning in result.warnings),
        "seconds": seconds,
    }
    if race:
        from benchmarks.peers import weak_ensemble

        record["peer"] = timed(weak_ensemble, noisy, states)[1]
    return record


def rows(systems, conditions, relative, options, pool):
    for noise, outliers in conditions:
        draws = range(options.first, options.first + (options.draws if noise else 1))
        cases = [
            (*system, (noise, outliers), relative, draw, options.race)
            for system in systems.items()
            for draw in draws
        ]
        records = pd.DataFrame(pool.map(attempt, cases))
        wrong = records[~records["exact"]]
        misses = wrong["name"].value_counts().sort_index()
        yield [
            f"{noise:.0%}",
            f"{outliers:.0%}",
            f"{records['exact'].sum() / len(draws):.1f} of {len(systems)}",
            f"{np.mean(records['covered'].sum()):.1%}" if noise else "",
            f"{wrong['doubted'].sum()} of {len(wrong)}",
            f"{records[records['exact']]['doubted'].sum()} of {records['exact'].sum()}",
            f"{records['seconds'].median():.3f}",
            f"{records['peer'].median():.3f}" if options.race else "",
            ", ".join(f"{name} ({count})" for name, count in misses.items()),
        ]


def parser_for(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, nargs="?", help="a folder that holds odebench/")
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--first", type=int, default=0, help="the first draw's seed")
    parser.add_argument("--jobs", type=int, default=1)
    return parser


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--race", action="store_true", help="time PySINDy on the same data")
    options = parser.parse_args()
    suites = []
    if options.data:
        folder = options.data / "odebench"
        truths = json.loads((folder / "truth.json").read_text())
        systems = {
            name: (pd.read_csv(folder / f"{name}.csv"), truth, {}) for name, truth in truths.items()
        }
        suites.append(("ODEBench", systems, CONDITIONS, False))
        suites.append(("ODEBench, noise a share of each reading", systems, RELATIVE, True))
    classics = {name: (one.solve(), one.truth, one.settings) for name, one in CLASSICS.items()}
    suites.append(("Classic systems", classics, (*CONDITIONS[::2], (0.1, 0.03)), False))
    suites.append(
        ("Lorenz", {"Lorenz": (LORENZ.solve(), LORENZ.truth, {})}, LORENZ_CONDITIONS, False)
    )
    with ProcessPoolExecutor(options.jobs) as pool:
        for title, *suite in suites:
            print(f"\n{title}")
            print_table(HEADERS, rows(*suite, options, pool))


if __name__ == "__main__":
    main()
