import numpy as np
import pytest

from subtsbr_cli.result.read_back import estimate_of
from subtsbr_cli.simulation.ensemble import band, drawn
from tests.result.planted import equation, planted, predator_prey
from tests.simulation.running import predicted


def test_band_of_a_decay_is_the_decay_at_the_quantiles_of_its_rate():
    result = planted(equation("x_t", {"x": (-1.0, 0.1)}))
    prediction = predicted(result, "x=1", until=2, draws=200)
    for limit, rate in zip(prediction.band, (-1.196, -0.804), strict=True):
        np.testing.assert_allclose(limit.ravel(), np.exp(rate * prediction.t), rtol=1e-3)


def test_band_uses_the_covariance():
    covariance = [[1.0, -0.99], [-0.99, 1.0]]
    terms = {"1": (1.0, 1.0), "k": (1.0, 1.0)}
    result = planted(equation("x_t", terms, covariance=covariance), constants={"k": 1})
    lower, upper = predicted(result, "x=0", until=1, points=2, draws=4000).band
    assert (upper - lower)[-1].item() == pytest.approx(2 * 1.96 * 0.02**0.5, rel=0.08)


def test_draws_keep_the_covariance_of_weights_of_very_different_sizes():
    std, correlation = np.array([1e-9, 1e9]), np.array([[1, 0.8], [0.8, 1]])
    covariance = (correlation * np.outer(std, std)).tolist()
    result = planted(equation("x_t", {"1": (0, 1e-9), "x": (0, 1e9)}, covariance=covariance))
    weights = drawn(estimate_of(result), 10_000, np.random.default_rng(0)).table
    np.testing.assert_allclose(np.cov(weights / std[:, None]), correlation, atol=0.04)


@pytest.mark.parametrize("count", [40, 77, 200])
def test_quantiles_match_numpy(count):
    paths = np.random.default_rng(0).normal(size=(3, count))
    np.testing.assert_allclose(
        band(paths, count), np.quantile(paths, [0.025, 0.975], 1, method="hazen")
    )


def test_seed_decides_the_band():
    first, again, other = (
        predicted(predator_prey(0.01), "x=0.6,y=0.2", until=5, draws=40, seed=seed).band
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_few_draws_that_blow_up_are_counted():
    """x_t = w x^2 blows up before t = 1 if w > 1, which is 2.33 deviations out: 1% of draws."""
    result = planted(equation("x_t", {"x^2": (0.0, 1 / 2.326)}))
    prediction = predicted(result, "x=1", until=1, draws=200)
    assert prediction.warnings[0].startswith("2 of the 200 draws blow up")
    assert np.isfinite(prediction.band).all()


def test_band_is_infinite_once_its_edge_blows_up():
    result = planted(equation("x_t", {"x^2": (0.0, 1.0)}))
    prediction = predicted(result, "x=1", until=1, draws=200)
    upper = prediction.band[1].ravel()
    assert prediction.t[-1] == 1 and "Too many" in prediction.warnings[0]
    assert prediction.t[np.isinf(upper)][0] == pytest.approx(1 / 1.96, abs=0.015)
