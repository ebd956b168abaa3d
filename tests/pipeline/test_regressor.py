import numpy as np
import pytest
from sklearn.utils.estimator_checks import check_estimator

from subtsbr_cli import SubTSBRRegressor

WEIGHTS = np.array([[2.0, 0, 0, -1, 0, 0], [0, 0.5, 0, 0, 0, 0]])


def planted(outliers=0):
    random = np.random.default_rng(0)
    design = random.normal(size=(300, 6))
    targets = design @ WEIGHTS.T + random.normal(0, 0.05, (300, 2))
    targets[:outliers] += 30
    return design, targets


def test_scikit_learns_own_checks():
    results = check_estimator(SubTSBRRegressor(), on_skip=None)
    assert {result["status"] for result in results} <= {"passed", "skipped"}


def test_planted_weights_survive_outliers_and_the_error_bars_cover_them():
    design, targets = planted(outliers=6)
    model = SubTSBRRegressor().fit(design, targets)
    np.testing.assert_array_equal(model.coef_ != 0, WEIGHTS != 0)
    assert (np.abs(model.coef_ - WEIGHTS) <= 4 * model.coef_std_).all()
    assert model.coef_std_.max() < 0.02
    mean, std = model.predict(design[6:], return_std=True)
    assert np.mean(np.abs(targets[6:] - mean) < 2 * std) == pytest.approx(0.95, abs=0.03)


def test_one_target_gives_vectors_and_threads_change_nothing():
    design, targets = planted()
    one, two = (SubTSBRRegressor(n_jobs=n).fit(design, targets[:, 0]) for n in (None, 2))
    assert one.coef_.shape == one.coef_std_.shape == (6,)
    np.testing.assert_array_equal(one.coef_, two.coef_)
    assert one.predict(design, return_std=True)[1].shape == (300,)


def test_a_bad_setting_is_named():
    with pytest.raises(ValueError, match="n_subsamples: expected auto"):
        SubTSBRRegressor(n_subsamples=-1).fit(*planted())


def test_as_pysindys_optimiser():
    pysindy = pytest.importorskip("pysindy")
    t = np.linspace(0, 10, 500)
    states = np.exp(-0.1 * t)[:, None] * np.column_stack([np.cos(2 * t), np.sin(2 * t)])
    model = pysindy.SINDy(optimizer=SubTSBRRegressor(threshold=0.05)).fit(states, t=t)
    expected = [[0, -0.1, -2, 0, 0, 0], [0, 2, -0.1, 0, 0, 0]]
    np.testing.assert_allclose(model.coefficients(), expected, rtol=0.01)
    assert len(model.equations()) == 2
    np.testing.assert_allclose(model.simulate(states[0], t[:50]), states[:50], atol=0.01)
