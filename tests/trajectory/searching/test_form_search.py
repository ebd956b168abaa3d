"""When forms from outside the basis are tried, and what they are called."""

from unittest import mock

import numpy as np
import pytest

from subtsbr_cli import discover
from subtsbr_cli.forms.form import Form
from subtsbr_cli.model.forms import forms_in
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.searching.form_screen import Challenger, FormTrial, Screen
from subtsbr_cli.trajectory.searching.form_search import _form_term, _guess
from tests.planted import XV, solved
from tests.trajectory.searching.searches import Bench, X, curve, noisy, terms_of

ROOT = noisy(curve(lambda x: -np.sqrt(x), 1, 1.8, 120), 0.001)


def test_a_short_law_that_leaves_white_noise_meets_no_form_with_constants():
    with mock.patch.object(
        Screen, "challengers", autospec=True, side_effect=Screen.challengers
    ) as spy:
        discover(X, noisy(curve(lambda x: -x, 1, 4, 120), 0.01), jobs=1)
    (call,) = spy.call_args_list
    assert not any(form.constants for form in call.args[1])


def test_a_law_that_looks_like_a_series_meets_them():
    result = discover(X, noisy(curve(lambda x: -(x**0.7), 1, 2, 100), 0.002), jobs=1)
    assert terms_of(result) == [["x^c1"]]


def test_so_does_one_that_a_form_without_constants_would_help():
    frame = solved(lambda _, x, v: (v, -x - 0.05 * np.tanh(3 * v)), [1, 0], np.linspace(0, 12, 120))
    assert terms_of(discover(XV, noisy(frame, 0.003), jobs=1))[1] == ["x", "tanh(c1*v)"]


def test_an_excluded_form_is_not_brought_back():
    result = discover(X | {"basis": {"type": "auto", "exclude": ["sqrt(x)"]}}, ROOT, jobs=1)
    assert "sqrt(x)" not in terms_of(result)[0]


def test_a_form_in_the_basis_is_an_ordinary_term():
    bench = Bench(X | {"basis": {"type": "auto", "include": ["sqrt(x)"]}}, ROOT)
    challenger = Challenger(
        FormTrial(Form("sqrt(v)", {"v": "x"}), Term(), np.empty(0)), -1.0, {}, 0.0
    )
    laws = _guess(bench.search(), bench.fit({"x": -1}), 0, challenger).system.laws
    assert laws == bench.guess({"sqrt(x)": -1}).system.laws
    assert not forms_in(laws)


@pytest.mark.parametrize("held", [0, 1])
def test_a_form_that_a_law_holds_already_gets_constants_of_its_own(held):
    form = Form("exp(k*v)", {"v": "x"}, {"k": np.array([1.0, 2.0])})
    trial = FormTrial(form, Term(), np.array([0.5]))
    first = _form_term(trial, 0, [])[0]
    companion = [first, _form_term(trial, 0, [first])[0]][held]
    assert _form_term(trial, 0, [companion])[0].constants.keys().isdisjoint(companion.constants)
