"""The check by solving a PDE: how many wrong laws it warns of, and how many right ones."""

import argparse
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import fields
from benchmarks.common import DOUBTS, exact, found, print_table
from benchmarks.pdes import OTHERS, SCALAR, public_case
from sample_data.make import corrupt
from subtsbr_cli import discover
from subtsbr_cli.pipeline.field_check import check_field


def row(case, noise, draws):
    name, frame, config, truth = case
    outcomes, seconds = [], []

    def timed_check(result, data):
        start = time.process_time()
        fit = check_field(result, data)
        seconds.append(time.process_time() - start)
        return fit

    for draw in range(draws if noise else 1):
        rng = np.random.default_rng([draw, *name.encode()])
        noisy = corrupt(frame, config["variables"]["states"], rng, noise)
        with patch("subtsbr_cli.pipeline.discovery.check_field", timed_check):
            result = discover(config, noisy, jobs=1)
        caught = any(each.reason in ("blows_up", "systematic_misfit") for each in result.warnings)
        doubted = any(warning.code in DOUBTS for warning in result.warnings)
        outcomes.append((exact(found(result), truth), caught, doubted))
    right, caught, doubted = np.array(outcomes).T
    groups = (right, right & caught, ~right & caught, ~right & doubted & ~caught, ~right & ~doubted)
    return [name, f"{noise:.0%}", *map(np.sum, groups), f"{1000 * np.median(seconds):.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder with burgers.csv.gz and so on")
    parser.add_argument("--draws", type=int, default=10)
    options = parser.parse_args()
    one, two = ({"variables": {"space": ["x"], "states": list(states)}} for states in ("u", "uv"))
    cases = [
        (("Gray-Scott", fields.gray_scott(), two, fields.GRAY_SCOTT), (0.1, 0.3)),
        (("channel", fields.channel(), one, fields.CHANNEL), (0.1,)),
        (("spirals", fields.spirals(64, 50), fields.SPIRAL_CONFIG, fields.SPIRAL), (0, 0.2)),
    ]
    for item in (SCALAR | OTHERS).items() if options.data else ():
        cases.append((public_case(options.data, *item), (0, 0.2, 0.5, 1)))
    headers = ["Right", "Right, but fails", "Wrong, fails", "Wrong, other warning", "Wrong, silent"]
    print_table(
        ["Data", "Noise", *headers, "Check, CPU ms"],
        (row(case, noise, options.draws) for case, noises in cases for noise in noises),
    )


if __name__ == "__main__":
    main()
