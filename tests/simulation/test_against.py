import numpy as np
import pytest

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Start
from subtsbr_cli.simulation.planning.first_values import first_values
from tests.result.planted import equation, planted
from tests.simulation.running import simulated, written

T = np.linspace(0, 2, 41)
DECAY = equation("x_t", {"x": (-1.0, 0.01)})


def test_scores_match_their_definitions(tmp_path):
    measured = np.exp(-T) + 0.05 * np.sin(37 * T)
    result = planted(DECAY, data={"noise": {"x": 0.02}})
    data = written(tmp_path / "d.csv", {"t": T, "x": measured})
    simulation = simulated(result, "x=1", against=data, draws=200)
    (score,), error = simulation.scores, measured - np.exp(-T)
    room = np.abs(np.exp((-1 + 0.0196 * np.sign(error)) * T) - np.exp(-T))
    assert score.rmse == pytest.approx(np.sqrt(np.mean(error**2)))
    assert score.r2 == pytest.approx(1 - np.mean(error**2) / measured.var())
    assert score.inside == pytest.approx(np.mean(np.abs(error) <= room), abs=0.03)
    assert score.inside_with_noise == np.mean(np.abs(error) <= np.hypot(room, 1.96 * 0.02))
    np.testing.assert_allclose(simulation.predictions[0].t, T)


def test_runs_and_inputs_are_read_with_the_results_own_mapping(tmp_path):
    settings = {
        "data": {"path": ["gone.csv"], "run": ["Trial"], "where": "t < 1"},
        "variables": {"columns": {"t": "Zeit (s)", "x": "Höhe", "k": "Rate"}},
    }
    result = planted(equation("x_t", {"k*x": -1.0}), inputs=["k"], settings=settings)
    t, k = np.tile(T, 2), np.repeat([1.0, 3.0], len(T))
    columns = {"Trial": np.where(k > 1, "b", "a"), "Zeit (s)": t, "Höhe": np.exp(-k * t), "Rate": k}
    backward = {header: column[::-1] for header, column in (columns | {"x": 0 * t}).items()}
    data = written(tmp_path / "d.csv", backward, sep=";", decimal=",")
    simulation = simulated(result, against=data)
    assert len(simulation.predictions) == 2 and "t < 1" in simulation.notes[0]
    assert simulation.scores[0].points == 82 and simulation.scores[0].rmse < 1e-7


@pytest.mark.parametrize("columns", [{"x": "Height", "t": "Clock"}, {"x": 1, "t": 2}])
def test_plain_names_work_whatever_the_mapping(columns, tmp_path):
    result = planted(DECAY, settings={"variables": {"columns": columns}})
    data = written(tmp_path / "d.csv", {"t": T, "x": np.exp(-T)})
    assert simulated(result, against=data).scores[0].rmse < 1e-7


@pytest.mark.parametrize(("noise", "bound"), [(0, 1e-6), (0.001, 0.02)])
def test_initial_rate_is_estimated(noise, bound, tmp_path):
    t = np.linspace(0, 6, 600)
    x = np.sin(t + 1) + np.random.default_rng(0).normal(0, noise, len(t))
    data = written(tmp_path / "d.csv", {"t": t, "x": x})
    assert simulated(planted(equation("x_tt", {"x": -1.0})), against=data).scores[0].rmse < bound


def test_an_outlier_in_the_first_row_does_not_spoil_the_prediction(tmp_path):
    t = np.linspace(0, 12, 200)
    x = np.sin(t + 1) + np.random.default_rng(0).normal(0, 0.05, len(t))
    x[0] += 2
    data = written(tmp_path / "d.csv", {"t": t, "x": x})
    simulation = simulated(planted(equation("x_tt", {"x": -1.0})), against=data)
    np.testing.assert_allclose(simulation.predictions[0].path[:, 0, 0], np.sin(t + 1), atol=0.02)
    assert "estimated from the data" in simulation.notes[0]


def test_a_fitted_start_does_not_rescue_a_wrong_model(tmp_path):
    x = np.exp(-T) + np.random.default_rng(0).normal(0, 0.01, len(T))
    data = written(tmp_path / "d.csv", {"t": T, "x": x})
    (prediction,) = simulated(planted(equation("x_t", {"x": -3.0})), against=data).predictions
    assert prediction.path[0, 0, 0] == pytest.approx(1, abs=0.06)


