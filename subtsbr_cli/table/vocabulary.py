"""What the words in and around a table mean: time headers, units and summary rows."""

import re
import unicodedata
from collections.abc import Callable
from fnmatch import translate

_TIME = re.compile(
    r"(?:t|(?:elapsed|relative|rel|sample|run|date|unix|epoch)?[ _.]?time(?:[ _]?stamp)?|elapsed"
    r"|date|zeit|uhrzeit|datum|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|時刻|시간)"
    r"(?:[ _](?:in )?(?:[mµμun]?s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?|years?))?"
    r"(?:\s*[(\[/].*)?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]|.*[°/^²³].*|[kMmµμunc]?(?:s|m|g|V|A|W|N|Pa|Hz|J|K|L|l|Ω|bar|mol|rad)"
    r"|(?i:secs?|seconds?|min|h|hours?|days?|volts?|amps?|amperes?|ohms?|deg ?[CF]?|C|rpm|ppm"
    r"|psi|counts?|units?|met(?:er|re)s?|celsius|kelvin|a\.?u\.?|ts|rn|smp|avg)"
)
_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count"
    r"|std|std?\.? ?dev|sd|standard deviation|variance|rms|summary|statistics|summe|gesamt"
    r"|mittelwert|moyenne|somme|promedio|合计|合計|平均|итого)(?![^\W_]).*",
    re.IGNORECASE,
)


def tidied(header: str) -> str:
    """One spelling for headers that look alike."""
    return " ".join(unicodedata.normalize("NFKC", header).split())


def folded(header: str) -> str:
    return tidied(header).casefold()


def is_pattern(header: object) -> bool:
    return isinstance(header, str) and ("*" in header or "?" in header)


def matcher(pattern: str) -> Callable[[str], bool]:
    """A test for names like `pattern`, in which * is any text and ? any one character."""
    form = re.compile(translate(folded(pattern).replace("[", "[[]")))
    return lambda name: form.match(folded(name)) is not None


def is_time_header(header: str) -> bool:
    """A capital T is temperature, unless its unit is one of time."""
    if re.match(r"T(?![^\W_])", header):
        return re.fullmatch(r"T\W+(?:[mµμun]?s|sec|min|h)\W*", header) is not None
    return _TIME.fullmatch(header) is not None


def looks_like_units(cells: list[str]) -> bool:
    """A quick test that needs no unit registry. Most of the cells must be common units."""
    words = [cell for cell in cells if cell not in ("", "1")]
    return 2 * sum(_UNIT.fullmatch(word) is not None for word in words) > len(words)


def is_summary(cell: str) -> bool:
    """Whether `cell` labels a row of totals or statistics."""
    return _SUMMARY.fullmatch(cell) is not None
