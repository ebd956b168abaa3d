"""Real measurements, and a clean field under the published algorithm."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import ROOT, print_table
from subtsbr_cli import discover
from subtsbr_cli.output.text import equation_text

GRAVITY = 9.81
DOUBTS = {"poor_fit", "ambiguous", "empty_model"}
PUBLISHED = {"derivative": "central", "refine": False}


def cases(folder):
    yeast = {"data": ROOT / "sample_data" / "yeast.csv", "variables": {"states": ["N"]}}
    pelts = {"data": folder / "lynx_hare.csv", "variables": {"states": ["hare", "lynx"]}}
    circuit = {"data": folder / "silverbox.csv", "variables": {"states": ["y"], "inputs": ["u"]}}
    field = {"data": folder / "burgers.csv.gz", "variables": {"states": ["u"], "space": ["x"]}}
    return {
        "Yeast, no settings": yeast,
        "Yeast, published algorithm": ROOT / "configs" / "yeast.yaml",
        "Lynx and hare, no settings": pelts,
        "Lynx and hare, published algorithm": pelts
        | PUBLISHED
        | {"basis": {"degree": 2}, "threshold": 0.005, "S": 14, "L": 100},
        "Silverbox, no settings": circuit | {"targets": ["y_tt"]},
        "Burgers, published algorithm": field | PUBLISHED | {"threshold": 0.01, "S": 200, "L": 50},
    }


def row(title, config):
    result = discover(config)
    equations = "; ".join(f"`{equation_text(one)}`" for one in result.equations)
    return [title, equations, ", ".join(sorted({one.code for one in result.warnings}))]


def drop(frame):
    """Our gravity, whether we doubt it, and the gravity of the known law by least squares."""
    result = discover({"variables": {"states": ["h"]}, "targets": ["h_tt"]}, frame)
    constant = sum(one.mean for one in result.equations[0].terms if one.term == "1")
    speed = np.gradient(frame["h"], frame["t"])
    known = np.polynomial.polynomial.polyfit(
        speed[2:-2] ** 2, np.gradient(speed, frame["t"])[2:-2], 1
    )
    return -constant, any(one.code in DOUBTS for one in result.warnings), -known[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with lynx_hare.csv and so on")
    folder = parser.parse_args().data
    print_table(["Data", "Found", "Warnings"], (row(*item) for item in cases(folder).items()))
    drops = pd.read_csv(folder / "falling_balls.csv").groupby(["ball", "drop"])
    ours, doubted, known = np.transpose([drop(frame) for _, frame in drops])
    near, known_near = (np.abs(one / GRAVITY - 1) <= 0.1 for one in (ours, known))
    print_table(
        [
            "Drops",
            "Gravity within 10%",
            "Others with a warning",
            "Known law by least squares, within 10%",
        ],
        [
            [
                len(ours),
                near.sum(),
                f"{int(doubted[~near].sum())} of {(~near).sum()}",
                known_near.sum(),
            ]
        ],
    )


if __name__ == "__main__":
    main()
