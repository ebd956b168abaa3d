"""Error bars, support, rivals and warnings say what the data do and do not show."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.common import covered
from sample_data.make import corrupt
from subtsbr_cli import InputError, discover
from tests.planted import (
    OSCILLATOR,
    PREDATION,
    XV,
    assert_finds,
    codes,
    oscillator,
    predation,
    solved,
    weights,
)
from tests.trajectory.searching.searches import reasons


def measured(frame, noise, outliers=0.0, seed=0):
    return corrupt(frame, ["x", "v"], np.random.default_rng(seed), noise, outliers)


def test_errors_are_the_size_that_the_standard_deviations_say():
    frame = predation(np.linspace(0, 30, 300))
    results = [discover(XV, measured(frame, 0.05, 0.03, seed)) for seed in range(25)]
    hits = [hit for result in results for hit in covered(result, PREDATION)]
    scores = [
        (one.mean - PREDATION[e.target].get(one.term, 0)) / one.std
        for r in results
        for e in r.equations
        for one in e.terms
    ]
    assert len(hits) >= 90
    assert np.mean(hits) > 0.85
    assert 0.7 < np.std(scores) < 1.35


def test_repaired_cells_are_listed_by_line_and_column(tmp_path):
    frame = measured(oscillator(), 0.01)
    frame.loc[[10, 250], "x"], frame.loc[499, "v"] = 3.0, -999.0
    frame.to_csv(tmp_path / "data.csv", index=False)
    result = discover(XV | {"data": str(tmp_path / "data.csv")})
    assert [(one.line, one.column, one.value) for one in result.outliers] == [
        (12, "x", 3),
        (252, "x", 3),
        (501, "v", -999),
    ]
    assert result.data.ranges["v"][0] > -2
    assert_finds(result, OSCILLATOR)


@pytest.mark.parametrize("rows", [20, 400])
def test_pure_noise_seldom_yields_a_term(rows):
    frames = (
        pd.DataFrame(
            {"t": np.arange(rows), "x": 5 + rng.normal(size=rows), "v": rng.normal(size=rows)}
        )
        for rng in map(np.random.default_rng, range(10))
    )
    results = [discover(XV, frame) for frame in frames]
    assert sum(bool(e.terms) for result in results for e in result.equations) <= 1
    assert all("empty_model" in codes(result) for result in results)
    assert all("no_terms" in reasons(result) for result in results)


@pytest.mark.parametrize("derivative", ["auto", "savgol"])
def test_a_basis_that_lacks_a_term_is_a_poor_fit(derivative):
    frame = measured(solved(lambda _, x, v: (v, -x - x**3), (2, 0), np.linspace(0, 20, 900)), 0.002)
    assert "poor_fit" in codes(
        discover(XV | {"basis": {"degree": 2}, "derivative": derivative}, frame)
    )
    assert "poor_fit" not in codes(discover(XV | {"derivative": derivative}, frame))


def test_an_unrefined_winner_that_misses_a_term_is_a_poor_fit():
    a, b = np.random.default_rng(0).uniform(1, 3, (2, 100))
    frame = pd.DataFrame({"a": a, "b": b, "y": 2 * a + 0.4 * b**2})
    config = {
        "variables": {"states": ["y"], "inputs": ["a", "b"]},
        "targets": ["y"],
        "refine": False,
        "basis": {"degree": 2},
    }
    assert codes(discover(config | {"threshold": 0.1}, frame)) == set()
    result = discover(config | {"threshold": 1.0}, frame)
    assert "poor_fit" in codes(result)
    assert "structured_residuals" in reasons(result)


def test_terms_that_the_data_cannot_tell_apart_are_rivals():
    frame = measured(
        solved(lambda _, x, v: (v, -np.sin(x)), (0.05, 0), np.linspace(0, 20, 300)), 0.02
    )
    result = discover(XV | {"basis": {"degree": 1, "include": ["sin(x)"]}}, frame)
    equation = result.equations[1]
    assert "ambiguous" in codes(result)
    assert "rival_law" in reasons(result)
    assert {equation.terms[0].term, *equation.rivals[0].terms} == {"x", "sin(x)"}
    assert equation.terms[0].support < 0.8 < result.equations[0].terms[0].support


def test_a_total_that_is_conserved_within_noise_is_named():
    frame = solved(
        lambda _, x, v: (-0.3 * x * v, 0.3 * x * v - 0.1 * v),
        (0.99, 0.01),
        np.linspace(0, 120, 300),
    )
    noisy = corrupt(
        frame.assign(r=1 - frame.x - frame.v), list("xvr"), np.random.default_rng(0), 0.01
    )
    result = discover({"variables": {"states": list("xvr")}, "basis": {"degree": 2}}, noisy)
    assert weights(result)["r_t"] == pytest.approx({"v": 0.1}, rel=0.02)
    (message,) = [one.message for one in result.warnings if one.code == "dependent_terms"]
    assert "related_terms" in reasons(result)
    assert "r = " in message
    assert all(f" {name}" in message.partition(". Equations")[0] for name in "xv")


CELLS = st.one_of(st.floats(-3, 3), st.sampled_from([0.0, 1.0, np.nan, -999.0, 1e30, 1e-300]))


@settings(max_examples=150)
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 40), st.integers(0, 3), CELLS, CELLS), min_size=1, max_size=60
    ),
    derivative=st.sampled_from(["auto", "weak", "central", "savgol", "spline", "spectral"]),
    target=st.sampled_from(["u_t", "u_tt", "u"]),
    shape=st.sampled_from(["sorted", "as drawn", "runs", "field"]),
    refine=st.booleans(),
    implicit=st.booleans(),
)
def test_any_table_gives_a_result_or_a_clear_refusal(
    rows, derivative, target, shape, refine, implicit
):
    frame = pd.DataFrame(rows, columns=["t", "x", "u", "f"])
    if shape in ("sorted", "field"):
        frame["t"], frame["x"] = np.divmod(np.arange(len(frame)), 6 if shape == "field" else 1)
    config = {
        "data": {"run": "x"} if shape == "runs" else {},
        "variables": {"states": ["u"], "inputs": ["f"], "space": ["x"] if shape == "field" else []},
        "targets": [target],
        "basis": {"degree": 2},
        "derivative": derivative,
        "refine": refine,
        "implicit": implicit and target != "u",
    }
    try:
        result = discover(config, frame)
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert all(one.std >= 0 for one in result.equations[0].terms)
        assert "NaN" not in result.to_json()


def test_a_second_order_law_with_white_noise_is_no_poor_fit():
    frame = oscillator(np.linspace(0, 12, 200))
    config = {"variables": {"states": ["x"]}, "targets": ["x_tt"]}
    results = [discover(config, measured(frame, 0.01, seed=seed)) for seed in range(12)]
    assert not any("poor_fit" in codes(result) for result in results)
    # Fitting the solved oscillator to such data leaves the stiffness a deviation of 0.001.
    stiffness = [one for result in results for one in result.equations[0].terms if one.term == "x"]
    assert np.median([one.std for one in stiffness]) < 0.0015


def duffing(rows):
    return solved(lambda _, x, v: (v, -x - x**3), (2, 0), np.linspace(0, 20, rows))


@pytest.mark.parametrize("rows", [80, 120])
def test_a_missing_term_is_a_poor_fit_even_if_it_changes_from_sample_to_sample(rows):
    warnings = discover(XV | {"basis": {"degree": 2}}, duffing(rows)).warnings
    assert any(one.code == "poor_fit" and "basis.degree" in one.message for one in warnings)
    assert "missing_term" in {warning.reason for warning in warnings}
    assert not codes(discover(XV, duffing(rows)))


def test_four_samples_to_a_cycle_give_the_law_or_a_warning():
    result = discover(XV, duffing(30))
    right = weights(result)["v_t"] == pytest.approx({"x": -1, "x^3": -1}, rel=0.01)
    assert right != bool(codes(result))


def test_peaks_of_a_few_samples_are_not_repaired():
    frame = solved(lambda _, x, v: (v, 2 * v * (1 - x**2) - x), (2, 0), np.linspace(0, 40, 120))
    result = discover(XV, frame)
    assert_finds(result, {"x_t": {"v": 1}, "v_t": {"x": -1, "v": 2, "x^2*v": -2}})
    assert not result.outliers


def test_a_very_long_equation_is_doubted():
    t = np.linspace(0, 15, 600)
    inputs = {f"f{k}": np.sin(k * t / 2) for k in range(1, 10)}
    frame = pd.DataFrame({"t": t, **inputs})
    config = {"variables": {"states": ["x"], "inputs": list(inputs)}, "basis": {"degree": 1}}
    for count in (8, 9):
        x = -sum(2 / k * np.cos(k * t / 2) for k in range(1, count + 1))
        result = discover(config, frame.assign(x=x))
        assert len(result.equations[0].terms) == count
        assert ("ambiguous" in codes(result)) == (count == 9)
        assert ("many_terms" in reasons(result)) == (count == 9)
