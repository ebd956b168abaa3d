"""Planted PDEs from raw fields."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from benchmarks import fields
from sample_data.make import corrupt
from subtsbr_cli import discover
from tests.planted import assert_finds, codes

X = np.arange(128) * np.pi / 64
LAWS = {
    "burgers": (
        lambda d, u: [0.1 * d(u, 2) - u * d(u, 1)],
        [np.sin(X) + 0.5 * np.cos(2 * X)],
        {"u_t": {"u_xx": 0.1, "u*u_x": -1}},
    ),
    "porous": (
        lambda d, u: [0.1 * u * d(u, 2)],
        [1 + 0.6 * np.sin(X) + 0.3 * np.cos(3 * X)],
        {"u_t": {"u*u_xx": 0.1}},
    ),
    "carried": (
        lambda d, u, v: [0.05 * d(u, 2) - v * d(u, 1), -0.5 * d(v, 1)],
        [np.sin(2 * X) + 0.5 * np.cos(3 * X), 0.8 * np.cos(X) + 0.4 * np.sin(2 * X)],
        {"u_t": {"u_xx": 0.05, "v*u_x": -1}, "v_t": {"v_x": -0.5}},
    ),
}
BURGERS = LAWS["burgers"][2]
BUMP = np.exp(-(((X - np.pi) / 0.3) ** 2))
GRAY_SCOTT = (
    lambda d, u, v: [
        0.12 * d(u, 2) - 150 * u * v**2 + 6 * (1 - u),
        0.06 * d(v, 2) + 150 * u * v**2 - 15 * v,
    ],
    [1 - 0.5 * BUMP, 0.3 * BUMP],
    {"u_t": {"1": 6, "u": -6, "u_xx": 0.12, "u*v^2": -150}},
)


@cache
def solution(name):
    law, start, _ = (LAWS | {"Gray-Scott": GRAY_SCOTT})[name]

    def derivative(u, order):
        return np.fft.irfft((1j * np.arange(65)) ** order * np.fft.rfft(u))

    times = np.linspace(0, 4, 100)
    path = solve_ivp(
        lambda _, y: np.concatenate(law(derivative, *y.reshape(-1, 128))),
        (0, 4),
        np.concatenate(start),
        t_eval=times,
        rtol=1e-8,
        atol=1e-10,
    )
    t, x = np.meshgrid(times, X)
    return pd.DataFrame(
        {
            "t": t.ravel(),
            "x": x.ravel(),
            **dict(zip("uv", path.y.reshape(len(start), -1), strict=False)),
        }
    )


def measured(frame, noise=0.1, outliers=0.02):
    return corrupt(
        frame, [c for c in frame if c in "huv"], np.random.default_rng(0), noise, outliers, (3, 8)
    )


def find(frame, **settings):
    variables = {
        "space": [c for c in frame if c in "xyz"],
        "states": [c for c in frame if c in "uv"],
    }
    return discover({"variables": variables, **settings}, frame)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("noise", "outliers", "rel"), [(0, 0, 1e-3), (0.2, 0.03, 0.05)])
def test_divergence_and_other_terms(name, noise, outliers, rel):
    result = find(measured(solution(name), noise, outliers), basis={"max_derivative": 4})
    assert_finds(result, LAWS[name][2], rel)
    assert codes(result) - {"dependent_terms"} == ({"outliers"} if outliers else set())


def test_noise_as_large_as_the_field():
    assert_finds(
        find(measured(solution("burgers"), 1.0, 0), basis={"max_derivative": 4}), BURGERS, 0.2
    )


def test_a_law_of_large_terms_that_cancel_is_not_lost_among_noisy_ones():
    result = find(measured(solution("Gray-Scott"), 0.1, 0), targets=["u_t"])
    assert_finds(result, GRAY_SCOTT[2], 0.15)


def test_frames_too_far_apart_for_the_first_transient():
    frame = solution("Gray-Scott")
    result = find(frame[frame.t.isin(np.unique(frame.t)[::3])], targets=["u_t"])
    assert_finds(result, GRAY_SCOTT[2])


FLAWS = {
    "shuffled, with missing cells": lambda d: d.sample(frac=0.85, random_state=0),
    "a hole": lambda d: d.query("not (1 < t < 2 and 2 < x < 3)"),
    "lost frames": lambda d: d.query("not 1 < t < 1.6"),
    "rounded coordinates": lambda d: d.round({"t": 2, "x": 2}),
    "uneven spacing": lambda d: d[d.x.isin(X[np.random.default_rng(0).random(128) < 0.7])],
    "a dead sensor": lambda d: d.assign(u=d.u.where(d.x != X[20], 0.0)),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_flawed_grids(flaw):
    assert_finds(find(FLAWS[flaw](measured(solution("burgers"), 0.05))), BURGERS)


def test_runs_on_different_grids_pool():
    frame = measured(solution("burgers"))
    runs = pd.concat(
        [frame.query("t < 1.5").assign(run=1), frame.query("t > 2 and x > 1").assign(run=2)]
    )
    assert_finds(find(runs, data={"run": "run"}), BURGERS)


def test_a_wave_equation_and_a_steady_state():
    t, x = (one.ravel() for one in np.meshgrid(np.linspace(0, 3, 70), np.linspace(0, 3, 70)))
    wave = pd.DataFrame(
        {"t": t, "x": x, "u": np.sin(2 * x - 3 * t) + np.exp(-((x + 1.5 * t - 4) ** 2))}
    )
    assert_finds(find(measured(wave), targets=["u_tt"]), {"u_tt": {"u_xx": 2.25}})
    steady = pd.DataFrame(
        {"x": t, "y": x, "u": np.exp(t / 2) * np.sin(x / 2) + 3 * np.cos(2 * t) * np.exp(-2 * x)}
    )
    assert_finds(find(measured(steady, 0.005, 0), targets=["u_xx"]), {"u_xx": {"u_yy": -1}})


@pytest.mark.parametrize(
    ("field", "law", "warned"),
    [
        (lambda t, x: np.exp(-0.4 * t) * np.sin(2 * x), {"u": -0.4}, True),
        (
            lambda t, x: np.sin(x - t) + np.cos(3 * (x - t) + 1) + np.sin(4 * (x - t)),
            {"u_x": -1},
            False,
        ),
    ],
    ids=["one mode of the heat equation", "advection"],
)
def test_a_field_that_keeps_its_shape_is_warned_of_if_another_law_fits(field, law, warned):
    t, x = (one.ravel() for one in np.meshgrid(np.linspace(0, 4, 60), X))
    result = find(measured(pd.DataFrame({"t": t, "x": x, "u": field(t, x)}), 0.02, 0))
    assert_finds(result, {"u_t": law})
    assert any("keeps its shape" in one.message for one in result.warnings) == warned


def test_raw_shallow_water_with_the_dimensional_basis():
    result = discover(fields.SHALLOW_WATER_CONFIG, measured(fields.shallow_water(40, 30), 0.02))
    assert_finds(result, fields.SHALLOW_WATER)


def test_three_space_dimensions():
    rng = np.random.default_rng(0)
    t, *space = (
        one.ravel() for one in np.meshgrid(np.linspace(0, 1, 10), *[np.linspace(0, 3, 14)] * 3)
    )
    u = sum(
        np.exp(-0.2 * (k @ k) * t) * np.cos(k @ space - 0.7 * k[0] * t + rng.uniform(0, 6))
        for k in rng.normal(size=(12, 3))
    )
    frame = pd.DataFrame({"t": t, **dict(zip("xyz", space, strict=True)), "u": u})
    result = find(measured(frame, 0.005, 0.005), basis={"degree": 1})
    assert_finds(result, {"u_t": {"u_x": -0.7, "u_xx": 0.2, "u_yy": 0.2, "u_zz": 0.2}})


def drifting(t, x):
    """u_t = -0.5 u_x + 0.1 u_xx."""
    return sum(np.exp(-0.1 * k**2 * t) * np.sin(k * (x - 0.5 * t) + k**2) for k in (1, 2, 3))


def noisy_field(rng, **axes):
    u = drifting(axes["t"], axes["x"])
    return pd.DataFrame(axes).assign(u=u + rng.normal(0, 0.02, u.shape))


def test_moving_sensors_give_the_law_with_honest_error_bars():
    scores = []
    for seed in range(6):
        rng, t = np.random.default_rng(seed), np.linspace(0, 3, 120)[:, None]
        x = (rng.uniform(0, 6, 40) + rng.normal(0, 3, 40) * t) % 6
        frame = noisy_field(rng, t=(t + 0 * x).ravel(), x=x.ravel())
        result = discover({"variables": {"states": ["u"], "space": ["x"]}}, frame)
        assert_finds(result, {"u_t": {"u_x": -0.5, "u_xx": 0.1}})
        scores += [
            (one.mean - {"u_x": -0.5, "u_xx": 0.1}[one.term]) / one.std
            for one in result.equations[0].terms
        ]
    assert np.sqrt(np.mean(np.square(scores))) < 1.7


def test_an_axis_along_which_nothing_varies_leaves_the_basis():
    mesh = np.meshgrid(np.linspace(0, 3, 30), np.linspace(0, 6, 40), np.arange(8.0), indexing="ij")
    frame = noisy_field(
        np.random.default_rng(0),
        **{name: one.ravel() for name, one in zip("txy", mesh, strict=True)},
    )
    result = discover({"variables": {"states": ["u"], "space": ["x", "y"]}}, frame)
    assert_finds(result, {"u_t": {"u_x": -0.5, "u_xx": 0.1}})
    assert result.equations[0].candidates == 10
    assert ["u along y" in one.message for one in result.warnings] == [True]


def test_a_coefficient_that_varies_in_space_is_found_with_no_basis():
    t, x = (one.ravel() for one in np.meshgrid(np.linspace(0, 1.5, 50), np.linspace(0, 4, 90)))
    # Carried at the speed 1 + x/2.
    origin = (x + 2) * np.exp(-t / 2)
    u = np.sin(3 * origin) + np.cos(5 * origin) + np.random.default_rng(0).normal(0, 0.02, len(t))
    result = discover(
        {"variables": {"states": ["u"], "space": ["x"]}}, pd.DataFrame({"t": t, "x": x, "u": u})
    )
    assert_finds(result, {"u_t": {"u_x": -1, "u_x*x": -0.5}})
    assert not result.warnings


def test_threads_share_out_a_fields_equations_and_change_nothing(monkeypatch):
    monkeypatch.setattr("subtsbr_cli.problem.dataset.THREADED", 0)
    config = {"variables": {"space": ["x"], "states": ["u", "v"]}}
    one, two = (discover(config, measured(solution("carried")), jobs=jobs) for jobs in (1, 2))
    assert one == two
    assert_finds(two, LAWS["carried"][2])


@pytest.mark.parametrize("points", [96, 128])
def test_the_errors_of_a_low_order_solver_are_not_taken_for_terms(points):
    x = np.arange(points) * 2 * np.pi / points
    u, step, frames = np.sin(x) + 0.5 * np.cos(2 * x), x[1] ** 2, []
    substeps = int(0.02 / step) + 1
    for count in range(100 * substeps):
        frames += [u] * (count % substeps == 0)
        left, right = np.roll(u, 1), np.roll(u, -1)
        u = u + 0.2 * (left + right - 2 * u) - x[1] * u * (right - left) / 2
    t, x = np.meshgrid(np.arange(100) * substeps * step, x, indexing="ij")
    frame = pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "u": np.ravel(frames)})
    assert_finds(find(frame, basis={"max_derivative": 4}), {"u_t": {"u_xx": 0.2, "u*u_x": -1}})
