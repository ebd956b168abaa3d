"""Laws that are not polynomials, with no basis given, beside PySINDy and gplearn."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import sympy
from scipy.integrate import solve_ivp

from benchmarks.common import DOUBTS, print_table, timed
from sample_data.make import corrupt
from subtsbr_cli import discover
from subtsbr_cli.output.text import equation_text

TIMES, NOISE, POINTS = np.linspace(0, 10, 512), 0.01, 2000
# A law is right within this share of the true rates, and far off beyond that one.
RIGHT, FAR_OFF = 0.05, 0.25


def as_function(states, expression):
    """Of an array (points, states)."""
    function = sympy.lambdify(sympy.symbols(states), expression)
    return lambda points: function(*points.T) + np.zeros(points.shape[:-1])


def solved(system, rates):
    runs = []
    for run, start in enumerate(system["starts"]):
        path = solve_ivp(
            lambda _, y: [rate(y) for rate in rates],
            TIMES[[0, -1]],
            start,
            "LSODA",
            TIMES,
            rtol=1e-10,
            atol=1e-12,
        )
        runs.append(pd.DataFrame(path.y.T, columns=system["states"]).assign(run=run, t=TIMES))
    return pd.concat(runs, ignore_index=True)


def error_beyond(rates, found, seen):
    """The worst equation's relative error in a box of twice the range seen.

    A state that was never negative stays so, and points where the true law is undefined are left
    out.
    """
    low, high = seen.min(axis=0), seen.max(axis=0)
    below = np.where(low >= 0, np.maximum(1.5 * low - high / 2, low / 2), 1.5 * low - high / 2)
    points = np.random.default_rng(0).uniform(below, 1.5 * high - low / 2, (POINTS, len(low)))
    with np.errstate(all="ignore"):
        points = points[np.isfinite([rate(points) for rate in rates]).all(axis=0)]
        errors = [
            np.linalg.norm(one(points) - rate(points)) / np.linalg.norm(rate(points))
            for rate, one in zip(rates, found, strict=True)
        ]
    return float(np.nan_to_num(np.max(errors), nan=np.inf, posinf=np.inf))


def attempt(case):
    system, draw, race = case
    states, truth = system["states"], [sympy.sympify(text) for text in system["rhs"]]
    rates = [as_function(states, one) for one in truth]
    clean = solved(system, rates)
    seen, noisy = (
        clean[states].to_numpy(),
        corrupt(clean, states, np.random.default_rng([draw, system["id"]]), NOISE),
    )
    config = {"data": {"run": "run"}, "variables": {"states": states}}
    result, seconds = timed(discover, config, noisy, jobs=1)
    record = {
        "id": system["id"],
        "error": error_beyond(
            rates, [as_function(states, one.rhs) for one in result.to_sympy()], seen
        ),
        "seconds": seconds,
        "doubted": any(one.code in DOUBTS for one in result.warnings),
        "law": "; ".join(map(equation_text, result.equations)),
    }
    if race:
        from benchmarks import peers

        terms = {
            term.as_coeff_Mul()[1]
            for one in truth
            for term in sympy.Add.make_args(sympy.expand(one, deep=False))
        }
        extra = [
            as_function(states, one)
            for one in sorted(terms, key=str)
            if not one.is_polynomial() or sympy.total_degree(one) > 3
        ]
        fits, record["PySINDy seconds"] = timed(peers.with_true_terms, noisy, states, extra)
        record["PySINDy"] = min(error_beyond(rates, one, seen) for one in fits)
        found, record["gplearn seconds"] = timed(peers.symbolic_regression, noisy, states)
        record["gplearn"] = error_beyond(rates, found, seen)
    return record


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds odebench/other.json")
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--first", type=int, default=0, help="the first draw's seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument(
        "--race", action="store_true", help="run PySINDy and gplearn on the first draw"
    )
    options = parser.parse_args()
    systems = json.loads((options.data / "odebench" / "other.json").read_text())
    cases = [
        (one, options.first + draw, options.race and not draw)
        for one in systems
        for draw in range(options.draws)
    ]
    with ProcessPoolExecutor(options.jobs) as pool:
        records = pd.DataFrame(pool.map(attempt, cases))
    print_table(
        ["System", "Error", "Warned", "Seconds", "Found"],
        (
            [one.id, f"{one.error:.1%}", one.doubted, f"{one.seconds:.1f}", one.law]
            for one in records.itertuples()
        ),
    )
    right, far = records["error"] <= RIGHT, records["error"] > FAR_OFF
    rows = [
        [
            "subtsbr",
            f"{right.sum() / options.draws:.1f}",
            f"{records['seconds'].median():.2f}",
            f"{records['seconds'].max():.1f}",
        ]
    ]
    for peer in ("PySINDy", "gplearn") if options.race else ():
        seconds = records[f"{peer} seconds"]
        rows.append(
            [
                peer,
                (records[peer] <= RIGHT).sum(),
                f"{seconds.median():.2f}",
                f"{seconds.max():.1f}",
            ]
        )
    print_table(["Tool", f"Right of {len(systems)}", "Median s", "Most s"], rows)
    print(f"Far off with no warning: {(far & ~records['doubted']).sum()} of {len(records)}.")
    print(f"Right but warned: {(right & records['doubted']).sum()} of {right.sum()}.")


if __name__ == "__main__":
    main()
