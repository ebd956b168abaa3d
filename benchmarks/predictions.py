"""The three predictions of Zhang and Lin (2021), beside least squares.

    python -m benchmarks.predictions [--draws 20]

Each error is given for the shipped data, then as the median and the worst over fresh noise.
"refined" is the shipped config, and "published" is the same with `refine: false`.
"""

import argparse
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from sample_data import make
from subtsbr_cli import discover
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.request import Request
from subtsbr_cli.simulation.run import prepare

CONFIGS = Path(__file__).parents[1] / "configs"
METHODS = {"published": {"refine": False}, "refined": {}}

PREY_TIMES = np.linspace(0, 100, 1001)
FISH_TIMES, FISH_STARTS = np.linspace(0, 2, 41), np.linspace(0.15, 4.5, 30)
HEAT_TIMES, HEAT_POINTS = np.linspace(0, 15, 151), np.linspace(0, 5, 101)


def _simulate(result, times, draws=0, **request):
    layout = Layout(until=times[-1], points=len(times))
    return prepare(result, Request(layout=layout, **request)).run(draws=draws).predictions


def _padded(values, length):
    """A path that stopped early is infinitely wrong from there."""
    return np.concatenate([values, np.full((length - len(values), *values.shape[1:]), np.inf)])


def _monomials(factors, degree):
    factors = np.broadcast_arrays(1.0, *factors)
    products = combinations_with_replacement(factors, degree)
    return np.stack([np.prod(product, axis=0) for product in products], axis=-1)


def _rms(error):
    return float(np.sqrt(np.mean(error**2)))


def _prey_path(slope):
    path = solve_ivp(slope, (0, 100), [0.6, 0.2], "DOP853", PREY_TIMES, rtol=1e-9, atol=1e-11)
    return _padded(path.y.T, len(PREY_TIMES))


def _prey_truth():
    return _prey_path(lambda _, s: [0.5 * s[0] - 1.5 * s[0] * s[1], s[0] * s[1] - 0.5 * s[1]])


def prey_errors(result):
    (prediction,) = _simulate(result, PREY_TIMES, draws=200, initial=["x=0.6,y=0.2"])
    truth = _prey_truth()
    path, lower, upper = (
        _padded(part[:, :, 0], len(truth)) for part in (prediction.path, *prediction.band)
    )
    outside = float(np.mean((truth < lower) | (upper < truth)))
    return {"RMSE": _rms(path - truth), "share of the truth outside the band": outside}


def prey_least_squares(data):
    """All ten candidate terms, kept."""
    weights = np.linalg.lstsq(_monomials([data.x, data.y], 3), data[["x_t", "y_t"]])[0]
    return {"RMSE": _rms(_prey_path(lambda _, s: _monomials(s, 3) @ weights) - _prey_truth())}


def _fish_errors(paths):
    """`paths` has shape (starts, times). They count for as long as the true fish survive."""
    start, growth = FISH_STARTS[:, None], np.exp(2 * FISH_TIMES)
    truth = 1 + 2 * (start - 1) * growth / (3 - start + (start - 1) * growth)
    alive = np.logical_and.accumulate(truth > 0, axis=1)
    survives = np.isfinite(paths[:, -1]) & (paths[:, -1] > 1)
    return {
        "median error of a path": float(
            np.median([_rms(error[keep]) for error, keep in zip(paths - truth, alive, strict=True)])
        ),
        "wrong fates of 30": int(np.sum(survives != (FISH_STARTS > 1))),
    }


def fish_errors(result):
    predictions = _simulate(result, FISH_TIMES, initial=[f"N={start}" for start in FISH_STARTS])
    return _fish_errors(np.array([_padded(p.path.ravel(), len(FISH_TIMES)) for p in predictions]))


def fish_least_squares(data):
    """N(t, N0) of degree 11 with N(0, N0) = N0, where each run starts at its first row."""
    first = data.groupby("run").transform("first")
    t, start = (data.t - first.t).to_numpy(), first.N.to_numpy()
    weights = np.linalg.lstsq(t[:, None] * _monomials([t, start], 10), data.N - start)[0]
    start = FISH_STARTS[:, None]
    return _fish_errors(start + FISH_TIMES * (_monomials([FISH_TIMES, start], 10) @ weights))


def _heat_errors(field):
    truth = make.heat_field(0.5, 0.5, 0.5, HEAT_TIMES, cells=400)[:, ::4]
    squares = np.mean((_padded(field, len(truth)) - truth) ** 2, axis=1)
    at_times = {f"MSE at t = {t}": float(squares[10 * t]) for t in range(0, 16, 3)}
    return {"MSE": float(squares.mean()), **at_times}


def heat_errors(result):
    (prediction,) = _simulate(result, HEAT_TIMES, inputs=["xi1=0.5,xi2=0.5,xi3=0.5"])
    return _heat_errors(prediction.path[:, 0])


def heat_least_squares(data):
    """u itself, from the paper's 220 terms."""

    def terms(t, x, *xi):
        return _monomials([x, np.sin(x), np.cos(x), t, np.sin(t), np.cos(t), *xi], 3)

    weights = np.linalg.lstsq(terms(*data[["t", "x", "xi1", "xi2", "xi3"]].T.values), data.u)[0]
    return _heat_errors(terms(HEAT_TIMES[:, None], HEAT_POINTS, 0.5, 0.5, 0.5) @ weights)


EXAMPLES = {
    "predator_prey": (
        prey_errors,
        prey_least_squares,
        {**METHODS, "TSBR": {"S": "all", "refine": False}},
    ),
    "fish": (fish_errors, fish_least_squares, METHODS),
    "heat": (heat_errors, heat_least_squares, METHODS),
}


def measure(name, seed):
    """Each error of each method, on one draw of the data."""
    errors, least_squares, methods = EXAMPLES[name]
    data = getattr(make, name)(np.random.default_rng(seed))
    found = {
        method: errors(discover(CONFIGS / f"{name}.yaml", data, overrides=overrides))
        for method, overrides in methods.items()
    } | {"least squares": least_squares(data)}
    return {(key, method): value for method in found for key, value in found[method].items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=20, help="fresh draws of the data")
    draws = parser.parse_args().draws
    for name in EXAMPLES:
        runs = pd.DataFrame([measure(name, make.SEED + draw) for draw in range(draws + 1)])
        table = {"shipped": runs.iloc[0], "median": runs[1:].median(), "worst": runs[1:].max()}
        print(f"\n{name}\n\n| Error | Method | Shipped | Median | Worst |\n|---|---|---|---|---|")
        for (error, method), row in pd.DataFrame(table).iterrows():
            print(f"| {error} | {method} |", *(f"{value:.2g} |" for value in row), flush=True)


if __name__ == "__main__":
    main()
