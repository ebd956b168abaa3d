"""The figure of `simulate --plot`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subtsbr_cli.arrays import Ints
from subtsbr_cli.output import figures
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.figures import BLUE, GREY, axis_label, heat_map, thinned
from subtsbr_cli.result.model import Declared
from subtsbr_cli.simulation.scenario import Prediction
from subtsbr_cli.simulation.signals import Observed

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
    data: Observed | None


def draw_path(axes: Axes, prediction: Prediction, state: str, colour: Any, label: str) -> None:
    place, keep = prediction.states.index(state), thinned(len(prediction.t), MAX_LINE_POINTS)
    t = prediction.t[keep]
    axes.plot(t, prediction.path[keep, place, 0], color=colour, linewidth=1.3, label=label)
    if prediction.band:
        lower, upper = (limit[keep, place, 0] for limit in prediction.band)
        axes.fill_between(t, lower, upper, color=colour, alpha=0.2, linewidth=0)
        if np.isinf(upper).mean() > MIN_UNBOUNDED_SHARE:
            # An infinite band fills the panel: no shading would read as certainty.
            axes.axvspan(t[np.isinf(upper).argmax() - 1], t[-1], color=colour, alpha=0.08, lw=0)


def shade(share: float) -> Any:
    # The top of viridis is too pale for a line.
    return matplotlib.colormaps["viridis"](0.85 * share)


def _series(pairs: Sequence[_Pair], declared: Declared) -> Figure:
    states, several = pairs[0].prediction.states, len(pairs) > 1
    figure, grid = figures.panels(len(states), 1, 8, max(4 / len(states), 2), sharex=True)
    end = max(prediction.t[-1] for prediction, _ in pairs)
    for place, (state, axes) in enumerate(zip(states, grid[:, 0], strict=True)):
        steady = []
        for number, (prediction, data) in enumerate(pairs):
            colour = shade(number / (len(pairs) - 1)) if several else BLUE
            label = f"run {printable(prediction.label)}" if several else "model"
            draw_path(axes, prediction, state, colour, label)
            path = prediction.path[:, place, 0]
            steady.append(path if prediction.t[-1] == end else path[:1])
            if data and state in data.values:
                keep = thinned(len(data.times))
                steady.append(data.values[state][keep, 0])
                style: dict[str, Any] = (
                    {"color": colour} if several else {"color": GREY, "label": "data"}
                )
                axes.plot(data.times[keep], steady[-1], ".", markersize=3, zorder=1, **style)
        figures.hold_view(axes, np.concatenate(steady))
        axes.set_ylabel(axis_label(state, declared))
    grid[-1, 0].set_xlabel(axis_label(declared.time, declared))
    if pairs[0].prediction.band:
        grid[0, 0].set_title("Shaded: 95% band", loc="left")
    if len(pairs) <= MAX_LEGEND and (several or pairs[0].data):
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _frames(shown: Prediction) -> Ints:
    """A few of its times, evenly spread. Empty if it reached none."""
    frames = np.linspace(0, len(shown.t) - 1, PROFILES).round().astype(np.int64)
    return np.unique(frames)[: len(shown.t)]


def _profiles(axes: Axes, pair: _Pair, state: str, time: str) -> None:
    """Along the first space axis, through the middle of any second."""
    prediction, data = pair
    place, x = prediction.states.index(state), prediction.x[0]
    across = prediction.path.shape[-1] // len(x)
    line = slice(across // 2, None, across)
    shown = prediction.at(data.times) if data else prediction
    for number, row in enumerate(_frames(shown)):
        colour = shade(number / (PROFILES - 1))
        axes.plot(
            x, shown.path[row, place, line], color=colour, label=f"{time} = {shown.t[row]:.4g}"
        )
        if shown.band:
            lower, upper = (limit[row, place, line] for limit in shown.band)
            axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        if data and state in data.values:
            axes.plot(x, data.values[state][row, line], ".", color=colour, markersize=3)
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
    prediction, data = pair
    shown = prediction.at(data.times) if data else prediction
    frames = _frames(shown)
    fields = shown.path[frames, shown.states.index(state)]
    # A field that blows up must not wash out its earlier frames.
    low, high = figures.extent(fields[:-1] if prediction.warnings and len(frames) > 1 else fields)
    style: dict[str, Any] = {"vmin": low, "vmax": high}
    if data and kind == "data":
        fields = data.values[state][frames]
    elif data and kind != "model":
        fields = data.values[state][frames] - fields
        reach = max(map(abs, figures.extent(fields, figures.COLOUR_TAIL))) or 1.0
        style = {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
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
    pairs: Sequence[tuple[Prediction, Observed | None]], declared: Declared, kind: str
) -> bytes:
    """An image file of the type `kind`. Each prediction comes with its data, if it has any."""
    draw = (_series, _fields, _planes)[len(declared.space)]
    with figures.styled():
        return figures.encoded(draw([_Pair(*pair) for pair in pairs], declared), kind)
