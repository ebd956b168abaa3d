import numpy as np
import pytest
from scipy.integrate import solve_ivp

from subtsbr_cli.errors import InputError
from subtsbr_cli.simulation.ensemble import at_means
from subtsbr_cli.simulation.fields.domain_lines import DomainLines
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.request import Request
from subtsbr_cli.simulation.run import prepare
from subtsbr_cli.simulation.solve import MAX_INTERVALS
from tests.result.planted import equation, planted
from tests.simulation.running import predicted, written

CIRCLE = {"boundary": "periodic", "domain": (0, 2 * np.pi)}
HALF = {"domain": (0, np.pi)}


def pde(*equations, states="u", **variables):
    return planted(*equations, states=states, space=["x"], **variables)


HEAT = pde(equation("u_t", {"u_xx": 1.0}))
WAVE = pde(equation("u_tt", {"u_xx": 1.0}))

SOLVED = {
    "heat, values": (
        HEAT,
        "u=cos(x)",
        {**HALF, "left": "u=exp(-t)", "right": "u=-exp(-t)"},
        lambda t, x: np.exp(-t) * np.cos(x),
    ),
    "heat, slopes": (
        HEAT,
        "u=sin(x)",
        {**HALF, "left": "u_x=exp(-t)", "right": "u_x=-exp(-t)"},
        lambda t, x: np.exp(-t) * np.sin(x),
    ),
    "heat, a Robin edge and a nonlinear one": (
        HEAT,
        "u=sin(x)+cos(x)",
        {**HALF, "left": "u=2*u_x-exp(-t)", "right": "u_x=-u^3-exp(-t)-exp(-3*t)", "grid": 9},
        lambda t, x: np.exp(-t) * (np.sin(x) + np.cos(x)),
    ),
    "wave": (
        WAVE,
        "u=sin(x/2),u_t=0",
        {**HALF, "left": "u=0", "right": "u_x=0"},
        lambda t, x: np.cos(t / 2) * np.sin(x / 2),
    ),
    "advection": (
        pde(equation("u_t", {"u_x": -1.0})),
        "u=sin(x)",
        {**HALF, "left": "u=-sin(t)"},
        lambda t, x: np.sin(x - t),
    ),
    "dispersion": (
        pde(equation("u_t", {"u_xxx": -1.0})),
        "u=sin(x)",
        {**HALF, "left": "u=sin(t)", "right": "u=-sin(t),u_x=-cos(t)"},
        lambda t, x: np.sin(x + t),
    ),
    "hinged beam": (
        pde(equation("u_tt", {"u_xxxx": -1.0})),
        "u=sin(x),u_t=0",
        {**HALF, "left": "u=0,u_xx=0", "right": "u=0,u_xx=0"},
        lambda t, x: np.cos(t) * np.sin(x),
    ),
    "Burgers": (
        pde(equation("u_t", {"u*u_x": -1.0, "u_xx": 0.5})),
        "u=sin(x)/(2+cos(x))",
        CIRCLE,
        lambda t, x: np.sin(x) / (2 * np.exp(t / 2) + np.cos(x)),
    ),
    "KdV": (
        pde(equation("u_t", {"u*u_x": -6.0, "u_xxx": -1.0})),
        "u=(1-tanh(x/2)^2)/2",
        {"boundary": "periodic", "domain": (-20, 20)},
        lambda t, x: 0.5 / np.cosh((x - t) / 2) ** 2,
    ),
    "two states between walls": (
        pde(equation("u_t", {"h_x": -1.0}), equation("h_t", {"u_x": -1.0}), states="uh"),
        "u=0,h=cos(x)",
        {**HALF, "left": "u=0", "right": "u=0"},
        lambda t, x: np.sin(t) * np.sin(x),
    ),
    "mixed derivative": (
        pde(equation("u_tt", {"u_xt": -1.0})),
        "u=sin(x),u_t=-cos(x)",
        CIRCLE,
        lambda t, x: np.sin(x - t),
    ),
    "input field": (
        pde(equation("u_t", {"f_x": 1.0}), inputs=["f"]),
        "u=0",
        {**HALF, "inputs": "f=t*x^2"},
        lambda t, x: t**2 * x,
    ),
}


@pytest.mark.parametrize("case", SOLVED)
def test_exact_solutions(case):
    result, initial, options, exact = SOLVED[case]
    prediction = predicted(result, initial, until=2, points=11, **options)
    expected = exact(prediction.t[:, None], *prediction.x)
    np.testing.assert_allclose(prediction.path[:, 0], expected, atol=5e-4)
    assert prediction.t[-1] == 2 and not prediction.warnings


def test_kuramoto_sivashinsky_from_a_file_matches_a_spectral_solver(tmp_path):
    x, k = np.arange(64) * 22 / 64, 2 * np.pi / 22 * np.arange(33)
    start = np.cos(2 * np.pi * x / 22) * (1 + np.sin(2 * np.pi * x / 22))

    def rate(_, u):
        return np.fft.irfft((k**2 - k**4) * np.fft.rfft(u) - 0.5j * k * np.fft.rfft(u**2))

    other = solve_ivp(rate, (0, 10), start, "LSODA", rtol=1e-8, atol=1e-8).y[:, -1]
    result = pde(equation("u_t", {"u*u_x": -1.0, "u_xx": -1.0, "u_xxxx": -1.0}))
    initial = written(tmp_path / "u.csv", {"x": x, "u": start})
    prediction = predicted(result, initial, until=10, boundary="periodic")
    np.testing.assert_allclose(prediction.path[-1, 0], other, atol=5e-3)


