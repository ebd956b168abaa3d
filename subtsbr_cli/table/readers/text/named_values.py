"""Logs in which each value carries its name: `t=0.1 c=4.8`, `Temp: 21.5`, or JSON lines."""

import io
import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.table.parsing.cells import MAX_STAMP_LENGTH, ONE_DIGIT, VALUES, Kind, kind
from subtsbr_cli.table.readers.compression import CELL_BYTES, check_expansion, check_width
from subtsbr_cli.table.readers.text.dialect import SAMPLE_LINES
from subtsbr_cli.table.readers.text.text_lines import TextLines

# A table's preamble is often such pairs too, so this share of the lines must be.
MIN_SHARE = 0.7
# A longer line is no entry of a log.
MAX_LINE_BYTES = 1 << 16
# A stamp before the first name has at most this many words, as in "Sun Mar 17 10:00:00 2024".
MAX_STAMP_WORDS = 6
# Lines differ by their signs and their counts of digits, in no more ways than this as a rule.
KEPT_FORMS = 1_024

# After a separator, a name may have several words, though a level such as INFO is none of them.
_NAME = re.compile(
    r"""(?<![\w.:/°%^-])(?P<quote>["']?)
        (?P<name>(?:(?:^|(?<=[,;|\t])|(?<=[,;|][ ]))(?:(?![A-Z]{4})[^\W\d]\w{0,20}[ ]){1,3})?
        [^\W\d][\w.]{0,40}+(?:[ ]?[(\[][^()\[\]]{1,20}[)\]])?|(?<=")[^"]{1,60}(?="))
        (?P=quote)[ ]{0,9}[=:](?!//)""",
    re.VERBOSE,
)
_STAMP_WORD = re.compile(r"(?:[^\s\][{,;|>-]|-(?!>)|,(?=\d))+")
_VALUE = re.compile(r"""\s*["']?((?:[^,;|\t"'}]|(?<=\d),(?=\d))*)""")


def _stamp(line: str, stop: int) -> slice | None:
    """The longest run of words at the start of a line that is a date, a time or a number."""
    words = list(_STAMP_WORD.finditer(line[: min(stop, 2 * MAX_STAMP_LENGTH)]))
    spans = (slice(words[0].start(), word.end()) for word in reversed(words[:MAX_STAMP_WORDS]))
    return next((span for span in spans if kind(line[span]) in VALUES), None)


@lru_cache(maxsize=KEPT_FORMS)
def _spans(form: bytes) -> tuple[slice | None, list[tuple[slice, slice]]]:
    """Where the stamp, and each name and value, stand in lines that differ only in digits."""
    line = form.decode()
    names = [] if line.lstrip().startswith(("#", "//")) else list(_NAME.finditer(line))
    stops, pairs = [*(name.start() for name in names[1:]), len(line)], []
    for name, stop in zip(names, stops, strict=False):
        if value := _VALUE.match(line, name.end(), stop):
            end = value.start(1) + len(value[1].rstrip())
            pairs.append((slice(*name.span("name")), slice(value.start(1), end)))
    if not any(kind(line[value]) is Kind.NUMBER for _, value in pairs):
        return None, []
    return _stamp(line, names[0].start()), pairs


def _pairs(raw: bytes) -> dict[str, str]:
    """Empty unless some value is a number. A leading date or number is called `time`."""
    stamp, spans = _spans(raw.translate(ONE_DIGIT)) if len(raw) <= MAX_LINE_BYTES else (None, [])
    line = raw.decode()
    pairs = {line[name]: line[value] for name, value in spans}
    if len(pairs) < len(spans):
        pairs = {f"{line[name]} {n}": line[value] for n, (name, value) in enumerate(spans, 1)}
    if stamp:
        return {"stamp" if "time" in pairs else "time": line[stamp], **pairs}
    return pairs


def holds_named_values(lines: TextLines, start: int) -> bool:
    """Whether most lines are pairs whose names recur, and the middle line is no row of a table."""
    count = len(lines) - start
    sample = np.unique(np.linspace(start, len(lines) - 1, min(count, SAMPLE_LINES)).astype(int))
    worded = [index for index in sample.tolist() if re.search(rb"\w", lines.raw(index))]
    entries = list(filter(None, (_pairs(lines.raw(index)) for index in worded)))
    recurring = 2 * len({tuple(pairs) for pairs in entries}) <= len(entries)
    if not recurring or len(entries) < max(2, MIN_SHARE * len(worded)):
        return False
    # Under a header, a pair such as "gain=2" is just one cell among the numbers.
    middle = lines[worded[len(worded) // 2]][:MAX_LINE_BYTES]
    cells = re.split(r"[;\t]|,(?!\d+\b(?!\.))", middle)
    return sum(kind(cell.strip()) is Kind.NUMBER for cell in cells) < 2


def _rows(lines: TextLines, start: int) -> Iterator[tuple[int, dict[str, str]]]:
    """A row goes on over lines until a name comes again."""
    first, row = start, dict[str, str]()
    for index, raw in enumerate(io.BytesIO(lines.span(start, len(lines))), start):
        pairs = _pairs(raw[:-1])
        if row and not row.keys().isdisjoint(pairs):
            yield first, row
            row = {}
        first = first if row else index
        row |= pairs
    if row:
        yield first, row


def as_table(lines: TextLines, start: int) -> tuple[bytes, Ints]:
    """The log as tab-separated text, and the line, from 1, that each line of that came from."""
    places: dict[str, None] = {}
    texts, numbers = [], [start + 1]
    for index, row in _rows(lines, start):
        if not row.keys() <= places.keys():
            places |= dict.fromkeys(row)
            check_width(len(places))
            check_expansion(len(places) * len(lines) * CELL_BYTES, len(lines.content))
        texts.append(("\t".join([row.get(name, "") for name in places]), len(places)))
        numbers.append(index + 1)
    header = "\t".join(name.replace("\t", " ") for name in places)
    body = "".join(text + "\t" * (len(places) - width) + "\n" for text, width in texts)
    return f"{header}\n{body}".encode(), np.array(numbers)
