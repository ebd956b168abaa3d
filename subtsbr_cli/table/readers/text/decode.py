"""A file's raw bytes to UTF-8 text in which every line ends in a line feed."""

import codecs
import re
from collections.abc import Collection

from subtsbr_cli.errors import InputError

# Enough to tell text from binary, and one code page from another.
PROBE_BYTES = 1 << 14
# Text holds next to no control characters; random bytes hold one in ten.
MAX_CONTROL_SHARE = 0.05

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp874"),
)
# A detector confuses these with the pages above, so they are used only to spell a header.
_RARE_CODE_PAGES = ("koi8_r", "cp866", "cp850", "mac_roman")
# Python decodes a byte that is no UTF-8 as a surrogate.
_STRAY_AS_WESTERN = dict(enumerate(bytes(range(128, 256)).decode("cp1252", "replace"), 0xDC80))
_CONTROLS = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
# Page breaks, end-of-file marks, and the byte-order marks of files joined end to end.
_FILLERS = (b"\x0c", b"\x1a", codecs.BOM_UTF8)


def decode(
    content: bytes, encoding: str | None, headers: Collection[str]
) -> tuple[bytes, dict[str, str]]:
    """The text, and how it was read. A code page that spells one of `headers` is preferred."""
    encoding = encoding or _wide_encoding(content)
    if encoding:
        content = _recode(content, encoding)
    probe = content[:PROBE_BYTES].replace(b"\0", b"")
    if len(probe) - len(probe.translate(None, _CONTROLS)) > MAX_CONTROL_SHARE * len(probe):
        raise InputError(
            "this is a binary file, not a text table. Export it as CSV or, if it is text, set "
            "data.encoding."
        )
    if not encoding:
        content, encoding = _from_narrow(content, headers)
    return _tidy(content), {"encoding": encoding}


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero byte beside each ASCII character."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    probe = content[:PROBE_BYTES]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if abs(even - odd) > len(probe) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _recode(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        if error.reason == "truncated data":
            return content.decode(encoding, "replace").encode()
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line} is not {encoding} text. Set data.encoding to the file's encoding, or "
            "save it as UTF-8."
        ) from None
    except (LookupError, ValueError):
        fix = "Try utf-8, utf-16 or cp1252."
        raise InputError(f"data.encoding: '{encoding}' is not a text encoding. {fix}") from None


def _from_narrow(content: bytes, headers: Collection[str]) -> tuple[bytes, str]:
    if content.isascii() or content.decode(errors="ignore").encode() == content:
        return content, "utf-8"
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())[:PROBE_BYTES]
    stray = len(sample) - len(sample.decode(errors="ignore").encode())
    foreign = len(sample) - len(sample.decode("ascii", "ignore"))
    wanted = [header for header in headers if not header.isascii()]
    spelling = (
        page
        for page in ("utf-8", *_CODE_PAGES, *_RARE_CODE_PAGES)
        if wanted and all(header in sample.decode(page, "replace") for header in wanted)
    )
    # Text in a code page seldom forms valid UTF-8, so a file that mostly does was merely edited.
    page = next(spelling, "utf-8" if 3 * stray <= foreign else None) or _code_page(sample)
    if page == "utf-8":
        mended = content.decode(errors="surrogateescape").translate(_STRAY_AS_WESTERN)
        return mended.encode(), "utf-8 with stray cp1252 bytes"
    return content.decode(page, "replace").encode(), page


def _code_page(sample: bytes) -> str:
    # A lone ° or é gives a detector nothing to go on, and is nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _tidy(content: bytes) -> bytes:
    if b"\0" in content:
        # Zero bytes inside a number stand where a logger lost data: the halves must not join.
        content = re.sub(rb"(?<=[0-9.])\0+(?=[0-9.])", "\ufffd".encode(), content)
        content = content.replace(b"\0", b"")
    for filler in _FILLERS:
        if filler[:1] in content:
            content = content.replace(filler, b"")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n")
    if b"\r" in content:
        # Text that Windows translated twice has two returns before each line feed.
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content if content.endswith(b"\n") else content + b"\n"
