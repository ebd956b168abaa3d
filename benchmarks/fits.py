"""Fits of given models from no guess, beside SciPy and lmfit over `solve_ivp`."""

import argparse
import warnings
from contextlib import suppress
from dataclasses import dataclass

import lmfit
import numpy as np
import pandas as pd
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from benchmarks.common import print_table, timed
from sample_data.make import corrupt
from subtsbr_cli import discover
from subtsbr_cli.config.load import load_config
from subtsbr_cli.model.system import ParameterKey
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.trajectory.fitting.gauss_newton import Guess, fit_system
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.formulation import formulate

NOISE = 0.03
# A fit has reached the best optimum if its squares are within this factor of those found from the
# truth.
REACHED = 1.05
# A peer gives up on one solution after this many evaluations of the rates.
MOST_CALLS = 20_000


@dataclass(frozen=True)
class Case:
    laws: dict[str, str]
    truth: dict[str, float]
    start: list[float]
    until: float
    samples: int

    def solver(self):
        """From the parameters and then the starts, to the path; zeros where it cannot be solved."""
        symbols = {name: sympy.Symbol(name) for name in ("t", *self.laws, *self.truth)}
        rates = sympy.lambdify(
            [*symbols.values()], [sympy.sympify(one, symbols) for one in self.laws.values()], "math"
        )
        times, count = np.linspace(0, self.until, self.samples), len(self.truth)

        def solve(values):
            calls = iter(range(MOST_CALLS))

            def slope(t, y):
                next(calls)
                return rates(t, *y, *values[:count])

            path = np.zeros((len(times), len(self.laws)))
            with suppress(StopIteration, OverflowError):
                found = solve_ivp(
                    slope, times[[0, -1]], values[count:], t_eval=times, rtol=1e-7, atol=1e-9
                ).y
                path[: np.shape(found)[-1]] = np.transpose(found)
            return path

        return times, solve


CASES = {
    "Logistic": Case({"x": "r*x*(1 - x/K)"}, {"r": 0.3, "K": 40}, [2], 30, 100),
    "Chain of reactions": Case({"a": "-j*a", "b": "j*a - k*b"}, {"j": 4, "k": 0.6}, [1, 0], 6, 100),
    "Lotka-Volterra": Case(
        {"x": "x*(a - b*y)", "y": "y*(c*x - d)"},
        {"a": 1.1, "b": 0.4, "c": 0.1, "d": 0.4},
        [10, 5],
        40,
        200,
    ),
    "Van der Pol": Case({"x": "y", "y": "m*(1 - x**2)*y - k*x"}, {"m": 2, "k": 5}, [1, 0], 25, 300),
    "Driven lag": Case({"x": "a*sin(w*t) - k*x"}, {"a": 3, "w": 4.3, "k": 0.5}, [1], 15, 200),
}


def attempt(case, draw):
    """For each tool, its seconds and whether it reached the best optimum."""
    (times, solve), states = case.solver(), list(case.laws)
    truth = np.array([*case.truth.values(), *case.start], dtype=float)
    frame = corrupt(
        pd.DataFrame(solve(truth), columns=states), states, np.random.default_rng(draw), NOISE
    )
    data, count = frame.to_numpy(), len(case.truth)

    def gaps(values):
        return (
            np.nan_to_num((solve(np.asarray(values)) - data) / data.std(axis=0))
            .clip(-1e6, 1e6)
            .ravel()
        )

    def ours(parameters):
        known = {f"{state}_t": law for state, law in case.laws.items()}
        config = {
            "variables": {"states": states},
            "known": known,
            "parameters": parameters,
            "basis": "none",
        }
        result = discover(config, frame.assign(t=times), jobs=1)
        means = {one.name: one.mean for one in result.parameters}
        return result, [*map(means.get, case.truth), *map(result.starts[0].state.get, states)]

    def with_lmfit(start):
        parameters = lmfit.Parameters()
        for at, value in enumerate(start):
            parameters.add(f"p{at}", value, min=0 if at < count else -np.inf)
        fit = lmfit.minimize(
            lambda one: gaps([*one.valuesdict().values()]), parameters, max_nfev=600
        )
        return [*fit.params.valuesdict().values()]

    def with_scipy(start):
        return least_squares(gaps, start, max_nfev=100).x

    ones, near = np.append(np.ones(count), data[0]), np.append(truth[:count] * 1.03, data[0])
    result, _ = ours({name: {"min": 0} for name in case.truth})
    fits = {
        "subtsbr": timed(lambda: ours({name: {"min": 0} for name in case.truth})[1]),
        "SciPy": timed(with_scipy, ones),
        "lmfit": timed(with_lmfit, ones),
        "near": timed(with_scipy, near),
    }
    least = np.sum(gaps(with_scipy(truth)) ** 2)
    record = {f"{tool} s": seconds for tool, (_, seconds) in fits.items()}
    record |= {
        tool: np.sum(gaps(values) ** 2) < REACHED * least for tool, (values, _) in fits.items()
    }
    record["one fit s"] = single_fit(case, frame.assign(t=times), near[:count])
    record["covered"] = np.mean(
        [abs(one.mean - case.truth[one.name]) < 1.96 * one.std for one in result.parameters]
    )
    return record


def single_fit(case, frame, guesses):
    """The seconds of one local fit, as the search makes for each model that it tries."""
    known = {f"{state}_t": law for state, law in case.laws.items()}
    config = {
        "variables": {"states": list(case.laws)},
        "known": known,
        "parameters": {name: {} for name in case.truth},
        "basis": "none",
    }
    prepared = prepare(load_config(config, needs_path=False), frame, None)
    formulation = formulate(prepared.data, prepared.evolving, prepared.given, shared=True)
    system, record = formulation.blank, formulation.record
    shooting = Shooting.of(system, record)
    values = {ParameterKey(name): guess for name, guess in zip(case.truth, guesses, strict=True)}
    path = frame[list(system.variables)].to_numpy()
    start = Guess(system, values, path, NoiseModel.of_white(shooting, record.noise))
    return min(timed(fit_system, shooting, start)[1] for _ in range(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", RuntimeWarning)

    def row(name, case):
        records = pd.DataFrame(attempt(case, draw) for draw in range(draws))
        tools = (
            f"{records[tool].sum()} of {draws}, {records[f'{tool} s'].median():.2f} s"
            for tool in ("subtsbr", "SciPy", "lmfit")
        )
        return [
            name,
            *tools,
            f"{(records['near s'] / records['one fit s']).median():.0f}",
            f"{records['covered'].mean():.0%}",
        ]

    print_table(
        ["Model", "subtsbr", "SciPy", "lmfit", "One local fit: times as fast as SciPy", "Coverage"],
        (row(*item) for item in CASES.items()),
    )


if __name__ == "__main__":
    main()
