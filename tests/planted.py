"""Data with known equations, and what a result says of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from subtsbr_cli.grids.axis import Axis

OSCILLATOR = {"x_t": {"v": 1}, "v_t": {"x": -4, "v": -0.3}}
PREDATION = {"x_t": {"x": 1.1, "x*v": -0.4}, "v_t": {"v": -0.4, "x*v": 0.1}}
XV = {"variables": {"states": ["x", "v"]}}


def solved(slope, start, times):
    """A frame of t, x and v."""
    span = (times[0], times[-1])
    path = solve_ivp(
        lambda t, s: slope(t, *s), span, start, "DOP853", times, rtol=1e-10, atol=1e-12
    )
    return pd.DataFrame({"t": times, **dict(zip("xv", path.y, strict=False))})


def oscillator(times=None):
    times = np.linspace(0, 15, 500) if times is None else times
    return solved(lambda _, x, v: (v, -4 * x - 0.3 * v), (1, 0), times)


def predation(times=None):
    times = np.linspace(0, 30, 600) if times is None else times
    return solved(lambda _, x, v: (x * (1.1 - 0.4 * v), v * (0.1 * x - 0.4)), (10, 5), times)


def axis(coordinates, *breaks, name="t"):
    return Axis(
        name, np.asarray(coordinates, dtype=float), np.array([0, *breaks, len(coordinates)])
    )


def weights(result):
    return {e.name or e.target: {one.term: one.mean for one in e.terms} for e in result.equations}


def codes(result):
    return {warning.code for warning in result.warnings}


def assert_finds(result, truth, rel=0.05):
    expected = {key: pytest.approx(terms, rel=rel) for key, terms in truth.items()}
    assert weights(result) == expected, weights(result)
