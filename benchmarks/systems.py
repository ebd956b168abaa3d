"""Classic systems with known equations."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term


@dataclass(frozen=True)
class System:
    truth: dict[str, dict[str, float]]
    starts: list[list[float]]
    until: float
    samples: int = 512
    settings: dict = field(default_factory=dict)

    @property
    def states(self) -> list[str]:
        return [target.removesuffix("_t") for target in self.truth]

    def solve(self) -> pd.DataFrame:
        names = Names("t", states=tuple(self.states))
        sides = [
            [(Term.parse(term, names), weight) for term, weight in terms.items()]
            for terms in self.truth.values()
        ]

        def slope(_, state):
            values = dict(zip(self.states, state, strict=True))
            return [sum(weight * term.evaluate(values) for term, weight in side) for side in sides]

        times = np.linspace(0, self.until, self.samples)
        runs = []
        for run, start in enumerate(self.starts):
            path = solve_ivp(slope, (0, self.until), start, "LSODA", times, rtol=1e-10, atol=1e-12)
            runs.append(
                pd.DataFrame(
                    {"run": run, "t": times, **dict(zip(self.states, path.y, strict=True))}
                )
            )
        return pd.concat(runs, ignore_index=True)


LORENZ = System(
    {
        "x_t": {"x": -10, "y": 10},
        "y_t": {"x": 28, "y": -1, "x*z": -1},
        "z_t": {"z": -8 / 3, "x*y": 1},
    },
    [[-8, 7, 27]],
    until=20,
    samples=2001,
)

CLASSICS = {
    "Lorenz": LORENZ,
    "pendulum": System(
        {"a_t": {"w": 1}, "w_t": {"sin(a)": -9, "w": -0.2}},
        [[2.6, 0], [-1, 3]],
        until=10,
        settings={"basis": ["monomials", {"type": "trig", "of": ["a"]}]},
    ),
    "stiff van der Pol": System(
        {"x_t": {"y": 1}, "y_t": {"x": -1, "y": 10, "x^2*y": -10}}, [[2, 0]], until=60, samples=3000
    ),
    "stiff kinetics": System(
        {"a_t": {"a": -50, "b": 10}, "b_t": {"a": 50, "b": -10, "b^2": -0.5}},
        [[2, 0], [0, 3]],
        until=4,
        samples=1000,
    ),
    "Duffing": System(
        {"x_t": {"y": 1}, "y_t": {"x": 1, "y": -0.15, "x^3": -1}}, [[2, 0], [-0.3, 1]], until=20
    ),
    "Lotka-Volterra": System(
        {"x_t": {"x": 1.1, "x*y": -0.4}, "y_t": {"y": -0.4, "x*y": 0.1}},
        [[10, 5], [3, 2]],
        until=30,
    ),
    "FitzHugh-Nagumo": System(
        {
            "v_t": {"1": 0.5, "v": 1, "w": -1, "v^3": -1 / 3},
            "w_t": {"1": 0.056, "v": 0.08, "w": -0.064},
        },
        [[-1, 1], [2, -0.5]],
        until=80,
    ),
    "Hopf": System(
        {
            "x_t": {"x": 0.5, "y": -2, "x^3": -1, "x*y^2": -1},
            "y_t": {"x": 2, "y": 0.5, "x^2*y": -1, "y^3": -1},
        },
        [[0.05, 0], [1.6, 0.5]],
        until=12,
    ),
    "Allee effect": System(
        {"x_t": {"x": -0.6, "x^2": 0.8, "x^3": -0.2}}, [[1.1], [0.9], [4.5]], until=10
    ),
    "Chen-Lee": System(
        {
            "x_t": {"x": 5, "y*z": -1},
            "y_t": {"y": -10, "x*z": 1},
            "z_t": {"z": -3.8, "x*y": 1 / 3},
        },
        [[4, -3, 6], [-2, 1, 9]],
        until=10,
    ),
    "Halvorsen": System(
        {
            "x_t": {"x": -1.4, "y": -4, "z": -4, "y^2": -1},
            "y_t": {"x": -4, "y": -1.4, "z": -4, "z^2": -1},
            "z_t": {"x": -4, "y": -4, "z": -1.4, "x^2": -1},
        },
        [[-5, 0, 0], [1, -2, 0.5]],
        until=10,
    ),
    "Schnakenberg": System(
        {"x_t": {"1": 0.2, "x": -1, "x^2*y": 1}, "y_t": {"1": 1.3, "x^2*y": -1}},
        [[0.2, 0.5], [2.5, 1.5]],
        until=10,
    ),
}
