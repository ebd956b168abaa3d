"""Headers to the names and units of a starter config."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.terms.condition import LOGIC
from subtsbr_cli.terms.expression import FUNCTIONS
from subtsbr_cli.terms.units import parse_unit

# Longer names make equations hard to read.
MAX_NAME_LENGTH = 24

_BRACKETED = re.compile(
    r"(?P<stem>.*?\S)\s*(?:\((?P<round>[^()]*(?:\([^()]*\))?)\)|\[(?P<square>.*)\])"
)
_APPENDED = re.compile(r"(?P<stem>.*?\S)(?: / | in |, |/(?!d))(?P<unit>\S+)")
# After an underscore only these are taken for units: x_a and flow_in name no unit.
_SUFFIXED = re.compile(
    r"(?P<stem>.{2,}?|t)[_ ](?P<unit>[mµμun]?s|sec|min|[kcm]m|m|kg|m?V|mA|k?W|[kh]?Pa|k?Hz|K|rad"
    r"|deg|deg[CF]|°[CF]|rpm|ppm|bar|%)"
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
    for text in (header, *(shorter.groups() if shorter else ())):
        if parts := _split_unit(text.strip()):
            return parts
    return header, None


def _split_unit(header: str) -> tuple[str, str | None] | None:
    if match := _BRACKETED.fullmatch(header):
        stem, inside = match["stem"], match["round"] or match["square"] or ""
        # In x(t), t is no tonne.
        if re.fullmatch(r"[txyz](?:, ?[txyz])*|[hms:]*:[hms:]*", inside):
            return stem, None
        if unit := known_unit(inside, stem):
            return stem, unit
    if match := re.fullmatch(r"(?i:(.*temp.*))[_ ]([CF])", header):
        return match[1], f"deg{match[2]}"
    for form in (_APPENDED, _SUFFIXED):
        if (match := form.fullmatch(header)) and (unit := known_unit(match["unit"], match["stem"])):
            return match["stem"], unit
    return None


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
    name = words[0][:MAX_NAME_LENGTH] if words else ""
    for word in words[1:]:
        if len(name) + len(word) >= MAX_NAME_LENGTH:
            break
        name += f"_{word}"
    if name[:1].isdecimal():
        name = f"x{name}"
    if not name.isidentifier():
        name = fallback
    reserved = {*taken, *FUNCTIONS, *LOGIC, "pi"}
    options = (name, *(f"{name}{number}" for number in range(2, len(reserved) + 3)))
    return next(option for option in options if option not in reserved)
