"""Regression rows against exact derivatives, and their noise against simulation."""

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli import InputError
from subtsbr_cli.config.load import load_config
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.terms.term import Term

PERIOD = np.arange(96) * np.pi / 48


def build(frame, factors, derivative="auto", **settings):
    variables = {
        "states": ["u"],
        "space": [name for name in "xy" if name in frame],
        "inputs": [c for c in frame if c == "f"],
    }
    basis = {"of": [], "include": factors, "degree": 0}
    config = load_config(
        {"variables": variables, "basis": basis, "derivative": derivative, **settings},
        needs_path=False,
    )
    prepared = prepare(config, frame)
    data, [(_, problem)] = prepared.data, prepared.plain
    return problem, lambda text: problem.columns([Term.parse(text, data.names)])[0]


def travelling(t=None, x=PERIOD, noise=0.0):
    """u = 2 + sin(x - t)."""
    t, x = np.meshgrid(np.linspace(0, 3, 50) if t is None else t, x, indexing="ij")
    u = 2 + np.sin(x - t) + noise * np.random.default_rng(0).normal(size=t.shape)
    return pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "u": u.ravel()})


@pytest.mark.parametrize(
    ("scheme", "tolerance"),
    [
        ({"scheme": "central", "points": 7}, 1e-4),
        ("central", 2e-3),
        ("savgol", 0.1),
        ("spline", 0.01),
        ("spectral", 1e-5),
    ],
    ids=str,
)
def test_every_scheme_reaches_fourth_and_mixed_derivatives(scheme, tolerance):
    frame = travelling()
    problem, column = build(frame, ["u_x", "u_xxx", "u_xxxx", "u_tx", "u*u_xx"], scheme)
    phase = (frame.x - frame.t).to_numpy()[problem.table_rows]
    exact = {
        "u_t": -np.cos(phase),
        "u_x": np.cos(phase),
        "u_xxx": -np.cos(phase),
        "u_xxxx": np.sin(phase),
        "u_xt": np.sin(phase),
        "u*u_xx": -(2 + np.sin(phase)) * np.sin(phase),
    }
    for text, values in exact.items():
        assert np.std(problem.rows.design[:, column(text)] - values) < tolerance, text


def test_central_differences_drop_the_ends_of_every_run():
    frame = pd.DataFrame({"id": np.repeat([1, 2], 10), "t": np.tile(np.arange(10.0), 2)}).assign(
        u=lambda d: d.id * d.t**2
    )
    problem, column = build(frame, ["u"], "central", data={"run": "id"})
    assert problem.table_rows.tolist() == [*range(2, 8), *range(12, 18)]
    assert problem.rows.design[:, column("u_t")] == pytest.approx(
        (2 * frame.id * frame.t)[problem.table_rows].to_numpy()
    )


def test_spectral_takes_a_repeated_end_and_refuses_what_it_cannot_do():
    problem, column = build(travelling(x=np.append(PERIOD, 2 * np.pi)), ["u_x"], "spectral")
    assert problem.rows.design[:, column("u_x")] == pytest.approx(
        -problem.rows.design[:, column("u_t")], abs=1e-5
    )
    with pytest.raises(InputError, match="periodic"):
        build(travelling(x=PERIOD[:70]), ["u_x"], "spectral")
    with pytest.raises(InputError, match="even steps"):
        build(travelling(x=np.delete(PERIOD, 9)), ["u_x"], "spectral")


def test_a_given_derivative_needs_no_axis_and_a_missing_one_is_named():
    frame = pd.DataFrame({"u": np.arange(9.0), "u_t": np.arange(9.0) ** 2})
    problem, column = build(frame, ["u"])
    assert (problem.scheme, problem.rows.design[:, column("u_t")].tolist()) == (
        "given",
        frame.u_t.tolist(),
    )
    with pytest.raises(InputError, match="needs a column for 'u_tt'"):
        build(frame, ["u_tt"], "given")
    with pytest.raises(InputError, match="no column 't'"):
        build(frame, ["u_tt"])


