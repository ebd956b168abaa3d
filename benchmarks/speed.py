"""Speed, as ratios measured in one run. Each time is the least of several repeats."""

import compileall
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import peers
from benchmarks.common import ROOT, print_table, timed
from benchmarks.systems import LORENZ, System
from sample_data.make import corrupt
from subtsbr_cli import discover
from subtsbr_cli.config.load import load_config
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.inference.subtsbr import Sampling, subtsbr
from subtsbr_cli.pipeline.preparation import prepare

PREDATOR_PREY = ROOT / "configs" / "predator_prey.yaml"
SAMPLE = ROOT / "sample_data" / "predator_prey.csv"
COMMAND = [sys.executable, "-m", "subtsbr_cli", "discover", "--quiet"]
PUBLISHED = {"refine": False}


def least(function, repeats=5):
    return min(timed(function)[1] for _ in range(repeats))


def ratio(measure, ours, other, target):
    def shown(seconds):
        return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"

    return [measure, shown(ours), shown(other), f"{other / ours:.3g}", target]


def regression(name):
    """[Φ η] of an example's first target."""
    return (
        prepare(load_config(ROOT / "configs" / f"{name}.yaml", PUBLISHED)).plain[0][1].rows.design
    )


def run(*command, **environment):
    subprocess.run(
        list(map(str, command)), check=True, stdout=subprocess.DEVNULL, env=os.environ | environment
    )


def single_fits():
    for name, size, count in (("predator_prey", 60, 2000), ("heat", 245, 200)):
        data = regression(name)
        ours = least(partial(subtsbr, data, Sampling((size,), (count,), 0.1, 0))) / count
        other = least(partial(peers.fastrvm_loop, data, size, 0.1, count // 4)) / (count // 4)
        yield ratio(
            f"One TSBR fit, {size} x {data.shape[1] - 1}, against fastrvm", ours, other, "10"
        )


def whole_examples():
    frame, config = pd.read_csv(SAMPLE), yaml.safe_load(PREDATOR_PREY.read_text())
    other = least(partial(peers.ensemble, frame), 10)
    problems = [problem.rows.design for _, problem in prepare(load_config(PREDATOR_PREY)).plain]
    ours = least(lambda: [subtsbr(data, Sampling((60,), (30,), 0.1, 0)) for data in problems], 30)
    yield ratio("Predator-prey in process, SubTSBR on arrays, against PySINDy", ours, other, "100")
    for title, settings in (("unrefined discover()", PUBLISHED), ("refined discover()", {})):
        ours = least(partial(discover, config | settings, frame, jobs=1), 30)
        yield ratio(f"Predator-prey in process, {title}, against PySINDy", ours, other, "100")
    other = least(partial(run, sys.executable, "-c", peers.ENSEMBLE_SCRIPT, SAMPLE))
    yield ratio(
        "The whole process, against a PySINDy script",
        least(partial(run, *COMMAND, PREDATOR_PREY)),
        other,
        "2",
    )
    example = least(partial(run, *COMMAND, PREDATOR_PREY.with_name("oscillator.yaml")))
    yield ratio("The README's example, against that script", example, other, "2")
    for config in (PREDATOR_PREY, PREDATOR_PREY.with_name("oscillator.yaml")):
        with tempfile.TemporaryDirectory() as cache:
            cold = least(partial(run, *COMMAND, config, NUMBA_CACHE_DIR=cache), 1)
        yield ratio(
            f"Warm process against the first, cold one: {config.stem}",
            least(partial(run, *COMMAND, config)),
            cold,
            "",
        )


def scaling():
    data = regression("predator_prey")

    def fit(count, jobs=1):
        return partial(subtsbr, data, Sampling((60,), (count,), 0.1, 0), workers=Threads(jobs))

    yield ratio(
        "Two threads against one, L = 100,000", least(fit(100_000, 2)), least(fit(100_000)), "1.7"
    )
    yield ratio("L = 10,000 against 100,000", least(fit(10_000)), least(fit(100_000)), "at most 12")
    seconds = []
    for rows in (20_000, 200_000):
        frame = System(LORENZ.truth, LORENZ.starts, rows / 100, rows).solve()
        noisy = corrupt(frame, LORENZ.states, np.random.default_rng(0), 0.05, 0.01)
        seconds.append(
            least(partial(discover, {"variables": {"states": LORENZ.states}}, noisy, jobs=1), 2)
        )
    yield ratio("Raw Lorenz, 20,000 rows against 200,000", *seconds, "at most 12")
    peaks = []
    for count in (20_000, 200_000):
        tracemalloc.start()
        fit(count)()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield [
        "Peak memory, L = 20,000 against 200,000",
        *(f"{peak / 1e6:.2f} MB" for peak in peaks),
        f"{peaks[1] / peaks[0]:.3g}",
        "1",
    ]


def batches():
    settings = yaml.safe_load((ROOT / "configs" / "oscillator.yaml").read_text())
    settings["data"] = str(ROOT / "sample_data" / "oscillator.csv")
    with tempfile.TemporaryDirectory() as folder:
        configs = [Path(folder, f"{seed}.yaml") for seed in range(100)]
        for seed, config in enumerate(configs):
            config.write_text(yaml.safe_dump(settings | {"seed": seed}))
        batch = least(partial(run, *COMMAND, *configs), 2)
        yield ratio(
            "A batch of 100 against 100 processes",
            batch,
            100 * least(partial(run, *COMMAND, configs[0])),
            "",
        )
        yield ratio(
            "That batch on all cores against one",
            batch,
            least(partial(run, *COMMAND, "--jobs", 1, *configs), 2),
            "",
        )


if __name__ == "__main__":
    # pip compiled the peers' bytecode. A checkout may have none.
    compileall.compile_dir(ROOT / "subtsbr_cli", quiet=1)
    rows = (row for part in (single_fits, whole_examples, scaling, batches) for row in part())
    print_table(["Measure", "First", "Second", "Second / first", "Target"], rows)
