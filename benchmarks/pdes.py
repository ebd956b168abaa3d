"""PDEs from raw fields: success, error, coverage, scaling, and PySINDy on the same draws."""

import argparse
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import fields
from benchmarks.common import covered, exact, found, print_table, timed, worst_error
from sample_data.make import corrupt
from subtsbr_cli import discover

SCALAR = {
    "burgers": {"u_t": {"u*u_x": -1, "u_xx": 0.1}},
    "kdv": {"u_t": {"u*u_x": -6, "u_xxx": -1}},
    "kuramoto_sivashinsky": {"u_t": {"u*u_x": -1, "u_xx": -1, "u_xxxx": -1}},
}
OTHERS = {
    "nls": {
        "u_t": {"v_xx": -0.5, "u^2*v": -1, "v^3": -1},
        "v_t": {"u_xx": 0.5, "u^3": 1, "u*v^2": 1},
    },
    "wave": {"u_tt": {"u_xx": 1}},
}
CONDITIONS = ((0, 0), (0.2, 0.03), (0.5, 0), (1, 0))
OUTLIER_SIZE = (3, 8)
# PySINDy's default number of windows, and about as many as subtsbr uses at most.
PEER_WINDOWS = (100, 1000)


def public_case(folder, name, truth):
    frame = pd.read_csv(folder / f"{name}.csv.gz")
    variables = {"space": ["x"], "states": list(frame.columns[2:])}
    basis = {"degree": 3, "max_derivative": 4}
    return name, frame, {"variables": variables, "targets": list(truth), "basis": basis}, truth


def row(case, condition, draws, race=False):
    name, frame, config, truth = case
    results, seconds, peers = [], [], {windows: [] for windows in PEER_WINDOWS if race}
    for draw in range(draws if condition[0] else 1):
        rng = np.random.default_rng([draw, *name.encode()])
        noisy = corrupt(frame, config["variables"]["states"], rng, *condition, OUTLIER_SIZE)
        result, taken = timed(discover, config, noisy, jobs=1)
        results.append(result)
        seconds.append(taken)
        for windows, runs in peers.items():
            from benchmarks.peers import finds_with_best_threshold, weak_field

            model, taken = timed(weak_field, noisy, windows)
            runs.append((finds_with_best_threshold(model, truth["u_t"]), taken))
    errors = [worst_error(found(one), truth) for one in results if exact(found(one), truth)]
    cover = [hit for one in results for hit in covered(one, truth)]
    ours = np.median(seconds)
    return [
        name,
        *(f"{share:.0%}" for share in condition),
        f"{len(errors)} of {len(results)}",
        f"{max(errors):.3%}" if errors else "",
        f"{sum(cover)} of {len(cover)}" if condition[0] else "",
        f"{ours:.2f}",
        *(
            f"{sum(hit for hit, _ in runs)}, {np.median([s for _, s in runs]) / ours:.1f}x"
            for runs in peers.values()
        ),
    ]


def spiral_cost(size, frames):
    """In a fresh process: exactness, seconds, and peak megabytes before and after."""
    discover(fields.SPIRAL_CONFIG, fields.spirals(24, 12), jobs=1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    rng = np.random.default_rng(0)
    noisy = corrupt(fields.spirals(size, frames), ["u", "v"], rng, 0.1, 0.02, OUTLIER_SIZE)
    result, seconds = timed(discover, fields.SPIRAL_CONFIG, noisy, jobs=1)
    after = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [
        f"{size} x {size} x {frames}",
        f"{len(noisy):,}",
        exact(found(result), fields.SPIRAL),
        f"{seconds:.1f}",
        f"{before:.0f}",
        f"{after:.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder with burgers.csv.gz and so on")
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--race", action="store_true", help="run PySINDy on the same draws")
    options = parser.parse_args()
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        costs = pool.map(spiral_cost, (60, 128), (46, 100))
        print_table(
            ["Reaction-diffusion", "Points", "Exact", "Seconds", "MB before", "Peak MB"], costs
        )
    headers = ["Data", "Noise", "Outliers", "Exact", "Worst error", "Covered", "Median s"]
    water = (
        "shallow water",
        fields.shallow_water(),
        fields.SHALLOW_WATER_CONFIG,
        fields.SHALLOW_WATER,
    )
    cases = [water]
    if options.data:
        scalars = [public_case(options.data, *item) for item in SCALAR.items()]
        peers = [f"PySINDy K={windows}: exact, time" for windows in PEER_WINDOWS if options.race]
        # The first discovery loads the compiled kernels.
        row(scalars[0], CONDITIONS[1], 1, options.race)
        rows = (
            row(case, one, options.draws, options.race) for case in scalars for one in CONDITIONS
        )
        print_table(headers + peers, rows)
        cases = [*(public_case(options.data, *item) for item in OTHERS.items()), water]
    print_table(headers, (row(case, (0.1, 0.02), options.draws) for case in cases))


if __name__ == "__main__":
    main()
