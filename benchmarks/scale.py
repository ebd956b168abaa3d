"""Large systems and fields: the whole process on one core, from a CSV file to the result."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.integrate import solve_ivp

from benchmarks.common import ROOT, exact, print_table
from sample_data.make import corrupt


def lorenz_96(count):
    """1,500 rows with 1% noise, and every term of second degree as a candidate."""
    rng, times = np.random.default_rng(0), np.arange(1500) * 0.01

    def slope(_, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    start = solve_ivp(slope, (0, 5), 8 + rng.normal(size=count)).y[:, -1]
    path = solve_ivp(slope, times[[0, -1]], start, t_eval=times, rtol=1e-9, atol=1e-9).y
    names = [f"x{at:02}" for at in range(count)]

    def product(*places):
        return "*".join(names[at] for at in sorted(at % count for at in places))

    truth = {
        f"{name}_t": {"1": 8, name: -1, product(at - 1, at + 1): 1, product(at - 2, at - 1): -1}
        for at, name in enumerate(names)
    }
    frame = corrupt(
        pd.DataFrame({"t": times} | dict(zip(names, path, strict=True))), names, rng, 0.01, 0
    )
    return frame, {"variables": {"states": names}, "basis": {"degree": 2}}, truth


def advection(size, frames):
    """Smooth modes that drift and diffuse, with 10% noise and 2% outliers."""
    rng, side = np.random.default_rng(0), np.arange(size) * 2 * np.pi / size
    t, x, y = np.meshgrid(np.linspace(0, 2, frames), side, side, indexing="ij")
    u = sum(
        rng.normal()
        * np.exp(-0.05 * (i * i + j * j) * t)
        * np.cos(i * (x - t) + j * (y + 0.5 * t) + rng.uniform(0, 7))
        for i in range(-3, 4)
        for j in range(4)
    )
    frame = pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "y": y.ravel(), "u": u.ravel()})
    truth = {"u_t": {"u_x": -1, "u_y": 0.5, "u_xx": 0.05, "u_yy": 0.05}}
    config = {"variables": {"space": ["x", "y"], "states": ["u"]}}
    return corrupt(frame, ["u"], rng, 0.1, 0.02, (3, 8)), config, truth


CASES = {
    "Lorenz-96, 20 states": lambda: lorenz_96(20),
    "Lorenz-96, 40 states": lambda: lorenz_96(40),
    "Lorenz-96, 100 states": lambda: lorenz_96(100),
    "Advection, 96 x 96 x 80": lambda: advection(96, 80),
    "Advection, 160 x 160 x 100": lambda: advection(160, 100),
}


def write(case, folder):
    frame, config, truth = CASES[case]()
    frame.to_csv(folder / "data.csv", index=False, float_format="%.8g")
    (folder / "config.yaml").write_text(yaml.safe_dump({"data": "data.csv", **config}))
    return truth


def run(source, config, jobs):
    """The weights, seconds and peak megabytes, with the package in the folder `source`."""
    command = [sys.executable, "-P", "-m", "subtsbr_cli", "discover", config, "--format", "json"]
    started = os.times().elapsed
    with subprocess.Popen(
        [*command, "--jobs", str(jobs)],
        env=os.environ | {"PYTHONPATH": str(source)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    equations = json.loads(output)["equations"] if output else []
    model = {one["target"]: {term["term"]: 0 for term in one["terms"]} for one in equations}
    return model, os.times().elapsed - started, usage.ru_maxrss / 1024


def row(case, against):
    with tempfile.TemporaryDirectory() as folder:
        truth, cells = write(case, Path(folder)), [case]
        for source, jobs in [(ROOT, 1), (ROOT, 2), *([(against, 1)] if against else [])]:
            run(source, ROOT / "configs" / "oscillator.yaml", 1)
            model, seconds, peak = run(source, Path(folder) / "config.yaml", jobs)
            verdict = "exact" if model and exact(model, truth) else "wrong"
            cells.append(f"{seconds:.1f} s, {peak:.0f} MB, {verdict}" if model else "refused")
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another release")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    options = parser.parse_args()
    headers = ["Case", "One core", "Two cores", *(["Other release"] if options.against else [])]
    print_table(headers, (row(case, options.against) for case in CASES if options.only in case))


if __name__ == "__main__":
    main()
