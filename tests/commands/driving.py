"""Runs the command line on small data with a known law, in this process or in its own."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from subtsbr_cli.commands.main import cli

REPOSITORY = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "subtsbr_cli"]
SETTINGS = "variables: {states: [x]}\nthreshold: 0.1\nS: 20\nL: 10\nrefine: false\n"


def run(line, *more, **options):
    arguments = [*shlex.split(line), *map(str, more)]
    return CliRunner().invoke(cli, arguments, catch_exceptions=False, **options)


def logistic(rate=2.0):
    """x_t = rate x - x^2, with a measured derivative that holds a little noise."""
    t = np.linspace(0, 4, 80)
    x = rate / (1 + 19 * np.exp(-rate * t))
    noise = np.random.default_rng(0).normal(0, 0.002, len(t))
    return pd.DataFrame({"t": t, "x": x, "x_t": rate * x - x**2 + noise})


def write_problem(stem, rate=2.0):
    """`stem`.yaml and `stem`.csv. Returns the config's path."""
    path = Path(stem)
    path.parent.mkdir(parents=True, exist_ok=True)
    logistic(rate).to_csv(f"{stem}.csv", index=False)
    Path(f"{stem}.yaml").write_text(f"data: {path.name}.csv\n{SETTINGS}")
    return f"{stem}.yaml"


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def weights(record):
    return {one["term"]: one["mean"] for one in record["equations"][0]["terms"]}


def without_times(sweep_json):
    return [row | {"seconds": None} for row in json.loads(sweep_json)["rows"]]
