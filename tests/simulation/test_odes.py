import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from subtsbr_cli.errors import InputError
from tests.result.planted import enzyme, equation, planted, predator_prey
from tests.simulation.running import predicted, simulated, written

DRIVEN = planted(equation("x_t", {"f": 1.0}), inputs=["f"])
SQUARE = planted(equation("x_t", {"x^2": 1.0}))


def test_predator_prey_keeps_its_invariant_and_matches_another_solver():
    prediction = predicted(predator_prey(), "x=0.6,y=0.2", until=100)
    x, y = prediction.path[:, :, 0].T
    assert np.ptp(x - 0.5 * np.log(x) + 1.5 * y - 0.5 * np.log(y)) < 1e-7
    other = solve_ivp(
        lambda _, s: [0.5 * s[0] - 1.5 * s[0] * s[1], s[0] * s[1] - 0.5 * s[1]],
        (0, 100),
        [0.6, 0.2],
        "DOP853",
        prediction.t,
        rtol=1e-11,
        atol=1e-12,
    )
    np.testing.assert_allclose([x, y], other.y, atol=1e-6)


def test_third_order():
    result = planted(equation("x_ttt", {"x_t": -1.0}))
    prediction = predicted(result, "x=0,x_t=1,x_tt=0", until=10)
    np.testing.assert_allclose(prediction.path.ravel(), np.sin(prediction.t), atol=1e-6)


def test_implicit_equation_obeys_its_separated_form():
    prediction = predicted(enzyme(), "x=2", until=3)
    x = prediction.path.ravel()
    elapsed = (2 - x + 0.5 * np.log(1.8 / (x - 0.2))) / 0.9
    np.testing.assert_allclose(elapsed, prediction.t, atol=1e-6)


def test_algebraic_state_is_computed_and_reported():
    result = planted(equation("x_t", {"y": -1.0}), equation("y", {"x": 2.0}), states="xy")
    prediction = predicted(result, "x=1", until=1)
    np.testing.assert_allclose(prediction.path[-1].ravel(), np.exp(-2) * np.array([1, 2]))


def test_stiff_system_finishes_with_a_band_in_few_steps():
    result = planted(
        equation("x_t", {"x": (-1e6, 1e3), "y": (1e6, 1e3)}),
        equation("y_t", {"y": (-1.0, 0.01)}),
        states="xy",
    )
    prediction = predicted(result, "x=0,y=1", until=5, draws=40, max_steps=2000)
    exact = expm(5 * np.array([[-1e6, 1e6], [0, -1]])) @ [0, 1]
    np.testing.assert_allclose(prediction.path[-1].ravel(), exact, rtol=1e-6)
    assert np.isfinite(prediction.band).all() and not prediction.warnings


@pytest.mark.parametrize(
    ("result", "initial", "end"),
    [
        (SQUARE, "x=1", 1.0),
        (planted(equation("x_t", {"exp(x)": 1.0})), "x=0", 1.0),
        (planted(equation("x_t", {"sqrt(f)": 1.0}), inputs=["f"]), "x=1,f=sqrt(1-t)", 1.0),
        (planted(equation("x*x_t", {"1": -1.0}, solves_for="x_t")), "x=1", 0.5),
    ],
    ids=["power", "exponential", "undefined", "pole"],
)
def test_singularity_ends_the_path_and_is_reported(result, initial, end):
    prediction = predicted(result, initial, until=3, max_steps=5000)
    assert end - 0.004 < prediction.t[-1] <= end
    assert np.isfinite(prediction.path).all()
    assert f"blows up or is undefined at t = {end:g}," in prediction.warnings[0]


@pytest.mark.parametrize("term", ["1/x", "x^-2", "x^-0.5"])
def test_model_undefined_at_the_start_gives_one_row(term):
    prediction = predicted(planted(equation("x_t", {term: (1.0, 0.1)})), "x=0", until=1, draws=40)
    assert prediction.t.tolist() == [0] and "undefined at t = 0" in prediction.warnings[0]


def test_a_pole_in_time_at_the_start_is_integrated():
    prediction = predicted(planted(equation("x_t", {"t^-0.5": 1.0})), "x=0", until=1)
    assert prediction.path[-1].item() == pytest.approx(2) and not prediction.warnings


def test_an_input_that_divides_by_zero_ends_the_path(tmp_path):
    inputs = written(tmp_path / "f.csv", {"t": np.arange(8), "f": [1, 1, 1, 1, 0, 0, 0, 0]})
    result = planted(equation("x_t", {"1/f": 1.0}), inputs=["f"])
    assert "undefined at t = 4," in predicted(result, "x=0", inputs=inputs).warnings[0]
    assert result.rhs({"f": 0})(0, [0]) == np.inf


