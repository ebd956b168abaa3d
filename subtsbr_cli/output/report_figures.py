"""The report's figures. Each panel is its own image, so that a narrow page can stack them."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subtsbr_cli.arrays import Floats
from subtsbr_cli.output import figures
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.figures import (
    BLUE,
    COLOUR_TAIL,
    GREY,
    RED,
    axis_label,
    extent,
    heat_map,
    thinned,
)
from subtsbr_cli.output.prediction_plot import draw_path, shade
from subtsbr_cli.result.diagnostics import FitTrace, RunData
from subtsbr_cli.result.model import Declared
from subtsbr_cli.simulation.scenario import Prediction

# Inches. Text stays readable when a panel is as wide as a phone.
PANEL = (3.6, 2.7)
WIDE_PANEL = (4.8, 2.8)

_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3, "alpha": 0.6}
_CROSSES: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 4, "color": RED}


@dataclass(frozen=True)
class Image:
    source: str
    description: str


def _panel(size: tuple[float, float] = PANEL, **labels: str) -> tuple[Figure, Axes]:
    figure, grid = figures.panels(1, 1, *size)
    grid[0, 0].set(**{key: printable(text) for key, text in labels.items()})
    return figure, grid[0, 0]


def _image(figure: Figure, description: str) -> Image:
    content = base64.b64encode(figures.encoded(figure, "png")).decode()
    return Image(f"data:image/png;base64,{content}", description)


def series_image(
    state: str, solved: Sequence[tuple[RunData, Prediction | None]], declared: Declared
) -> Image:
    """One state in runs that have at most one axis."""
    axis = next(iter(solved[0][0].axes), None)
    figure, axes = _panel(
        WIDE_PANEL,
        xlabel=axis_label(axis, declared) if axis else "row",
        ylabel=axis_label(state, declared),
    )
    shown = []
    for number, (run, prediction) in enumerate(solved):
        colour = shade(number / (len(solved) - 1)) if len(solved) > 1 else None
        if state not in run.measured:
            if prediction and state in prediction.states:
                draw_path(axes, prediction, state, colour or BLUE, "")
                shown.append(prediction.path[:, prediction.states.index(state), 0])
            continue
        values = run.measured[state]
        along = next(iter(run.axes.values()), np.arange(1.0, len(values) + 1))
        keep = thinned(len(values))
        axes.plot(along[keep], values[keep], color=colour or GREY, **_DOTS)
        if prediction and state in prediction.states:
            draw_path(axes, prediction, state, colour or BLUE, "")
        marked = np.flatnonzero(run.outlying.get(state, False))
        marked = marked[thinned(len(marked))]
        axes.plot(along[marked], values[marked], **_CROSSES)
        shown += [values[keep], values[marked]]
    if shown:
        figures.hold_view(axes, np.concatenate(shown))
    if state in declared.hidden:
        return _image(figure, f"The fitted path of the hidden state {state}")
    return _image(figure, f"Measured {state}, with the solved model where there is one")


def _middle_frame(prediction: Prediction, times: Floats) -> int:
    """The time that was solved for, past the start, which is nearest the middle of `times`."""
    return 1 + int(np.abs(prediction.t[1:] - times[len(times) // 2]).argmin())


def _cut(run: RunData, prediction: Prediction | None, time: str) -> dict[str, int]:
    """Where to cut each axis that a heat map cannot show.

    That is its middle, or for the time as near to that as the model was solved.
    """
    names = list(run.axes)
    if len(names) == 2:
        return {}
    cut = {name: len(run.axes[name]) // 2 for name in (names[0], *names[3:])}
    if prediction:
        times = run.axes[time]
        cut[time] = int(times.searchsorted(prediction.t[_middle_frame(prediction, times)]))
    return cut


def field_images(
    state: str, run: RunData, prediction: Prediction | None, declared: Declared
) -> Iterator[Image]:
    """Heat maps of the data, the model and their difference."""
    if prediction and (state not in prediction.states or len(prediction.t) < 2):
        prediction = None
    names, cut = list(run.axes), _cut(run, prediction, declared.time)
    across, up = names[1:3] if cut else names
    index = tuple(cut.get(name, slice(None)) for name in names)
    place = "".join(f", {name} = {run.axes[name][at]:.4g}" for name, at in cut.items())
    first, second, values = run.axes[across], run.axes[up], run.measured[state][index]
    outlying = run.outlying[state][index] if state in run.outlying else np.zeros(values.shape, bool)
    trusted = np.where(outlying, np.nan, values)
    low, high = extent(trusted, COLOUR_TAIL)

    def panel(title: str, along: Floats, field: Floats, **style: Any) -> tuple[Figure, Axes]:
        labels = {"xlabel": axis_label(across, declared), "ylabel": axis_label(up, declared)}
        figure, axes = _panel(PANEL, title=title, **labels)
        style = {"vmin": low, "vmax": high} | style
        heat_map(axes, along, second, field, **style)
        if len(along) < len(first):
            axes.set_xlim(first[0], first[-1])
        return figure, axes

    figure, axes = panel(f"Measured {axis_label(state, declared)}{place}", first, values)
    i, j = np.nonzero(outlying)
    axes.plot(first[i[thinned(len(i))]], second[j[thinned(len(j))]], **_CROSSES)
    yield _image(figure, f"Heat map of measured {state}")
    if prediction:
        model, along = prediction.path[:, prediction.states.index(state)], prediction.t
        if cut:
            frame = _middle_frame(prediction, run.axes[declared.time])
            model, along = model[frame].reshape(values.shape), first
        yield _image(panel("Solved model", along, model)[0], f"Heat map of solved {state}")
        difference = trusted[np.isin(first, along)] - model
        reach = min(max(map(abs, extent(difference, COLOUR_TAIL))), high - low) or 1.0
        style = {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
        figure, _ = panel("Measured minus solved", along, difference, **style)
        yield _image(figure, f"Heat map of the difference in {state}")


def fit_images(target: str, trace: FitTrace) -> Iterator[Image]:
    if len(trace.observed):
        keep = thinned(len(trace.observed))
        figure, axes = _panel(
            title="Fit", xlabel=f"{target} from the equation", ylabel="from the data"
        )
        axes.plot(trace.fitted[keep], trace.observed[keep], color=BLUE, **_DOTS)
        axes.plot(*[extent(trace.observed[keep])] * 2, color=GREY, linewidth=0.8)
        yield _image(figure, f"{target} from the data against its fitted value")
    if len(trace.residuals):
        keep = thinned(len(trace.residuals))
        figure, axes = _panel(title="Residuals", xlabel="row", ylabel="standard deviations")
        rows = np.arange(1, len(trace.residuals) + 1)
        axes.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
        axes.plot(rows[keep], trace.residuals[keep], color=BLUE, **_DOTS)
        yield _image(figure, f"Residuals of {target} in row order")
    usable = np.isfinite(trace.criteria) & (trace.criteria > 0)
    if usable.any():
        criteria, keep = np.where(usable, trace.criteria, np.nan), thinned(len(usable))
        figure, axes = _panel(title="Criterion (lower is better)", xlabel="subsample", yscale="log")
        numbers = np.arange(1, len(criteria) + 1)
        axes.plot(numbers[keep], criteria[keep], ".", color=BLUE, markersize=5)
        axes.step(numbers[keep], np.fmin.accumulate(criteria)[keep], where="post", color=GREY)
        axes.locator_params(axis="x", integer=True, nbins=6, min_n_ticks=1)
        figures.plain_log_ticks(axes)
        yield _image(figure, f"The criterion of each subsample for {target}, and the best so far")