def test_dates_are_counted_in_the_results_unit_of_time(tmp_path):
    days = [f"2024-03-{day}" for day in range(10, 15)]
    data = written(tmp_path / "d.csv", {"t": days, "x": np.exp(-np.arange(5))})
    assert simulated(planted(DECAY, units={"t": "day"}), against=data).scores[0].rmse < 1e-7


def test_initial_rate_is_steady_over_draws_of_the_noise():
    t, names = np.linspace(0, 6, 600), planted(DECAY).variables.names
    noisy = np.sin(t + 1) + np.random.default_rng(0).normal(0, 0.001, (50, len(t)))
    runs = [RunData("", {"t": t}, {"x": x}) for x in noisy]
    rates = [first_values(run, ["x_t"], names)["x_t"].measured["x_t"] for run in runs]
    assert np.abs(np.array(rates) - np.cos(1)).max() < 0.03


def test_gaps_are_skipped_and_the_path_may_outlast_the_data(tmp_path):
    x = np.where(np.isin(np.arange(41), [0, 7]), np.nan, np.exp(-T))
    data = written(tmp_path / "d.csv", {"t": T, "x": x})
    simulation = simulated(planted(DECAY), against=data, until=5, points=4)
    np.testing.assert_allclose(simulation.predictions[0].t, np.linspace(0.05, 5, 4))
    assert simulation.scores[0].points == 39 and simulation.scores[0].rmse < 1e-7


def test_points_past_a_blow_up_are_counted_apart(tmp_path):
    data = written(tmp_path / "d.csv", {"t": T, "x": 0 * T + 1.01})
    (score,) = simulated(planted(equation("x_t", {"x^2": 1.0})), against=data).scores
    assert (score.points, score.missed, score.r2) == (20, 21, None)


def test_unlabelled_runs_are_refused_until_their_column_is_named(tmp_path):
    t = np.tile(T, 2)
    data = written(tmp_path / "d.csv", {"t": t, "x": np.exp(-t), "trial": np.repeat([1, 2], 41)})
    with pytest.raises(InputError, match=r"data\.run"):
        simulated(planted(DECAY), against=data)
    overrides = {"data.run": "trial"}
    assert len(simulated(planted(DECAY), against=data, overrides=overrides).predictions) == 2
    with pytest.raises(InputError, match="numbers of runs differ"):
        simulated(planted(DECAY), "x=1", "x=2", "x=3", against=data, overrides=overrides)


def test_missing_column_is_named(tmp_path):
    data = written(tmp_path / "d.csv", {"t": T, "z": T})
    with pytest.raises(InputError, match="no column 'x'"):
        simulated(planted(DECAY), against=data)


@pytest.mark.parametrize(("term", "speed"), [("u_x", 1), ("u_x", -1), ("u_xxx", 1), ("u_xxx", -1)])
def test_edges_from_the_data_go_on_the_side_that_needs_them(term, speed, tmp_path):
    t, x = (grid.ravel() for grid in np.meshgrid(T, np.linspace(0, 2, 33)))
    data = written(tmp_path / "d.csv", {"t": t, "x": x, "u": np.sin(x + speed * t)})
    law = equation("u_t", {term: speed if term == "u_x" else -speed})
    simulation = simulated(planted(law, states="u", space=["x"]), against=data)
    assert simulation.scores[0].rmse < 1e-4 and not simulation.warnings


def test_runs_of_two_files_are_paired_by_label(tmp_path):
    t, k = np.tile(T, 2), np.repeat([1, 3], len(T))
    data = written(tmp_path / "d.csv", {"run": k, "t": t, "x": np.exp(-k * t)})
    inputs = written(tmp_path / "k.csv", {"run": [3, 1], "k": [3.0, 1.0]})
    result = planted(equation("x_t", {"k*x": -1.0}), inputs=["k"])
    assert simulated(result, against=data, inputs=inputs).scores[0].rmse < 1e-7


def test_a_hidden_start_is_fitted_under_an_input_given_by_a_formula(tmp_path):
    laws = equation("x_t", {"v": 1.0}), equation("v_t", {"f": 1.0})
    data = written(tmp_path / "d.csv", {"t": T, "x": 3 * T - np.sin(T)})
    simulation = simulated(
        planted(*laws, hidden=["v"], inputs=["f"]).model_copy(
            update={"starts": [Start(run="", time=0, state={"x": 0, "v": 0})]}
        ),
        against=data,
        inputs="f=sin(t)",
    )
    assert simulation.predictions[0].path[0, 1, 0] == pytest.approx(2, abs=1e-3)
