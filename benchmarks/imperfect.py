"""Planted laws under the errors that real instruments make, with no settings."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.common import DOUBTS, covered, exact, found, print_table, timed
from benchmarks.systems import CLASSICS, System
from subtsbr_cli import discover

LOGISTIC = System({"x_t": {"x": 0.8, "x^2": -0.4}}, [[0.05], [0.4], [3.5]], until=12, samples=120)
SYSTEMS = (LOGISTIC, CLASSICS["Lotka-Volterra"], CLASSICS["Duffing"], CLASSICS["Schnakenberg"])


def filtered(rng, count, memory):
    """Noise of unit variance, whose correlation decays over `memory` samples."""
    kept = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count + 500))[500:]


def noisy(x, rng, share):
    return x + share * x.std() * rng.normal(size=len(x))


def drifting(x, rng):
    return noisy(x, rng, 0.01) + 0.03 * x.std() * filtered(rng, len(x), len(x) / 10)


ERRORS = {
    "White, 3%": lambda x, rng: noisy(x, rng, 0.03),
    "Correlated over 5 samples, 3%": lambda x, rng: x + 0.03 * x.std() * filtered(rng, len(x), 5),
    "Drifting 3%, white 1%": drifting,
    "Rounded to 10% of the spread": lambda x, rng: (
        np.round(noisy(x, rng, 0.01) / x.std() * 10) * x.std() / 10
    ),
    "Each reading held for 3 samples": lambda x, rng: noisy(x, rng, 0.02)[
        np.arange(len(x)) // 3 * 3
    ],
    "5% of each reading": lambda x, rng: x * (1 + 0.05 * rng.normal(size=len(x))),
}


def instrument(error):
    def draw(seed):
        system, rng = SYSTEMS[seed % len(SYSTEMS)], np.random.default_rng(seed)
        frame = system.solve()
        for state in system.states:
            frame[state] = error(frame[state].to_numpy(), rng)
        return frame, system.truth, {"data": {"run": "run"}, "variables": {"states": system.states}}

    return draw


def forced(seed):
    """A damped oscillator that only random kicks keep going, of which the position is measured."""
    rng, step, state, rows = np.random.default_rng(seed), 0.002, np.zeros(2), []
    for kick in rng.normal(size=150_000) * step**0.5:
        state[1] += (-4 * state[0] - 0.5 * state[1]) * step + kick
        state[0] += state[1] * step
        rows.append(state[0])
    x = noisy(np.array(rows[::50]), rng, 0.02)
    frame = pd.DataFrame({"t": 50 * step * np.arange(len(x)), "x": x})
    return (
        frame,
        {"x_tt": {"x": -4, "x_t": -0.5}},
        {"variables": {"states": ["x"]}, "targets": ["x_tt"]},
    )


def few_with_outlier(seed):
    system, rng = replace(SYSTEMS[seed % 2], samples=30, until=12), np.random.default_rng(seed)
    frame = system.solve()
    for state in system.states:
        frame[state] = noisy(frame[state].to_numpy(), rng, 0.02)
    frame.loc[rng.integers(len(frame)), "x"] += frame["x"].std()
    return frame, system.truth, {"data": {"run": "run"}, "variables": {"states": system.states}}


def row(title, draw, seeds):
    records = []
    for seed in seeds:
        frame, truth, config = draw(seed)
        result, seconds = timed(discover, config, frame, jobs=1)
        doubted = any(one.code in DOUBTS for one in result.warnings)
        records.append((exact(found(result), truth), doubted, seconds, covered(result, truth)))
    right, doubted, seconds, inside = zip(*records, strict=True)
    right, doubted, inside = np.array(right), np.array(doubted), np.concatenate(inside)
    return [
        title,
        f"{right.sum()} of {len(right)}",
        f"{np.mean(inside):.0%}",
        (~right & ~doubted).sum(),
        (right & doubted).sum(),
        f"{np.median(seconds):.2f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=8)
    seeds = range(parser.parse_args().draws)
    kinds = {title: instrument(error) for title, error in ERRORS.items()}
    kinds |= {
        "Random forcing, position only": forced,
        "30 points a run, one outlier": few_with_outlier,
    }
    print_table(
        ["Errors", "Exact", "Coverage", "Wrong, no warning", "Right but warned", "Median s"],
        (row(*kind, seeds) for kind in kinds.items()),
    )


if __name__ == "__main__":
    main()
