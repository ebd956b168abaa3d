"""What all figures share. They never touch pyplot, so they need no display."""

import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from subtsbr_cli.arrays import Floats
from subtsbr_cli.output.escape import printable
from subtsbr_cli.result.model import Declared

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE = "#0072b2"
RED = "#d55e00"
GREY = "#6b7280"
# More marks than a panel has pixels add only bytes.
MAX_MARKS = 2_000
# The same for the cells along each side of a heat map.
MAX_CELLS = 400
# Sharp on a dense screen and in print.
DPI = 160
# A path may leave the range of its data by this many ranges before the view stops following it.
VIEW_MARGIN = 1.0
# A heat map's colours leave out this share at each end, so that outliers do not wash it out.
COLOUR_TAIL = 0.005

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    # A $ in a user's text is a dollar sign.
    "text.parse_math": False,
    "svg.hashsalt": "subtsbr",
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def styled() -> Iterator[None]:
    """Ignore the user's matplotlibrc, and Matplotlib's remarks on missing glyphs and layout."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with (
            matplotlib.style.context(["default", _STYLE]),
            warnings.catch_warnings(action="ignore"),
        ):
            yield
    finally:
        logger.setLevel(level)


def panels(
    rows: int, columns: int, width: float, height: float, **shared: Any
) -> tuple[Figure, Any]:
    """A figure and a 2-D array of axes, each `width` by `height` inches."""
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def encoded(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=DPI, metadata=_UNDATED.get(kind))
    return buffer.getvalue()


def axis_label(name: str, declared: Declared) -> str:
    unit = declared.units.get(name)
    return printable(f"{name} ({unit})" if unit and unit != "1" else name)


def thinned(count: int, most: int = MAX_MARKS) -> slice:
    return slice(None, None, max(math.ceil(count / most), 1))


def extent(values: Floats, tail: float = 0.0) -> tuple[float, float]:
    """The range of the finite `values`, without the share `tail` at each end."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [tail, 1 - tail]) if finite.size else (0.0, 1.0)
    return float(low), float(high)


def hold_view(axes: Axes, reference: Floats) -> None:
    """Keep a path that runs away from flattening `reference` into a line."""
    low, high = extent(reference)
    margin = VIEW_MARGIN * (high - low)
    bottom, top = max(axes.dataLim.y0, low - margin), min(axes.dataLim.y1, high + margin)
    if margin and bottom < top:
        padding = matplotlib.rcParams["axes.ymargin"] * (top - bottom)
        axes.set_ylim(bottom - padding, top + padding)


def heat_map(
    axes: Axes, across: Floats, up: Floats, values: Floats, *, bar: bool = True, **style: Any
) -> None:
    """`values` has shape (across, up)."""
    i, j = thinned(len(across), MAX_CELLS), thinned(len(up), MAX_CELLS)
    mesh = axes.pcolormesh(
        across[i], up[j], values[i, j].T, shading="nearest", rasterized=True, **style
    )
    if bar:
        axes.figure.colorbar(mesh, ax=axes, pad=0.02)


def plain_log_ticks(axes: Axes) -> None:
    """The usual labels of a logarithmic axis are mathematics, which `styled` turns off."""
    low, high = axes.get_ylim()
    decades = LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5))
    axes.yaxis.set_major_locator(decades if high > 10 * low else MaxNLocator(5))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())
