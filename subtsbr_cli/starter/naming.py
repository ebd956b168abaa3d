"""Headers to the names and units of a starter config."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from itertools import product
from textwrap import wrap

from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.terms.condition import LOGIC
from subtsbr_cli.terms.expression import FUNCTIONS
from subtsbr_cli.terms.units import parse_unit

# Longer names make equations hard to read.
MAX_NAME_LENGTH = 24

# In x(t), t is no tonne, and (hh:mm) is a format.
_NO_UNIT = r"[txyz](?:, ?[txyz])*|[hms:]*:[hms:]*"
# After an underscore only these are taken for units: x_a and flow_in name no unit.
_SUFFIXES = (
    "[mµμun]?s|sec|min|[kcm]?m|kg|m?V|mA|k?W|[kh]?Pa|k?Hz|K|rad|deg[CF]?|°[CF]|rpm|ppm|bar|%"
)
_HEADER_FORMS = (
    rf"(?P<stem>.*?\S)\s*[(\[](?:{_NO_UNIT})[)\]]",
    r"(?P<stem>.*?\S)\s*\((?P<unit>[^()]*(?:\([^()]*\))?)\)",
    r"(?P<stem>.*?\S)\s*\[(?P<unit>.*)\]",
    r"(?P<stem>(?i:.*temp.*))[_ ](?P<unit>[CF])",
    r"(?P<stem>.*?\S)(?: / | in |, |/(?!d))(?P<unit>\S+)",
    rf"(?P<stem>.{{2,}}?|t)[_ ](?P<unit>{_SUFFIXES})",
)
# Pint ignores stray punctuation, which would let it read a remark as a unit.
_UNIT_TEXT = re.compile(r"[\w°%·*/^() ⁻-]+")
_DERIVATIVE_FORMS = (
    r"(?P<variable>.+)_(?P<axes>[txyz]+)",
    r"[d∂](?:\^?(?P<order>[2-4]))?(?P<variable>.+?)[/_]?[d∂](?P<axes>[txyz])(?:\^?(?P=order))?",
    r"(?P<variable>.+?)_?(?P<dots>d+)ot",
    r"(?P<variable>.+?)(?P<dots>'+)",
)


@lru_cache(maxsize=256)
def _is_unit(text: str) -> bool:
    return _UNIT_TEXT.fullmatch(text) is not None and parse_unit(text) is not None


def known_unit(text: str, stem: str = "") -> str | None:
    """`text` as a unit that Pint reads, if it is one. `stem` is the quantity's name."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    text = text.replace("º", "°").replace("℃", "°C").replace("℉", "°F").replace("**", "^")
    # To Pint, C is a coulomb and F a farad.
    degrees = re.fullmatch(r"(deg\.? ?|° ?)?([CF])", text, re.IGNORECASE)
    if degrees and (degrees[1] or re.search(r"(?i:temp)|^T(?![a-z])", stem)):
        text = f"deg{degrees[2].upper()}"
    return text if _is_unit(text) else None


def split_header(header: str) -> tuple[str, str | None]:
    """The quantity and the unit in `Temp (°C)`, `Zeit / s` or `time_ms`."""
    # Loggers append serial numbers and positions: "Temp, °C (S/N 1042)", "Temp (K), point 1".
    shorter = re.match(r"(([^(\[]+)[(\[][^)\]]*[)\]])", header)
    for text, form in product((header, *(shorter.groups() if shorter else ())), _HEADER_FORMS):
        if match := re.fullmatch(form, text.strip()):
            if "unit" not in match.groupdict():
                return match["stem"], None
            if unit := known_unit(match["unit"], match["stem"]):
                return match["stem"], unit
    return header, None


def spelt_derivative(stem: str, variables: Collection[str]) -> tuple[str, str] | None:
    """The variable and the axes in `x_t`, `dx/dt`, `d2x/dt2`, `x_dot` or `x'`."""
    for form in _DERIVATIVE_FORMS:
        if (match := re.fullmatch(form, stem)) and match["variable"] in variables:
            parts = match.groupdict()
            axes = parts.get("axes") or "t" * len(parts["dots"])
            axes *= int(parts.get("order") or 1)
            if max(map(axes.count, axes)) <= MAX_DERIVATIVE_ORDER:
                return match["variable"], axes
    return None


def fresh_name(stem: str, fallback: str, taken: Collection[str]) -> str:
    """A name like `stem` that a term can hold, and that is not among `taken`."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", stem))
    lines = wrap(" ".join(words), MAX_NAME_LENGTH, break_long_words=False)
    name = lines[0][:MAX_NAME_LENGTH].replace(" ", "_") if lines else ""
    if name[:1].isdecimal():
        name = f"x{name}"
    if not name.isidentifier():
        name = fallback
    reserved = {*taken, *FUNCTIONS, *LOGIC, "pi"}
    options = (name, *(f"{name}{number}" for number in range(2, len(reserved) + 3)))
    return next(option for option in options if option not in reserved)
