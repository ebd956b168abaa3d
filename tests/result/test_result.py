import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.laws import solved_form
from tests.result.planted import enzyme, equation, planted, predator_prey


def test_rhs_serves_solve_ivp_and_names_its_state():
    result = planted(
        equation("x_tt", {"k*x": -1.0}),
        equation("y_t", {"x_t": 2.0}),
        states="xy",
        constants={"k": 4},
    )
    rhs = result.rhs()
    assert rhs.variables == ("x", "x_t", "y")
    end = solve_ivp(rhs, (0, 1), [1, 0, 2], rtol=1e-9, atol=1e-9).y[:, -1]
    np.testing.assert_allclose(end, [np.cos(2), -2 * np.sin(2), 2 * np.cos(2)], atol=1e-6)


def test_rhs_is_vectorised_and_checks_its_argument():
    rhs = predator_prey().rhs()
    np.testing.assert_allclose(rhs(0, [[1, 2], [1, 0]]), [[-1, 1], [0.5, 0]])
    with pytest.raises(InputError, match="x, y"):
        rhs(0, [1])


def test_rhs_inputs():
    result = planted(equation("x_t", {"f*t": 1.0, "f_t": 1.0}), inputs=["f"])
    assert result.rhs({"f": 3})(2, [0]) == 6
    assert result.rhs({"f": np.exp, "f_t": np.exp})(1, [0]) == 2 * np.e
    with pytest.raises(InputError, match="need f_t"):
        result.rhs({"f": np.exp})
    with pytest.raises(InputError, match="not an input"):
        result.rhs({"g": 1})


def test_rhs_reads_another_equations_target():
    result = planted(equation("x_t", {"y_t": 2.0}), equation("y_t", {"x": 3.0}), states="xy")
    assert result.rhs()(0, [1, 0]).tolist() == [6, 3]


def test_rhs_of_an_implicit_equation():
    assert enzyme().rhs()(0, [2]) == pytest.approx(0.6 - 1.5 * 2 / 2.3)


def test_competing_equations_must_be_chosen_between():
    result = planted(equation("x_t", {"x": 1.0}), equation("x_tt", {"x": 1.0}))
    with pytest.raises(InputError, match="Several equations govern x"):
        result.rhs()
    assert result.rhs(equations=["x_tt"]).variables == ("x", "x_t")


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ([equation("x_t", {"y_t": 1.0}), equation("y_t", {"x_t": 1.0})], "each need another"),
        ([equation("x_t", {"x_tt": 1.0})], "reads x_tt"),
        ([equation("x_t", {"x_t^2": 1.0}, solves_for="x_t")], "cannot be solved"),
        ([equation("y", {"x": 1.0})], "nothing evolves"),
        ([equation("x_t", {"x_z": 1.0})], "need a grid"),
        ([equation("x_t", {"y": 1.0})], "need y"),
    ],
)
def test_rhs_refuses(equations, message):
    with pytest.raises(InputError, match=message):
        planted(*equations, states="xy", space=["z"]).rhs()


def test_solved_form_when_the_target_lacks_the_derivative():
    result = planted(equation("x", {"x*x_t": 2.0, "1": 5.0, "x_t": 4.0}, solves_for="x_t"))
    sides = solved_form(result.equations[0], result.variables.names)
    assert [[(str(term), weight) for term, weight in side] for side in sides] == [
        [("1", -5), ("x", 1)],
        [("1", 4), ("x", 2)],
    ]


@pytest.mark.parametrize("terms", [{"x_t^2": 1.0}, {"x_t*sin(x_t)": 1.0}, {"1": 1.0}])
def test_no_solved_form(terms):
    result = planted(equation("x", terms, solves_for="x_t"))
    assert solved_form(result.equations[0], result.variables.names) is None


def test_sympy_keeps_reserved_names_as_symbols():
    terms = {"S^2*abs(I)": 0.5, "sin(pi*t)/(1 + E)": -2.0}
    (law,) = planted(equation("S_t", terms), states="SIE").to_sympy()
    s, i, e, t, rate = sympy.symbols("S I E t S_t")
    assert law == sympy.Eq(rate, 0.5 * s**2 * abs(i) - 2 * sympy.sin(sympy.pi * t) / (1 + e))


def test_sympy_solves_an_implicit_equation():
    (law,) = enzyme().to_sympy()
    assert str(law.lhs) == "x_t"
    assert float(law.rhs.subs("x", 2)) == pytest.approx(0.6 - 1.5 * 2 / 2.3)


def test_a_repeated_term_counts_with_both_its_weights():
    result = planted(equation("x_t", {"x*t": 1.0, "t*x": 2.0}))
    assert result.rhs()(1, [1]) == 3
    assert result.to_sympy()[0].rhs == 3 * sympy.Symbol("x") * sympy.Symbol("t")