@pytest.mark.parametrize("scheme", ["auto", "central"])
def test_a_term_that_is_not_finite_names_its_line(scheme):
    frame = pd.DataFrame({"t": np.arange(30.0), "u": 20.5 - np.arange(30.0)})
    with pytest.raises(InputError, match=r"log\(u\).*lines 22, 23"):
        build(frame, ["log(u)"], scheme)


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_weak_rows_keep_every_identity_of_the_field(jitter):
    x = PERIOD + jitter * PERIOD[1] * np.random.default_rng(1).uniform(-1, 1, 96)
    problem, column = build(
        travelling(x=x),
        ["u", "u^2", "u^3", "u_x", "u_xxxx", "u*u_xx", "u_x^2", "u^2*u_x", "u^2*u_xxx"],
    )
    for identity in (
        {"u_t": 1, "u_x": 1},
        {"u_xxxx": 1, "u": -1, "1": 2},
        {"u*u_xx": 1, "u^2": 1, "u": -2},
        {"u_x^2": 1, "u^2": 1, "u": -4, "1": 3},
        {"u^2*u_x": 1, "u^2*u_xxx": 1},
    ):
        total = sum(
            weight * problem.rows.design[:, column(text)] for text, weight in identity.items()
        )
        assert total == pytest.approx(0, abs=2e-4), identity


def test_noise_does_not_bias_powers():
    frame = travelling(np.linspace(0, 3, 150), noise=1.0)
    problem, column = build(frame, ["u", "u^2", "u_xx", "u*u_xx"])
    design = problem.rows.design
    # With s = sin(x - t), u^2 = 4 + 4 s + s^2 and u u_xx = -2 s - s^2, so their sum is 2 u.
    left = design[:, column("u^2")] + design[:, column("u*u_xx")] - 2 * design[:, column("u")]
    assert abs(left.mean()) < 0.1


@pytest.mark.parametrize("field", [False, True])
def test_propagated_covariance_matches_simulated_noise(field):
    frame = (
        travelling(noise=0.05)
        if field
        else travelling(np.linspace(0, 12, 120), [0.0], 0.05).drop(columns="x")
    )
    terms = ["u*u_xx", "u*u_x"] if field else ["u^2", "u*u_t"]
    problem, column = build(frame, terms)
    rows, rng = problem.rows, np.random.default_rng(2)
    coefficients = np.zeros(rows.design.shape[1])
    coefficients[[column(terms[0]), column(terms[1]), column("u_t")]] = 0.1, 0.3, -1
    (patch,) = rows.patches
    scale, every = np.sqrt(patch.variances["u"]), range(len(coefficients))
    draws = np.array(
        [
            patch.responses(every, {"u": scale * rng.normal(size=patch.derivatives.grid.shape)})
            @ coefficients
            for _ in range(400)
        ]
    )
    band = rows.propagate(coefficients).band
    assert np.median(np.mean(draws**2, axis=0) / band[0]) == pytest.approx(1, abs=0.1)
    neighbours = np.mean(draws[:, 1:] * draws[:, :-1], axis=0)
    assert np.median(np.abs(neighbours - band[1, :-1]) / band[0, :-1]) < 0.1


def test_a_high_derivative_keeps_its_windows_on_a_field_with_too_much_detail():
    t, x = (one.ravel() for one in np.meshgrid(np.arange(300.0), np.arange(300.0)))
    frame = pd.DataFrame({"t": t, "x": x, "u": np.sin(t / 3) * np.sin(x / 3)})
    config = {"variables": {"space": ["x"], "states": ["u"]}, "basis": {"max_derivative": 4}}
    ((_, problem),) = prepare(load_config(config, needs_path=False), frame).plain
    in_time, in_space = problem.rows.patches[0].kept.shape
    assert in_space > 2 * in_time
