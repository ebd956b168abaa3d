"""From noisy data, through discovery, to predictions outside the data."""

import numpy as np
import pytest

from benchmarks import predictions
from sample_data import make
from subtsbr_cli import discover

SEEDS = (1, 2, 3)


def refined(name, seed):
    data = getattr(make, name)(np.random.default_rng(seed))
    return discover(predictions.CONFIGS / f"{name}.yaml", data, overrides={"refine": True})


def test_predator_prey_to_five_times_the_span_of_the_data():
    errors = [predictions.prey_errors(refined("predator_prey", seed)) for seed in SEEDS]
    # Standing still at the mean gives 0.15.
    assert np.median([one["RMSE"] for one in errors]) < 0.08
    assert np.median([one["share of the truth outside the band"] for one in errors]) < 0.2


def test_fish_on_both_sides_of_the_unstable_point():
    errors = predictions.fish_errors(refined("fish", make.SEED))
    assert errors["wrong fates of 30"] <= 1 and errors["median error of a path"] < 0.03


@pytest.mark.parametrize("seed", [make.SEED, 1])
def test_heat_from_the_discovered_equation_boundaries_and_initial_state(seed):
    assert predictions.heat_errors(refined("heat", seed))["MSE"] < 1e-4
