"""PDEs in two space dimensions, against their exact solutions."""

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli.errors import InputError
from subtsbr_cli.output.figures import styled
from subtsbr_cli.output.prediction_plot import _Pair, _planes
from tests.result.planted import equation, planted
from tests.simulation.running import predicted, simulated, written

TORUS = {"boundary": "periodic", "domain": (0, 2 * np.pi)}
BOX = {"domain": (0, np.pi, 0, np.pi / 2)}


def pde(*equations, states="u", **variables):
    return planted(*equations, states=states, space=["x", "y"], **variables)


HEAT = pde(equation("u_t", {"u_xx": (0.2, 0.01), "u_yy": 0.2}))

SOLVED = {
    "fixed values": (
        HEAT,
        "u=sin(x)*sin(2*y)",
        {**BOX, "edges": "u=0"},
        lambda t, x, y: np.exp(-t) * np.sin(x) * np.sin(2 * y),
    ),
    "zero flux": (
        HEAT,
        "u=cos(x)*cos(2*y)",
        {**BOX, "boundary": "zero-flux"},
        lambda t, x, y: np.exp(-t) * np.cos(x) * np.cos(2 * y),
    ),
    "stiff, with the initial edges kept": (
        pde(equation("u_t", {"u_xx": 3.0, "u_yy": 3.0})),
        "u=x*y+sin(x)*sin(2*y)",
        {**BOX, "boundary": "fixed"},
        lambda t, x, y: x * y + np.exp(-15 * t) * np.sin(x) * np.sin(2 * y),
    ),
    "a channel with a Robin wall": (
        HEAT,
        "u=sin(2*x)*(sin(y)+cos(y))",
        {**BOX, "boundary": "periodic", "bottom": "u_y=u", "top": "u=exp(-t)*sin(2*x)"},
        lambda t, x, y: np.exp(-t) * np.sin(2 * x) * (np.sin(y) + np.cos(y)),
    ),
    "mixed derivative": (
        pde(equation("u_t", {"u_xx": 0.3, "u_xy": 0.2, "u_yy": 0.1})),
        "u=sin(x+2*y)",
        {**BOX, "edges": "u=exp(-1.1*t)*sin(x+2*y)"},
        lambda t, x, y: np.exp(-1.1 * t) * np.sin(x + 2 * y),
    ),
    "drum": (
        pde(equation("u_tt", {"u_xx": 1.0, "u_yy": 2.0})),
        "u=sin(x)*cos(2*y),u_t=0",
        {**BOX, "left": "u=0", "right": "u=0", "boundary": "zero-flux"},
        lambda t, x, y: np.cos(3 * t) * np.sin(x) * np.cos(2 * y),
    ),
    "two states that react": (
        pde(
            equation("u_t", {"u_xx": 0.5, "u": 0.5, "u^2*v": -1.0, "v^3": -1.0}),
            equation("v_t", {"v_yy": 0.5, "v": 0.5, "u^3": 1.0, "u*v^2": 1.0}),
            states="uv",
        ),
        "u=cos(x+y),v=sin(x+y)",
        TORUS,
        lambda t, x, y: np.cos(x + y + t),
    ),
    "carried along walls": (
        pde(
            equation("u_t", {"u_x": -1.0, "v*u_y": -1.0}),
            equation("v_t", {"v_yy": 1.0}),
            states="uv",
        ),
        "u=sin(2*x)*y,v=0",
        {**BOX, "periodic": ["x"], "edges": "v=0"},
        lambda t, x, y: np.sin(2 * (x - t)) * y,
    ),
    "input field": (
        pde(equation("u_t", {"f_y": 1.0}), inputs=["f"]),
        "u=0",
        {**BOX, "inputs": "f=cos(9*t)*x*y"},
        lambda t, x, y: np.sin(9 * t) / 9 * x + 0 * y,
    ),
}


@pytest.mark.parametrize("case", SOLVED)
def test_exact_solutions(case):
    result, initial, options, exact = SOLVED[case]
    prediction = predicted(result, initial, until=1, points=5, grid=(33, 17), **options)
    expected = exact(*np.ix_(prediction.t, *prediction.x))
    np.testing.assert_allclose(prediction.path[:, 0].reshape(5, 33, 17), expected, atol=1e-3)
    assert not prediction.warnings


def table(field, t, x, y):
    mesh = [one.ravel() for one in np.meshgrid(t, x, y, indexing="ij")]
    return pd.DataFrame(dict(zip("txy", mesh, strict=True))).assign(u=field(*mesh))


def decaying(t, x, y):
    return np.exp(-t) * np.sin(x + 1) * np.cos(2 * y)


def test_from_python_with_a_table_as_the_start_and_a_band():
    x, y = np.arange(32) * np.pi / 16, np.arange(16) * np.pi / 16
    start = table(decaying, [0], x, y).drop(columns="t").sample(frac=1, random_state=0)
    rows = HEAT.simulate(start, 1, boundary="periodic", points=2)
    assert list(rows) == ["t", "x", "y", "u", "u_lower", "u_upper"]
    exact = decaying(rows.t, rows.x, rows.y)
    np.testing.assert_allclose(rows.u, exact, atol=1e-3)
    np.testing.assert_allclose(rows.u_upper - rows.u_lower, 0.0392 * rows.t * abs(exact), atol=1e-3)


def test_band_that_would_be_slow_is_left_out_unless_asked_for(monkeypatch):
    monkeypatch.setattr("subtsbr_cli.simulation.solve.SPARE_WORK", 1)
    simulation = simulated(HEAT, "u=sin(x)", until=0.1, grid=9, draws=None, **TORUS)
    assert simulation.predictions[0].band is None and "--draws 40" in simulation.notes[0]


def test_data_give_the_start_the_edges_and_a_score(tmp_path):
    data = table(decaying, np.linspace(0, 0.3, 4), np.linspace(0, 2, 17), np.linspace(0, 1, 13))
    simulation = simulated(HEAT, against=written(tmp_path / "u.csv", data))
    assert simulation.scores[0].rmse < 1e-4 and simulation.scores[0].points == len(data)
    with styled():
        titles = [
            axes.get_title()
            for axes in _planes([_Pair(*simulation.compared[0])], HEAT.variables).axes
        ]
    assert titles.count("t = 0.3") == 3


def test_blow_up_ends_the_field():
    result = pde(equation("u_t", {"u_xx": 0.1, "u^2": 1.0}))
    prediction = predicted(result, "u=1", until=3, grid=9, **TORUS)
    assert 0.8 < prediction.t[-1] < 1 and "blows up" in prediction.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({**BOX, "left": "u=0", "right": "u=0"}, "along y.*--bottom u=0"),
        ({**BOX, "edges": "u=0", "top": "u_x=0"}, "cannot be set here"),
        ({**BOX, "edges": "u=u_x"}, "derivatives along y"),
        ({**TORUS, "edges": "u=0"}, "has no edges"),
        ({**BOX, "periodic": ["x"], "left": "u=0"}, "has no edges"),
        ({**BOX, "periodic": ["z"]}, "no space axis"),
        ({**TORUS, "grid": (9, 9, 9)}, "--grid has 3 numbers"),
    ],
)
def test_ill_posed_requests(options, message):
    with pytest.raises(InputError, match=message):
        predicted(HEAT, "u=sin(x)", until=1, **options)