@pytest.mark.parametrize("endpoint", [False, True])
def test_period_is_found_with_or_without_a_repeated_end(endpoint, tmp_path):
    x = np.linspace(0, 2 * np.pi, 40, endpoint=endpoint)
    initial = written(tmp_path / "u.csv", {"x": x, "u": np.sin(x)})
    prediction = predicted(WAVE, f"{initial},u_t=0", until=3, boundary="periodic")
    np.testing.assert_allclose(prediction.path[-1, 0], np.cos(3) * np.sin(x), atol=5e-4)


def test_discovered_edges_and_initial_state_carry_their_uncertainty():
    result = pde(
        equation("u_t", {"u_xx": 1.0}),
        equation("u", {"a*exp(-t)": (1.0, 0.1)}, where="x == 0"),
        equation("u_x", {}, where="x >= L"),
        equation("u", {"a*cos(x)": 1.0}, where="t == 0"),
        inputs=["a"],
        constants={"L": np.pi},
        data={"ranges": {"x": (0, np.pi)}},
    )
    prediction = predicted(result, inputs="a=2", until=1, points=3, draws=40)
    exact = 2 * np.exp(-prediction.t[:, None]) * np.cos(*prediction.x)
    np.testing.assert_allclose(prediction.path[:, 0], exact, atol=1e-4)
    np.testing.assert_allclose(prediction.band[1][:, 0, 0], 1.196 * exact[:, 0], rtol=0.01)
    replaced = predicted(result, inputs="a=2", until=1, left="u=2")
    np.testing.assert_allclose(replaced.path[:, 0, 0], 2)
    with pytest.raises(InputError, match="0 on the right"):
        predicted(result, inputs="a=2", until=1, domain=(0, 1))


def test_discovered_robin_edge_carries_its_uncertainty():
    result = pde(equation("u_t", {"u_xx": 1.0}), equation("u_x", {"u": (1.0, 0.1)}, where="x == 0"))
    options = {"right": "u=1", "domain": (0, 1), "until": 2, "points": 2, "grid": 5}
    prediction = predicted(result, "u=(1+x)/2", draws=40, **options)
    # At rest, u(0) = 1 / (1 + k).
    edge = [one[-1, 0, 0] for one in (prediction.path, *prediction.band)]
    np.testing.assert_allclose(edge, [1 / 2, 1 / 2.196, 1 / 1.804], rtol=0.005)


def test_jacobian_matches_differences_of_the_rates():
    result = pde(
        equation("u_t", {"u*v_x": -1.0, "u_xx": 0.1}),
        equation("v_t", {"u^2": 1.0, "v_xx": 0.3}),
        states="uv",
    )
    edges = {"left": ["u=1,v_x=0"], "right": ["u_x=t-u^2*v,v=u_x/9"]}
    request = Request(["u=cos(x),v=x^2"], layout=Layout(until=1, **HALF), **edges)
    scenario = prepare(result, request).scenarios[0]
    lines, weights = DomainLines(scenario, [12]), at_means(scenario.estimate)
    state = scenario.initial_state(weights, lines.nodes)
    nudges = 1e-5 * np.eye(state.size).reshape(-1, *state.shape[1:])
    change = lines.rates(0, state + nudges, weights) - lines.rates(0, state - nudges, weights)
    expected = change.reshape(state.size, -1).T / 2e-5
    np.testing.assert_allclose(lines.jacobian(0, state, weights).toarray(), expected, atol=1e-4)


def test_shock_is_reported(monkeypatch):
    monkeypatch.setitem(MAX_INTERVALS, 1, 200)
    result = pde(equation("u_t", {"u*u_x": -1.0}))
    prediction = predicted(result, "u=sin(x)", until=1.5, max_steps=300, **CIRCLE)
    assert "depends on the grid" in prediction.warnings[-1]


def test_blow_up_ends_the_field():
    result = pde(equation("u_t", {"u_xx": 1.0, "u^2": 1.0}))
    prediction = predicted(result, "u=1", until=3, grid=9, **CIRCLE)
    assert 0.96 < prediction.t[-1] < 1 and "blows up" in prediction.warnings[0]


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (HEAT, HALF, "needs boundary conditions: 2 for u"),
        (HEAT, {**HALF, "left": "u=0,u_x=0"}, "at least 1 on each edge"),
        (HEAT, {**HALF, "left": "u_xx=0"}, "cannot be set here"),
        (HEAT, {**CIRCLE, "left": "u=0"}, "has no edges"),
        (HEAT, {"boundary": "periodic"}, "one whole period"),
        (HEAT, {**HALF, "left": "u=u", "right": "u=0"}, "for u reads u"),
        (HEAT, {**HALF, "edges": "u=0", "top": "u=0"}, "one space axis"),
        (planted(equation("u_t", {"u_yy": 1.0}), states="u", space=list("xyz")), {}, "3 space"),
    ],
)
def test_ill_posed_requests(result, options, message):
    with pytest.raises(InputError, match=message):
        predicted(result, "u=sin(x)", until=1, **options)
