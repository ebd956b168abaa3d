"""What figures and typeset equations share. They never touch pyplot, so they need no display."""

import io
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from matplotlib import rc_context, rcParams, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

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
# Outlines are drawn at this many units to the em, so that whole numbers are precise enough.
UNITS = 400
# Computer Modern is small for its size; this matches it to the page's text.
MAGNIFICATION = 1.15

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
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_SVG = Markup(
    '<svg class="math" role="img" aria-label="{}" viewBox="{:.0f} {:.0f} {:.0f} {:.0f}" '
    'style="width:{:.2f}em;vertical-align:{:.2f}em"><path d="{}"/></svg>'
)


@contextmanager
def styled() -> Iterator[None]:
    """Ignore the user's matplotlibrc, and Matplotlib's remarks on missing glyphs and layout."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def panels(
    rows: int, columns: int, width: float, height: float, **shared: Any
) -> tuple[Figure, Any]:
    """A figure and a 2-D array of axes, each `width` by `height` inches."""
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def encoded(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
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
        padding = rcParams["axes.ymargin"] * (top - bottom)
        axes.set_ylim(bottom - padding, top + padding)


def centred_on_zero(differences: Floats, most: float = np.inf) -> dict[str, Any]:
    """The colour scale for a heat map of `differences`. It reaches no further than `most`."""
    reach = min(max(map(abs, extent(differences, COLOUR_TAIL))), most) or 1.0
    return {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}


def heat_map(
    axes: Axes, across: Floats, up: Floats, values: Floats, *, bar: bool = True, **scale: Any
) -> None:
    """`values` has shape (across, up)."""
    i, j = thinned(len(across), MAX_CELLS), thinned(len(up), MAX_CELLS)
    cells = values[i, j].T
    mesh = axes.pcolormesh(across[i], up[j], cells, shading="nearest", rasterized=True, **scale)
    if bar:
        axes.figure.colorbar(mesh, ax=axes, pad=0.02)


def _outline(path: Path) -> Iterator[str]:
    for points, code in path.iter_segments(simplify=False):
        pairs = (f"{x:.0f} {-y:.0f}" for x, y in points.reshape(-1, 2))
        yield _COMMANDS[code] + " ".join(pairs) if code in _COMMANDS else "Z"


def typeset(latex: str, plain: str) -> Markup:
    """Mathematics as inline SVG, so that a page needs no script and no font.

    `plain` is read aloud by screen readers, and shown where Matplotlib cannot set `latex`.
    """
    if r"\text{" in latex:
        return escape(plain)
    if r"\frac" not in latex:
        # Matplotlib shrinks a fitted bracket to the height of a small letter.
        latex = re.sub(r"\\(?:left|right)(?=[()|])", "", latex)
    source = "$" + latex.replace(r"\frac", r"\dfrac") + "$"
    try:
        with rc_context({"text.parse_math": True}):
            path = TextPath((0, 0), source, UNITS, FontProperties(math_fontfamily="cm"))
    except (ValueError, RecursionError):
        return escape(plain)
    left, bottom, width, height = path.get_extents().padded(UNITS / 50).bounds
    em = MAGNIFICATION / UNITS
    box = (left, -bottom - height, width, height)
    return _SVG.format(plain, *box, width * em, bottom * em, "".join(_outline(path)))
