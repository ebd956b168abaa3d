"""The figure of `simulate --plot`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.output import figures
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.figures import BLUE, GREY, axis_label, heat_map, thinned
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Declared
from subtsbr_cli.simulation.scenario import Prediction

# Rows of heat maps that stay readable on one page.
MAX_FIELD_ROWS = 6
# The times at which a field's profile is drawn.
PROFILES = 4
# With more runs than this, a legend would crowd the figure.
MAX_LEGEND = 8
# Lines are drawn in finer detail than marks, so that fast oscillations do not alias.
MAX_LINE_POINTS = 50_000
# Every band turns infinite just before its path blows up; a stretch this short is not shaded.
MIN_UNBOUNDED_SHARE = 0.1


class _Pair(NamedTuple):
    prediction: Prediction
    data: RunData | None


def _draw_line(axes: Axes, along: Floats, shown: Prediction, cut: Any, **style: Any) -> None:
    """A `cut` through the arrays of a prediction, with its band."""
    axes.plot(along, shown.path[cut], **style)
    if shown.band:
        lower, upper = (limit[cut] for limit in shown.band)
        axes.fill_between(along, lower, upper, color=style["color"], alpha=0.2, linewidth=0)


def draw_path(axes: Axes, prediction: Prediction, state: str, colour: Any, label: str) -> Floats:
    """Draw one state of an ODE, and return its values."""
    place, keep = prediction.states.index(state), thinned(len(prediction.t), MAX_LINE_POINTS)
    t, cut = prediction.t[keep], (keep, place, 0)
    _draw_line(axes, t, prediction, cut, color=colour, linewidth=1.3, label=label)
    unbounded = np.isinf(prediction.band[1][cut] if prediction.band else [0])
    if unbounded.mean() > MIN_UNBOUNDED_SHARE:
        # An infinite band fills the panel: no shading would read as certainty.
        axes.axvspan(t[unbounded.argmax() - 1], t[-1], color=colour, alpha=0.08, lw=0)
    return prediction.path[:, place, 0]


def shade(number: int, count: int) -> Any:
    """The colour of one line among `count`; None if it is alone."""
    # The top of viridis is too pale for a line.
    return matplotlib.colormaps["viridis"](0.85 * number / (count - 1)) if count > 1 else None


def _series(pairs: Sequence[_Pair], declared: Declared) -> Figure:
    states, several = pairs[0].prediction.states, len(pairs) > 1
    figure, grid = figures.panels(len(states), 1, 8, max(4 / len(states), 2), sharex=True)
    end = max(prediction.t[-1] for prediction, _ in pairs)
    for state, axes in zip(states, grid[:, 0], strict=True):
        steady = []
        for number, (prediction, data) in enumerate(pairs):
            colour = shade(number, len(pairs))
            label = f"run {printable(prediction.label)}" if several else "model"
            path = draw_path(axes, prediction, state, colour or BLUE, label)
            steady.append(path if prediction.t[-1] == end else path[:1])
            if data and state in data.values:
                keep = thinned(len(data.times))
                steady.append(data.values[state][keep, 0])
                dots: dict[str, Any] = {"color": colour or GREY, "label": "" if several else "data"}
                axes.plot(data.times[keep], steady[-1], ".", markersize=3, zorder=1, **dots)
        figures.hold_view(axes, np.concatenate(steady))
        axes.set_ylabel(axis_label(state, declared))
    grid[-1, 0].set_xlabel(axis_label(declared.time, declared))
    if pairs[0].prediction.band:
        grid[0, 0].set_title("Shaded: 95% band", loc="left")
    if len(pairs) <= MAX_LEGEND and (several or pairs[0].data):
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _frames(prediction: Prediction, data: RunData | None) -> tuple[Prediction, Ints]:
    """The prediction at the times of any data, and a few of the times reached, evenly spread."""
    shown = prediction.at(data.times) if data else prediction
    frames = np.linspace(0, len(shown.t) - 1, PROFILES).round().astype(np.int64)
    return shown, np.unique(frames)[: len(shown.t)]


def _profiles(axes: Axes, pair: _Pair, state: str, time: str) -> None:
    """Along the first space axis, through the middle of any second."""
    data, (shown, frames) = pair.data, _frames(*pair)
    place, x = shown.states.index(state), shown.x[0]
    across = shown.path.shape[-1] // len(x)
    line = slice(across // 2, None, across)
    for number, frame in enumerate(frames):
        colour, label = shade(number, PROFILES), f"{time} = {shown.t[frame]:.4g}"
        _draw_line(axes, x, shown, (frame, place, line), color=colour, label=label)
        if data and state in data.values:
            axes.plot(x, data.values[state][frame, line], ".", color=colour, markersize=3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    key = "Shaded: 95% band. " if shown.band else ""
    axes.set_title(f"{key}Dots: data." if data else key, loc="left")


def _fields(pairs: Sequence[_Pair], declared: Declared) -> Figure:
    rows = [(pair, state) for pair in pairs for state in pair.prediction.states]
    figure, grid = figures.panels(min(len(rows), MAX_FIELD_ROWS), 2, 5, 3.2)
    if len(rows) > MAX_FIELD_ROWS:
        figure.suptitle(f"The first {MAX_FIELD_ROWS} of {len(rows)} fields")
    time, space = (axis_label(axis, declared) for axis in declared.names.axes)
    for (pair, state), (field, profiles) in zip(rows, grid, strict=False):
        prediction, label = pair.prediction, axis_label(state, declared)
        values = prediction.path[:, prediction.states.index(state)]
        heat_map(field, prediction.t, prediction.x[0], values)
        run = f", run {printable(prediction.label)}" if len(pairs) > 1 else ""
        field.set(xlabel=time, ylabel=space, title=label + run)
        _profiles(profiles, pair, state, declared.time)
        profiles.set(xlabel=space, ylabel=label)
    return figure


def _snapshots(row: Sequence[Axes], pair: _Pair, state: str, kind: str, declared: Declared) -> None:
    """The model, the data or their difference at a few times, on one colour scale."""
    data, (shown, frames) = pair.data, _frames(*pair)
    fields = shown.path[frames, shown.states.index(state)]
    # A field that blows up must not wash out its earlier frames.
    low, high = figures.extent(fields[:-1] if shown.warnings and len(frames) > 1 else fields)
    style: dict[str, Any] = {"vmin": low, "vmax": high}
    if data and kind == "data":
        fields = data.values[state][frames]
    elif data and kind != "model":
        fields = data.values[state][frames] - fields
        style = figures.centred_on_zero(fields)
    (x, y), (across, up) = shown.x, (axis_label(axis, declared) for axis in declared.space)
    for axes, frame, field in zip(row, frames, fields, strict=False):
        heat_map(axes, x, y, field.reshape(len(x), -1), bar=frame == frames[-1], **style)
        axes.set(xlabel=across, title=f"{declared.time} = {shown.t[frame]:.4g}")
    row[0].set_ylabel(f"{axis_label(state, declared)}: {kind}\n{up}")
    for axes in row[len(frames) :]:
        axes.set_axis_off()


def _planes(pairs: Sequence[_Pair], declared: Declared) -> Figure:
    rows = [
        (pair, state, kind)
        for pair in pairs
        for state in pair.prediction.states
        for kind in ("model", "data", "data minus model")
        if kind == "model" or (pair.data and state in pair.data.values)
    ]
    figure, grid = figures.panels(min(len(rows), MAX_FIELD_ROWS), PROFILES + 1, 2.8, 2.4)
    if len(rows) > MAX_FIELD_ROWS:
        figure.suptitle(f"The first {MAX_FIELD_ROWS} of {len(rows)} rows")
    for (pair, state, kind), (*maps, profiles) in zip(rows, grid, strict=False):
        _snapshots(maps, pair, state, kind, declared)
        if len(pairs) > 1:
            maps[0].set_ylabel(f"run {printable(pair.prediction.label)}, {maps[0].get_ylabel()}")
        if kind != "model":
            profiles.set_axis_off()
            continue
        _profiles(profiles, pair, state, declared.time)
        y, (across, up) = pair.prediction.x[1], declared.space
        profiles.set_xlabel(f"{axis_label(across, declared)}, at {up} = {y[len(y) // 2]:.4g}")
    return figure


def prediction_plot(
    pairs: Sequence[tuple[Prediction, RunData | None]], declared: Declared, kind: str
) -> bytes:
    """An image file of the type `kind`. Each prediction comes with its data, if it has any."""
    draw = (_series, _fields, _planes)[len(declared.space)]
    with figures.styled():
        return figures.encoded(draw([_Pair(*pair) for pair in pairs], declared), kind)
