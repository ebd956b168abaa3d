"""The report's figures. Each panel is its own image, so that a narrow page can stack them."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from subtsbr_cli.arrays import Floats
from subtsbr_cli.output import figures
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.figures import BLUE, GREY, RED, axis_label, extent, thinned
from subtsbr_cli.output.prediction_plot import draw_path, shade
from subtsbr_cli.result.diagnostics import FitTrace, RunData
from subtsbr_cli.result.model import Declared
from subtsbr_cli.simulation.scenario import Prediction

# Inches. Text stays readable when a panel is as wide as a phone.
PANEL = (3.6, 2.7)
WIDE_PANEL = (4.8, 2.8)

_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3, "alpha": 0.6}
# Lines have a `zorder` of 2, and crosses lie above them.
_CROSSES: dict[str, Any] = {"ls": "", "marker": "x", "markersize": 4, "color": RED, "zorder": 2.1}


def _panel(size: tuple[float, float] = PANEL, **labels: str) -> Axes:
    axes: Axes = figures.panels(1, 1, *size)[1][0, 0]
    axes.set(**{key: printable(text) for key, text in labels.items()})
    return axes


def _image(axes: Any, description: str) -> Markup:
    content = base64.b64encode(figures.encoded(axes.figure, "png")).decode()
    tag = Markup('<img src="data:image/png;base64,{}" alt="{}">')
    return tag.format(content, printable(description))


def series_image(
    state: str, solved: Sequence[tuple[RunData, Prediction | None]], declared: Declared
) -> Markup:
    """One state in runs that have at most one axis."""
    axis = next(iter(solved[0][0].axes), None)
    xlabel = axis_label(axis, declared) if axis else "row"
    axes, shown = _panel(WIDE_PANEL, xlabel=xlabel, ylabel=axis_label(state, declared)), []
    for number, (run, prediction) in enumerate(solved):
        colour = shade(number, len(solved))
        if state in run.measured:
            values = run.measured[state]
            along = next(iter(run.axes.values()), np.arange(1.0, len(values) + 1))
            keep, marked = thinned(len(values)), np.flatnonzero(run.outlying.get(state, False))
            marked = marked[thinned(len(marked))]
            axes.plot(along[keep], values[keep], color=colour or GREY, **_DOTS)
            axes.plot(along[marked], values[marked], **_CROSSES)
            shown += [values[keep], values[marked]]
        if prediction and state in prediction.states:
            path = draw_path(axes, prediction, state, colour or BLUE, "")
            if state not in run.measured:
                shown.append(path)
    if shown:
        figures.hold_view(axes, np.concatenate(shown))
    if state in declared.hidden:
        return _image(axes, f"The fitted path of the hidden state {state}")
    return _image(axes, f"Measured {state}, with the solved model where there is one")


def field_images(
    state: str, run: RunData, prediction: Prediction | None, declared: Declared
) -> Iterator[Markup]:
    """Heat maps of the data, the model and their difference.

    An axis that they cannot show is cut at its middle, or as near to that as the model was solved.
    """
    if prediction and (state not in prediction.states or len(prediction.t) < 2):
        prediction = None
    names = list(run.axes)
    across, up = names[:3][-2:]
    cut = {name: len(run.axes[name]) // 2 for name in names if name not in (across, up)}
    first, second = run.axes[across], run.axes[up]
    if prediction:
        model, along = prediction.path[:, prediction.states.index(state)], prediction.t
        if cut:
            times = run.axes[declared.time]
            frame = 1 + np.abs(prediction.t[1:] - times[len(times) // 2]).argmin()
            cut[declared.time] = int(times.searchsorted(prediction.t[frame]))
            model, along = model[frame].reshape(len(first), -1), first
    index = tuple(cut.get(name, slice(None)) for name in names)
    place = "".join(f", {name} = {run.axes[name][at]:.4g}" for name, at in cut.items())
    values = run.measured[state][index]
    outlying = run.outlying[state][index] if state in run.outlying else np.zeros(values.shape, bool)
    trusted = np.where(outlying, np.nan, values)
    low, high = extent(trusted, figures.COLOUR_TAIL)

    def panel(title: str, along: Floats, field: Floats, **scale: Any) -> Axes:
        xlabel, ylabel = axis_label(across, declared), axis_label(up, declared)
        axes = _panel(title=title, xlabel=xlabel, ylabel=ylabel)
        figures.heat_map(axes, along, second, field, **(scale or {"vmin": low, "vmax": high}))
        if len(along) < len(first):
            axes.set_xlim(first[0], first[-1])
        return axes

    axes = panel(f"Measured {axis_label(state, declared)}{place}", first, values)
    i, j = np.nonzero(outlying)
    axes.plot(first[i[thinned(len(i))]], second[j[thinned(len(j))]], **_CROSSES)
    yield _image(axes, f"Heat map of measured {state}")
    if prediction:
        yield _image(panel("Solved model", along, model), f"Heat map of solved {state}")
        difference = trusted[np.isin(first, along)] - model
        scale = figures.centred_on_zero(difference, high - low)
        axes = panel("Measured minus solved", along, difference, **scale)
        yield _image(axes, f"Heat map of the difference in {state}")


def _plain_log_ticks(axes: Axes) -> None:
    """The usual labels of a logarithmic axis are mathematics, which `styled` turns off."""
    low, high = axes.get_ylim()
    decades = LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5))
    axes.yaxis.set_major_locator(decades if high > 10 * low else MaxNLocator(5))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())


def fit_images(trace: FitTrace, target: str) -> Iterator[Markup]:
    if len(trace.observed):
        keep = thinned(len(trace.observed))
        axes = _panel(title="Fit", xlabel=f"{target} from the equation", ylabel="from the data")
        axes.plot(trace.fitted[keep], trace.observed[keep], color=BLUE, **_DOTS)
        axes.plot(*[extent(trace.observed[keep])] * 2, color=GREY, linewidth=0.8)
        yield _image(axes, f"{target} from the data against its fitted value")
    if len(trace.residuals):
        keep = thinned(len(trace.residuals))
        axes = _panel(title="Residuals", xlabel="row", ylabel="standard deviations")
        rows = np.arange(1, len(trace.residuals) + 1)
        axes.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
        axes.plot(rows[keep], trace.residuals[keep], color=BLUE, **_DOTS)
        yield _image(axes, f"Residuals of {target} in row order")
    usable = np.isfinite(trace.criteria) & (trace.criteria > 0)
    if usable.any():
        criteria, keep = np.where(usable, trace.criteria, np.nan), thinned(len(usable))
        axes = _panel(title="Criterion (lower is better)", xlabel="subsample", yscale="log")
        numbers = np.arange(1, len(criteria) + 1)
        axes.plot(numbers[keep], criteria[keep], ".", color=BLUE, markersize=5)
        axes.step(numbers[keep], np.fmin.accumulate(criteria)[keep], where="post", color=GREY)
        axes.locator_params(axis="x", integer=True, nbins=6, min_n_ticks=1)
        _plain_log_ticks(axes)
        yield _image(axes, f"The criterion of each subsample for {target}, and the best so far")
