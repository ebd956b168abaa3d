import pytest

from subtsbr_cli.output.latex import latex_text, term_latex
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from tests.result.planted import enzyme, equation, planted

NAMES = Names("t", ("x",), ("u", "theta"), ("xi1", "λ", "k_on", "a_b_c"))


@pytest.mark.parametrize(
    ("term", "latex"),
    [
        ("xi1*λ*k_on*a_b_c", r"\xi_{1}\,\lambda\,k_{\mathrm{on}}\,\mathrm{a\_b\_c}"),
        ("u_xxt", r"\frac{\partial^{3} u}{\partial t\,\partial x^{2}}"),
        ("u_x^2", r"\left(\frac{\partial u}{\partial x}\right)^{2}"),
        ("sin(2*theta)", r"\sin\left(2\,\theta\right)"),
        ("u - (x - 1)", r"\left(u - \left(x - 1\right)\right)"),
        ("u*2", r"u \cdot 2"),
    ],
)
def test_terms(term, latex):
    assert term_latex(Term.parse(term, NAMES), NAMES) == latex


def test_small_weights_keep_their_digits_and_empty_models_are_zero():
    text = latex_text([planted(equation("x_t", {"x": (-2e-7, 3e-8)}), equation("x", {}))])
    assert r"\frac{d x}{d t} &= - (2.00 \times 10^{-7} \pm 3.0 \times 10^{-8})\,x" in text
    assert "x &= 0\n" in text


def test_implicit_equation_is_also_solved():
    assert r"\frac{0.600 - 3.00\,x}{1 + 3.33\,x}" in latex_text([enzyme(0.01)])


def test_users_text_is_escaped():
    text = latex_text([planted(equation("x", {}, name="\\input{a_b} 5% $ 温"))])
    assert r"\textbackslash{}input\{a\_b\} 5\% \$ (U+6E29)" in text
