import base64
import io
import re

import matplotlib.image
import numpy as np
import pytest
import yaml
from markupsafe import Markup

from subtsbr_cli.output.figures import styled, typeset
from subtsbr_cli.output.notebook import notebook_html
from subtsbr_cli.output.report import report_html
from subtsbr_cli.result.diagnostics import Discovery, FitTrace, RunData
from subtsbr_cli.result.model import DroppedTerm, Outlier, ResultWarning, Rival
from subtsbr_cli.simulation.replay import replay
from tests.result.planted import equation, planted

T, X = np.linspace(0, 2, 21), np.linspace(0, 2 * np.pi, 32, endpoint=False)
TRACE = FitTrace(T, T, np.sin(9 * T), np.array([np.inf, 0.3, 0.1]))
DECAY = equation("u_t", {"u": (-1.0, 0.05)})


def run(values, outlying=None, **axes):
    return RunData("a", axes, {"u": values}, {}, {} if outlying is None else {"u": outlying})


def page(law, data, traces=(), **variables):
    return report_html([Discovery(planted(law, states="u", **variables), (data,), traces)])


def images(html):
    found = re.findall(r'src="data:image/png;base64,([^"]+)"', html)
    return [matplotlib.image.imread(io.BytesIO(base64.b64decode(one))) for one in found]


def shows(image, colour):
    return (np.abs(image[..., :3] - matplotlib.colors.to_rgb(colour)).max(axis=-1) < 0.02).any()


def test_page_holds_every_part_and_needs_no_network():
    law = DECAY.model_copy(update={"rivals": [Rival(terms={"u^2": -0.7}, probability=0.2)]})
    settings = {"data": {"path": ["a.csv"]}, "seed": 7}
    html = page(law, run(np.exp(-T), T == 1, t=T), (TRACE,), settings=settings)
    text = Markup(html).striptags()
    assert "-1.098 to -0.902" in text and "- 0.700 u^2 20%" in text
    assert 'aria-label="-1.00 u"' in html
    data, *diagnostics = images(html)
    assert shows(data, "#0072b2") and shows(data, "#d55e00") and len(diagnostics) == 3
    assert yaml.safe_load(re.search("<pre>(.*?)</pre>", html, re.DOTALL)[1]) == settings
    assert not re.search(r'https?:|<script|(src|href)="(?!data:|#)', html)


def test_a_derivative_is_typeset_as_a_fraction():
    with styled():
        svg = typeset(r"\frac{d u}{d t}", "u_t")
    _, _, width, height = map(float, re.search('viewBox="(.*?)"', svg)[1].split())
    assert height > width


def test_users_text_stays_text():
    text = "<img src=x> $\\bad{$ 温"
    law = equation("温_t", {"温": (-1.0, 0.1)}, name=text)
    result = planted(law, states="温", units={"温": text}, settings={"data": text}).model_copy(
        update={
            "config": text,
            "warnings": [ResultWarning(code="poor_fit", message=text)],
            "outliers": [Outlier(file=text, line=3, column=text, value=1.0)],
        }
    )
    data = RunData(text, {"t": T}, {"温": np.exp(-T)}, {}, {})
    html = report_html([Discovery(result, (data,), ())], [(text, text)])
    assert "<img src=x>" not in html and html.count("&lt;img src=x&gt;") == 8


@pytest.mark.parametrize(
    ("law", "data", "space", "remark", "count"),
    [
        (equation("u_t", {}), run(0 * T, t=T), [], "No term was kept", 1),
        (equation("u_t", {"u^2": 1.0}), run(1 + T, t=T), [], "blows up", 1),
        (equation("u_t", {"u_t^2": 1.0}, solves_for="u_t"), run(T, t=T), [], "cannot be solved", 1),
        (DECAY, run(T), [], "no column for t", 1),
        (DECAY, run(np.nan * T, t=T), [], "not solved here", 1),
        (DECAY, run(np.ones(1), t=T[:1]), [], "not solved here", 1),
        (DECAY, run(np.ones((21, 32)), x=T, y=X), ["x", "y"], "no column for t", 1),
        (DECAY, run(np.ones((21,) * 4), t=T, x=T, y=T, z=T), list("xyz"), "more than two space", 1),
        (
            equation("u_t", {"u_xx": 1.0}),
            run(np.outer(np.exp(-T), np.sin(X)), t=T, x=X),
            ["x"],
            "periodic",
            3,
        ),
        (
            equation("u_t", {"u_xx": 0.5, "u_yy": 0.5}),
            run(np.einsum("i,j,k", np.exp(-T), np.sin(X), np.cos(X)), t=T, x=X, y=X),
            ["x", "y"],
            "periodic",
            3,
        ),
    ],
    ids=[
        "empty",
        "blow-up",
        "implicit",
        "no time",
        "no values",
        "one row",
        "steady",
        "3-D",
        "field",
        "plane",
    ],
)
def test_any_model_gets_a_page(law, data, space, remark, count):
    html = page(law, data, space=space)
    assert remark in html and len(images(html)) == count


def test_million_points_give_a_small_page():
    t = np.linspace(0, 2, 1_000_000)
    html = page(DECAY, run(np.exp(-t), t > 1.5, t=t), (FitTrace(t, t, t, t),))
    assert len(images(html)) == 4 and len(html) < 500_000


def test_field_that_is_not_periodic_is_solved_between_its_measured_edges():
    result = planted(equation("u_t", {"u_xx": 1.0}), states="u", space=["x"])
    field = np.outer(np.exp(-T), np.cos(X / 2))
    solved = replay(result, run(field, t=T, x=X / 2))
    assert "boundary values from the data" in solved.remark
    np.testing.assert_allclose(solved.prediction.path[:, 0], field, atol=1e-4)


@pytest.mark.parametrize(
    "view", [notebook_html, lambda result: report_html([Discovery(result, (), ())])]
)
def test_dropped_terms_and_reasons_are_shown_as_text(view):
    dropped = [DroppedTerm(term="<i>\x1b", mean=1.0, worth=0.002)]
    warnings = [
        ResultWarning(code="poor_fit", reason="runs_differ", message="First."),
        ResultWarning(code="ambiguous", message="Second."),
        ResultWarning(code="outliers", reason="<i>", message="Third."),
    ]
    result = planted(DECAY.model_copy(update={"dropped": dropped}), states="u")
    html = view(result.model_copy(update={"warnings": warnings}))
    text = Markup(html).striptags()
    assert "Dropped as immaterial: <i>\\x1b (0.2%). It lowers the error" in text
    assert "Warning [poor_fit: runs_differ]: First." in text
    assert "Warning [ambiguous]: Second." in text
    assert "<i>" not in html
