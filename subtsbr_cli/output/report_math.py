"""LaTeX mathematics as inline SVG, so that a report needs no script and no font."""

import re
from collections.abc import Iterator

import matplotlib
from markupsafe import Markup, escape
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

# Outlines are drawn at this many units to the em, so that whole numbers are precise enough.
UNITS = 400
# Computer Modern is small for its size; this matches it to the page's text.
MAGNIFICATION = 1.15

_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_SVG = Markup(
    '<svg class="math" role="img" aria-label="{}" viewBox="{:.0f} {:.0f} {:.0f} {:.0f}" '
    'style="width:{:.2f}em;vertical-align:{:.2f}em"><path d="{}"/></svg>'
)


def _outline(path: Path) -> Iterator[str]:
    for points, code in path.iter_segments(simplify=False):
        pairs = (f"{x:.0f} {-y:.0f}" for x, y in points.reshape(-1, 2))
        yield _COMMANDS[code] + " ".join(pairs) if code in _COMMANDS else "Z"


def typeset(latex: str, plain: str) -> Markup:
    """`plain` is read aloud by screen readers, and shown where Matplotlib cannot set `latex`."""
    if r"\text{" in latex:
        return escape(plain)
    if r"\frac" not in latex:
        # Matplotlib shrinks a fitted bracket to the height of a small letter.
        latex = re.sub(r"\\(?:left|right)(?=[()|])", "", latex)
    source = "$" + latex.replace(r"\frac", r"\dfrac") + "$"
    try:
        with matplotlib.rc_context({"text.parse_math": True}):
            path = TextPath((0, 0), source, UNITS, FontProperties(math_fontfamily="cm"))
    except (ValueError, RecursionError):
        return escape(plain)
    left, bottom, width, height = path.get_extents().padded(UNITS / 50).bounds
    em = MAGNIFICATION / UNITS
    box = (left, -bottom - height, width, height)
    return _SVG.format(plain, *box, width * em, bottom * em, "".join(_outline(path)))
