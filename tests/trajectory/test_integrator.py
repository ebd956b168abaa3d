"""The solver against closed forms, SciPy's solvers and finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import Input, Parameter, System
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.solving.compiler import Compiler
from subtsbr_cli.trajectory.solving.inputs import input_curves
from subtsbr_cli.trajectory.solving.integrator import (
    EXPLICIT,
    FAILED,
    LANES,
    MAP,
    MAX_STEPS,
    SOLVED,
    STIFF,
    TOO_STIFF,
    integrate,
)

# So loose that each interval is crossed in one step.
ONE_STEP = 1e9


class Solver:
    """The rates of x and y, as text, over one run. An input u is sampled at the `times`."""

    def __init__(self, rates, times, *, terms=(), u=None, interpolation="cubic", discrete=False):
        states, parameters = ("x", "y")[: len(rates)], ("a", "b", "lag")
        names = Names("t", (), states, ("u",), parameters=parameters, discrete=discrete)
        laws = tuple(
            Law(
                names.time_derivative(state, 1),
                tuple(Term.parse(term, names) for term in terms),
                Parser(rate, names.resolve).parse(),
            )
            for state, rate in zip(states, rates, strict=True)
        )
        inputs = ()
        if u is not None:
            inputs = (Input("u", False, interpolation), Input("u", True, interpolation))
        system = System(
            names, laws, parameters=dict.fromkeys(parameters, Parameter()), inputs=inputs
        )
        self.times = np.array(times, dtype=np.float64)
        curves = input_curves(inputs, [(self.times, {"u": u})])
        self.timeline = curves.timeline(self.times, np.zeros(len(times), np.int64), np.zeros(1))
        self.program = Compiler(system, curves.shifts, [0]).program(system)
        self.n = len(states)

    def run(
        self,
        starts,
        table=((),),
        *,
        method=EXPLICIT,
        tolerance=1e-9,
        sensitivities=False,
        guide=None,
        give_up=False,
        most_steps=MAX_STEPS,
    ):
        """The status, and (starts, later nodes, columns, n). Start k reads row k of the table."""
        count, later = len(starts), len(self.times) - 1
        columns = 1 + self.n + len(self.program.columns) if sensitivities else 1
        jobs = np.array([(0, later, job % len(table), job * later) for job in range(count)])
        out = np.full((count * later, columns * self.n), np.nan)
        guide = np.full((later + 1, self.n), np.nan) if guide is None else guide
        status, _ = integrate(
            self.program.code,
            self.timeline,
            np.array(table, dtype=np.float64),
            jobs,
            np.array(starts, dtype=np.float64),
            np.nan_to_num(guide),
            np.isfinite(guide[0]),
            np.ones(self.n),
            tolerance,
            method,
            most_steps,
            give_up,
            out,
        )
        return status, out.reshape(count, later, columns, self.n)

    def path(self, start, **options):
        status, out = self.run([start], **options)
        assert status == SOLVED
        return out[0, :, 0]


@pytest.mark.parametrize(("method", "order"), [(EXPLICIT, 5), (STIFF, 3)])
def test_the_error_falls_as_the_order_says(method, order):
    # The rate is nonlinear and reads the time. Its solution is tan(sin t).
    errors = []
    for steps in (32, 64):
        solver = Solver(["cos(t) * (1 + x^2)"], np.linspace(0, 2, steps + 1))
        path = solver.path([0.0], method=method, tolerance=ONE_STEP)
        errors.append(np.abs(path[:, 0] - np.tan(np.sin(solver.times[1:]))).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    ("method", "matrix"),
    [(EXPLICIT, [[-0.3, 2], [-1, -0.1]]), (STIFF, [[-1, 2], [3000, -8000]])],
)
def test_a_linear_system_follows_the_matrix_exponential(method, matrix):
    solver = Solver([f"{a}*x + {b}*y" for a, b in matrix], [0, 0.4, 0.5, 2])
    status, out = solver.run([[1, -2]], method=method, tolerance=1e-7, sensitivities=True)
    flows = np.array([expm(np.array(matrix) * time) for time in solver.times[1:]])
    assert status == SOLVED
    assert out[0, :, 0] == pytest.approx(flows @ [1, -2], abs=1e-6)
    assert out[0, :, 1:] == pytest.approx(flows.transpose(0, 2, 1), abs=1e-6)


def test_a_stiff_oscillator_is_noticed_and_then_follows_radau():
    solver = Solver(["y", "300 * (1 - x^2) * y - x"], [0, 20, 40, 60])
    assert solver.run([[2, 0]], tolerance=1e-5, sensitivities=True)[0] == TOO_STIFF
    expected = solve_ivp(
        lambda t, z: [z[1], 300 * (1 - z[0] ** 2) * z[1] - z[0]],
        (0, 60),
        [2, 0],
        "Radau",
        solver.times[1:],
        rtol=1e-8,
        atol=1e-10,
    )
    path = solver.path([2, 0], method=STIFF, tolerance=1e-7)
    assert path == pytest.approx(expected.y.T, abs=1e-6)


@pytest.mark.parametrize("method", [EXPLICIT, STIFF, MAP])
def test_sensitivities_match_finite_differences(method):
    # The input starts flat, since a kink where its run begins would blur the differences.
    times = np.arange(9.0) / 4
    solver = Solver(
        ["y - a*sin(x) + delay(u, lag)", "-x / (b + y^2) + 0.3*u*cos(a*t)"],
        times,
        terms=["x*y"],
        u=np.sin(times) ** 4,
        discrete=method == MAP,
    )
    assert solver.program.read == solver.program.columns
    given = {"a": 0.8, "b": 1.5, "lag": 0.37}
    numbers = np.array([0.4, -0.3, *(given.get(name, -0.2) for name in solver.program.columns)])
    assert len(numbers) == 7
    status, out = solver.run([numbers[:2]], [numbers[2:]], method=method, sensitivities=True)
    assert status == SOLVED

    nudge = 1e-3
    nudged = numbers + nudge * np.vstack([np.eye(7), -np.eye(7)])
    paths = solver.run(nudged[:, :2], nudged[:, 2:].copy(), method=method)[1][:, :, 0]
    slopes = (paths[:7] - paths[7:]).transpose(1, 0, 2) / (2 * nudge)
    assert np.abs(slopes).max(axis=(0, 2)).min() > 0.03
    assert out[0, :, 1:] == pytest.approx(slopes, abs=5e-5)


def test_a_map_is_iterated():
    expected = [0.2]
    for _ in range(5):
        expected.append(3.7 * expected[-1] * (1 - expected[-1]))
    solver = Solver(["3.7 * x * (1 - x)"], range(6), discrete=True)
    assert solver.path([0.2], method=MAP)[:, 0] == pytest.approx(expected[1:])


@pytest.mark.parametrize("method", [EXPLICIT, STIFF])
def test_a_held_input_jumps_between_steps_and_not_within_them(method):
    u = np.array([1.0, -2.0, 5.0, 0.0])
    solver = Solver(["u"], [0, 1, 1.5, 3], u=u, interpolation="hold")
    path = solver.path([0.0], method=method, tolerance=ONE_STEP)
    assert path[:, 0] == pytest.approx([1, 0, 7.5], abs=1e-12)


def test_a_delayed_input_is_constant_before_its_run_begins():
    times = np.arange(5.0)
    solver = Solver(["delay(u, 2)"], times, u=3 + times, interpolation="linear")
    assert solver.path([0.0])[:, 0] == pytest.approx([3, 6, 9.5, 14])


def test_jobs_that_share_the_lanes_keep_their_own_values_and_a_blow_up_ends_only_its_own():
    rng, count = np.random.default_rng(0), 2 * LANES + 5
    starts, rates = rng.uniform(0.5, 1, (count, 1)), rng.uniform(-9, 0.3, (count, 1))
    starts[7], rates[7] = 1.0, 0.7
    solver = Solver(["a * x^2"], [0, 1, 2])
    status, out = solver.run(starts, rates)
    expected = starts / (1 - rates * starts * [1, 2])
    expected[7, 1] = np.nan
    assert status == FAILED
    assert out[:, :, 0, 0] == pytest.approx(expected, rel=1e-6, nan_ok=True)
    assert solver.run(starts, rates, give_up=True)[0] == FAILED


def test_a_guided_variable_restarts_from_its_guide_at_each_node():
    guide = np.array([[1.0, np.nan], [4.0, np.nan], [9.0, np.nan]])
    path = Solver(["1", "x"], [0, 1, 2]).path([1, 0], guide=guide)
    assert path == pytest.approx(np.array([[2, 1.5], [5, 6]]))


def test_a_job_fails_if_one_interval_takes_too_many_steps():
    # Only the last interval is long, so the budget for the whole solve is not what runs out.
    solver = Solver(["y", "-x"], [*np.arange(20) / 100, 50])
    status, out = solver.run([[0, 1]], most_steps=100)
    assert status == FAILED
    assert np.isnan(out[0, :, 0, 0]).tolist() == [False] * 19 + [True]
    assert solver.path([0, 1], most_steps=1_000)[-1, 0] == pytest.approx(np.sin(50), abs=1e-6)
