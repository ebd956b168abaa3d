"""Thinly sampled ODEs, and heavy noise on a chaotic one, with no settings."""

import dataclasses
import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.odes import HEADERS, parser_for, rows
from benchmarks.systems import CLASSICS, LORENZ, System

SAMPLES_TO_A_CYCLE = 8
CUTS = ((20, 0.02), (40, 0.05))


def odebench(folder):
    """The systems of ODEBench, from the starts in its files."""
    systems = {}
    for name, truth in json.loads((folder / "truth.json").read_text()).items():
        states = [target.removesuffix("_t") for target in truth]
        starts = pd.read_csv(folder / f"{name}.csv").groupby("run")[states].first()
        systems[name] = System(truth, starts.to_numpy().tolist(), until=10)
    return systems


def thinned(system, points):
    """Runs of `points` samples, cut short where a state would have under eight to a cycle."""
    until = system.until
    for _, run in dataclasses.replace(system, samples=4000).solve().groupby("run"):
        for state in system.states:
            slopes = np.diff(run[state])
            moving = np.abs(slopes) > 1e-6 * np.abs(slopes).max()
            peaks = run["t"].to_numpy()[1:][moving][1:][np.diff(np.sign(slopes[moving])) < 0]
            if len(peaks) > 1:
                until = min(until, np.diff(peaks).mean() * (points - 1) / SAMPLES_TO_A_CYCLE)
    return dataclasses.replace(system, until=until, samples=points).solve()


def main():
    options = parser_for(__doc__).parse_args()
    options.race = False
    suites = {"ODEBench": odebench(options.data / "odebench")} if options.data else {}
    suites["Classic systems with two runs or more"] = {
        name: one for name, one in CLASSICS.items() if len(one.starts) > 1 and "stiff" not in name
    }
    with ProcessPoolExecutor(options.jobs) as pool:
        for title, systems in suites.items():
            for points, noise in CUTS:
                cut = {
                    n: (thinned(one, points), one.truth, one.settings) for n, one in systems.items()
                }
                print(f"\n{title}, {points} points a run")
                print_table(HEADERS, rows(cut, [(noise, 0)], False, options, pool))
        lorenz = dataclasses.replace(LORENZ, until=9.99, samples=1000)
        options.draws *= 2
        print("\nLorenz, 1,000 points 0.01 apart")
        print_table(
            HEADERS,
            rows({"Lorenz": (lorenz.solve(), lorenz.truth, {})}, [(0.3, 0)], False, options, pool),
        )


if __name__ == "__main__":
    main()
