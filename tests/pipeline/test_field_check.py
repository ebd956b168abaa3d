"""Planted laws, right and wrong, solved against planted fields."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks import fields
from sample_data.make import corrupt
from subtsbr_cli import discover
from subtsbr_cli.config.load import load_config
from subtsbr_cli.diagnosis import solved_field
from subtsbr_cli.diagnosis.checks import CHECKS, run_checks
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.pipeline.field_check import check_field
from subtsbr_cli.pipeline.writing.result import with_warnings
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.simulation.odes.explicit import Explicit
from subtsbr_cli.table.load import load_table
from tests.planted import codes
from tests.result.planted import equation, planted

T, X = np.linspace(0, 2, 41), np.linspace(0, 6, 64)
DRIFT = {"u_x": -0.5, "u_xx": 0.1}
gray_scott = cache(fields.gray_scott)


def table(formula, noise=0.1, **axes):
    mesh = [one.ravel() for one in np.meshgrid(*axes.values(), indexing="ij")]
    frame = pd.DataFrame(dict(zip(axes, mesh, strict=True))).assign(u=formula(*mesh))
    return corrupt(frame, ["u"], np.random.default_rng(0), noise)


def drifting(t, x):
    return sum(np.exp(-0.1 * k**2 * t) * np.sin(k * (x - 0.5 * t) + k**2) for k in (1, 2, 3))


def checked(frame, laws, where=None):
    """The result of planted `laws`, by target, once it has been solved against `frame`."""
    variables = {
        "space": [name for name in frame if name in "xyz"],
        "states": [name for name in frame if name in "uv"],
        "inputs": [name for name in frame if name == "f"],
    }
    targets = [{"target": target, "where": where} for target in laws]
    config = load_config({"variables": variables, "targets": targets}, needs_path=False)
    result = planted(*(equation(*law, where=where) for law in laws.items()), **variables)
    dataset = Dataset(config.variables.names, {}, load_table(config.table, frame), ())
    fit = check_field(result, dataset)
    checks = [check for check in CHECKS if check.messages.__module__ == solved_field.__name__]
    notices = run_checks(Context(None, result, None, fit), checks)
    return with_warnings(result.model_copy(update={"fit": fit.agreements if fit else {}}), notices)


def assert_follows(result, noise):
    assert result.fit and not result.warnings
    for fit in result.fit.values():
        assert fit.noise == pytest.approx(noise / np.hypot(1, noise), rel=0.2, abs=1e-3)
        assert fit.noise <= fit.error < max(1.2 * fit.noise, 0.035)


def test_discovery_leads_with_the_fit():
    result = discover({"variables": {"states": ["u"], "space": ["x"]}}, table(drifting, t=T, x=X))
    assert_follows(result, 0.1)
    assert "Solved in pieces of 0.5 in t, the model follows u to" in str(result)


@pytest.mark.parametrize("noise", [0, 0.1, 0.5])
def test_right_law_passes_and_wrong_law_is_warned_of(noise):
    frame = table(drifting, noise, t=T, x=X)
    assert_follows(checked(frame, {"u_t": DRIFT}), noise)
    wrong = checked(frame, {"u_t": {"u_x": 0.3, "u_xx": 0.1}})
    assert codes(wrong) == {"poor_fit"} and "misses u by" in wrong.warnings[0].message
    assert wrong.fit["u"].error > 1.1 * wrong.fit["u"].noise


def test_law_that_blows_up_has_no_error_and_a_warning():
    result = checked(table(drifting, t=T, x=X), {"u_t": {"u_xx": -1.0}})
    assert not result.fit and "blows up" in result.warnings[0].message


def test_plane_with_a_mixed_derivative():
    def waves(t, x, y):
        return np.exp(-1.1 * t) * np.sin(x + 2 * y) + np.exp(-0.9 * t) * np.cos(2 * x - y)

    frame = table(waves, t=T[::2], x=X[::2], y=X[::2])
    assert_follows(checked(frame, {"u_t": {"u_xx": 0.3, "u_xy": 0.2, "u_yy": 0.1}}), 0.1)
    assert codes(checked(frame, {"u_t": {"u_xx": 0.3, "u_xy": -0.2, "u_yy": 0.1}})) == {"poor_fit"}


FLAWS = {
    "a hole": lambda d: d.query("not (0.5 < t < 1.2 and 2 < x < 3)"),
    "lost frames": lambda d: d.query("not 0.7 < t < 1.2"),
    "uneven positions": lambda d: d[d.x.isin(X[np.random.default_rng(0).random(64) < 0.7])],
    "uneven times": lambda d: d[d.t.isin(T[np.random.default_rng(0).random(41) < 0.7])],
    "outliers": lambda d: corrupt(d, ["u"], np.random.default_rng(1), 0, 0.01, (3, 4)),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_flawed_grids_raise_no_alarm(flaw):
    assert_follows(checked(FLAWS[flaw](table(drifting, t=T, x=X)), {"u_t": DRIFT}), 0.1)


def test_law_is_judged_only_where_it_holds():
    frame = table(lambda t, x: np.where(x < 4.5, drifting(t, x), drifting(0, x)), 0, t=T, x=X)
    assert_follows(checked(frame, {"u_t": DRIFT}, where="x < 4"), 0)
    assert codes(checked(frame, {"u_t": DRIFT})) == {"poor_fit"}


def test_waves_inputs_and_time():
    frame = table(lambda t, x: np.sin(2 * x - 3 * t) + t**3 * np.cos(x), 0, t=T, x=X)
    frame["f"] = frame.t**3 * np.sin(frame.x)
    assert_follows(checked(frame, {"u_tt": {"u_xx": 2.25, "f_x": 2.25, "t*cos(x)": 6.0}}), 0)


def test_noise_below_zero_does_not_condemn_a_porous_medium():
    def mound(t, x):
        return np.maximum(1 - x**2 / 6 / t ** (2 / 3), 0) / t ** (1 / 3)

    frame = table(mound, 0.2, t=np.linspace(1, 6, 80), x=np.linspace(-6, 6, 160))
    assert_follows(checked(frame, {"u_t": {"u*u_xx": 1.0, "u_x^2": 1.0}}), 0.2)


def test_a_shock_that_the_grid_cannot_hold_does_not_condemn_its_law():
    frame = table(lambda t, x: (x - 6 * (x > 3)) / (1 + t), 0.02, t=T, x=X)
    assert not checked(frame, {"u_t": {"u*u_x": -1.0}}).warnings


def test_noise_that_seeds_an_unstable_state_does_not_condemn_its_law():
    def front(t, x):
        return 1 / (1 + np.exp((x - 5 * t / 6**0.5) / 6**0.5)) ** 2

    frame = table(front, 0.02, t=np.linspace(0, 50, 80), x=np.linspace(-20, 120, 200))
    assert not checked(frame, {"u_t": {"u_xx": 1.0, "u": 1.0, "u^2": -1.0}}).warnings


def test_one_patch_that_runs_away_does_not_condemn_a_law():
    kicked_at_first = DRIFT | {"exp(-400*t)": 8000.0}
    assert not checked(table(drifting, t=T, x=X), {"u_t": kicked_at_first}).warnings


def test_noise_that_neighbours_share_does_not_condemn_a_law():
    x = np.linspace(0, 6, 128)
    frame = table(lambda t, x: np.exp(-0.1 * t) * np.sin(x - 0.5 * t), 0, t=T, x=x)
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(len(T), len(x))), (2, 1.5))
    frame["u"] += 0.1 * frame.u.std() * noise.ravel() / noise.std()
    assert not checked(frame, {"u_t": DRIFT}).warnings


def test_gray_scott_tells_its_law_from_one_that_noise_suggested():
    frame = corrupt(gray_scott(), ["u", "v"], np.random.default_rng(0), 0.3)
    assert_follows(checked(frame, fields.GRAY_SCOTT), 0.3)
    wrong = {
        "u_t": {"u*v": 170, "u^2*v": -190, "u*v^2": -350, "v^2*v_xx": -1.8},
        "v_t": {"v": -43, "u*v": 50, "v^2": 89, "v^2*v_xx": 0.95},
    }
    assert codes(checked(frame, wrong)) == {"poor_fit"}


def test_nearly_steady_channel_is_right_or_warned_of():
    frame = corrupt(fields.channel(), ["u"], np.random.default_rng(0), 0.1)
    result = discover({"variables": {"states": ["u"], "space": ["x"]}}, frame)
    terms = {weight.term for weight in result.equations[0].terms}
    assert terms == fields.CHANNEL["u_t"].keys() or codes(result) - {"outliers"}


@pytest.mark.parametrize(
    ("axes", "law"),
    [
        ({"t": T[:2], "x": X}, {"u_t": DRIFT}),
        ({"t": T, "x": X[:4]}, {"u_t": DRIFT}),
        ({"t": T, "x": X}, {"u_xx": {"u": -1.0}}),
        ({"t": T, "x": X}, {"u_t": {"u_xxxx": -1e9}}),
    ],
    ids=["two frames", "four positions", "nothing evolves", "too stiff for the budget"],
)
def test_what_cannot_be_solved_is_left_alone(axes, law):
    result = checked(table(drifting, **axes), law)
    assert not result.fit and not result.warnings


def test_a_constant_state_is_left_alone():
    result = checked(table(drifting, t=T, x=X).assign(v=1.0), {"u_t": DRIFT, "v_t": {}})
    assert not result.fit and not result.warnings


def test_a_pole_on_a_node_does_not_condemn_a_law():
    frame = table(lambda t, x: 4 * t + x**2, 0, t=T, x=np.arange(-30, 31) / 10)
    assert not checked(frame, {"u_t": {"u_xx": 1.0, "u_x/x": 1.0}}).warnings


def test_a_fault_in_the_check_is_not_hidden(monkeypatch):
    def faulty(*_):
        raise ValueError("a bug")

    monkeypatch.setattr("subtsbr_cli.simulation.patches.verdict.choose_patches", faulty)
    with pytest.raises(ValueError, match="a bug"):
        checked(table(drifting, t=T, x=X), {"u_t": DRIFT})


@pytest.mark.parametrize(("rate", "most"), [(-1e4, 1_500), (30j, 1_500)])
def test_explicit_solver_is_cheap_on_both_diffusion_and_waves(rate, most):
    rates = np.array([-1, rate])
    solver = Explicit(
        lambda _, y: (rates * y.view(complex)).view(float),
        0.0,
        np.array([1, 0, 1e-4, 0]),
        1.0,
        rtol=0,
        atol=np.full(4, 1e-5),
    )
    while solver.t < 1:
        solver.step()
    np.testing.assert_allclose(solver.y.view(complex), [1, 1e-4] * np.exp(rates), atol=3e-4)
    assert solver.nfev < most