@pytest.mark.parametrize("start", [1.0, 1e-20])
def test_exponential_growth_is_no_blow_up(start):
    prediction = predicted(planted(equation("x_t", {"x": 1.0})), f"x={start}", until=60)
    assert prediction.path[-1].item() == pytest.approx(start * np.exp(60), rel=1e-5)
    assert not prediction.warnings


def test_step_budget_ends_the_path():
    prediction = predicted(predator_prey(), "x=0.6,y=0.2", until=1000, max_steps=100)
    assert 0 < prediction.t[-1] < 100 and "budget of 100 steps" in prediction.warnings[0]


def test_clock_times_keep_their_precision():
    result = planted(equation("x_t", {"x": -1.0}))
    prediction = predicted(result, "x=1", start=1.7e9, until=1.7e9 + 1, step=0.25)
    np.testing.assert_allclose(prediction.path.ravel(), np.exp(-np.arange(5) / 4))


@pytest.mark.parametrize(
    ("until", "times"), [(0.3, [0, 0.1, 0.2, 0.3]), (0.25, [0, 0.1, 0.2, 0.25]), (0.01, [0, 0.01])]
)
def test_step_ends_exactly_at_until(until, times):
    np.testing.assert_allclose(predicted(SQUARE, "x=1", until=until, step=0.1).t, times)


@pytest.mark.parametrize("sampled", [False, True])
def test_input_and_its_derivative(sampled, tmp_path):
    result = planted(equation("x_t", {"f": 1.0, "g*f_t": 1.0}), inputs=["f"], constants={"g": 2})
    t = np.linspace(0, 5, 101)
    inputs = written(tmp_path / "f.csv", {"t": t, "f": np.sin(t)}) if sampled else "f=sin(t)"
    prediction = predicted(result, "x=0", inputs=inputs, until=5, points=101)
    np.testing.assert_allclose(prediction.path.ravel(), 1 - np.cos(t) + 2 * np.sin(t), atol=2e-4)


@pytest.mark.parametrize("interpolation", ["cubic", "linear", "hold"])
def test_short_pulse_is_not_stepped_over(interpolation, tmp_path):
    t = np.arange(1000.0, 1600.0)
    inputs = written(tmp_path / "f.csv", {"t": t, "f": 1.0 * (t == 1500)})
    prediction = predicted(DRIVEN, "x=0", inputs=inputs, interpolation=interpolation)
    assert (prediction.t[0], prediction.t[-1]) == (1000, 1599)
    assert prediction.path[-1].item() == pytest.approx(1, abs=1e-3)


def test_inputs_are_never_extrapolated(tmp_path):
    inputs = written(tmp_path / "f.csv", {"t": [0, 1, 2, 3], "f": [0, 1, 0, np.nan]})
    with pytest.raises(InputError, match="from 0 to 2, but it is needed from 0 to 3"):
        predicted(DRIVEN, "x=0", inputs=inputs, until=3)


def test_each_row_of_an_initial_file_is_a_run_with_its_own_inputs(tmp_path):
    initial = written(tmp_path / "i.csv", {"x": [1, 2], "f": [10, 20]})
    predictions = simulated(DRIVEN, initial, "x=3,f=30", until=1).predictions
    assert [one.label for one in predictions] == ["1", "2", "3"]
    assert [one.path[-1].item() for one in predictions] == pytest.approx([11, 22, 33])


@pytest.mark.parametrize(
    ("initial", "options", "message"),
    [
        ("x=1", {}, "needs values for f"),
        ("f=1", {}, "no initial value for x"),
        ("X=1", {}, "Did you mean 'x'"),
        ("x=1,x=2", {}, "set twice"),
        ("x=0,6", {}, "decimals with a point"),
        ("x=x", {}, "but not x"),
        ("x=1/0,f=1", {}, "not finite"),
        ("x=__import__('os')", {}, "not a function"),
        ("x=1,f=1", {"start": 2}, "runs forward"),
        ("x=1,f=1", {"step": 1e-12}, "rows"),
        ("x=1,f=1", {"boundary": "periodic"}, "no space axis"),
    ],
)
def test_bad_requests(initial, options, message):
    with pytest.raises(InputError, match=message):
        predicted(DRIVEN, initial, until=1, **options)


def test_from_python_runs_are_labelled_and_times_are_round():
    rows = DRIVEN.simulate(pd.DataFrame({"x": [1, 2], "f": [10, 20]}), 0.5, step=0.1, draws=0)
    assert list(rows) == ["run", "t", "x"] and rows["run"].tolist() == [1] * 6 + [2] * 6
    assert rows["x"][rows["t"] == 0.3].tolist() == pytest.approx([4, 8])


def test_a_pulse_in_a_formula_is_not_stepped_over():
    prediction = predicted(DRIVEN, "x=0", inputs="f=exp(-(t-700)^2/4)", until=1000)
    assert prediction.path[-1].item() == pytest.approx(2 * np.pi**0.5)
