"""Compressed files, and the limits on what any format may expand to."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import FREE_EXPANSION_BYTES, MAX_COLUMNS, MAX_DATA_BYTES, MAX_EXPANSION

# Streams are read in pieces of this size, so that an endless one is refused at the limit.
READ_BYTES = 1 << 20
# Measurements seldom shrink by more than this. A file that does is measured before it is kept.
USUAL_EXPANSION = 16
# This much is kept without a second thought.
SMALL_BYTES = 1 << 21

# What a cell takes once it is a number.
CELL_BYTES = 8
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], io.BufferedIOBase]]] = {
    "gzip": (b"\x1f\x8b", lambda stream: gzip.GzipFile(fileobj=stream)),
    "bzip2": (b"BZh.1AY&SY", bz2.BZ2File),
    "xz": (b"\xfd7zXZ\0", lzma.LZMAFile),
}


def check_expansion(size: int, stored: int | None = None) -> None:
    """Refuse `size` bytes of data that come from a file of `stored` bytes."""
    if size > MAX_DATA_BYTES:
        raise InputError(
            f"the data pass {MAX_DATA_BYTES:,} bytes when decompressed. Split them or thin them."
        )
    if stored is not None:
        check_growth(size, stored)


def check_growth(size: int, stored: int) -> None:
    if size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * stored):
        raise InputError(
            f"the file grows over {MAX_EXPANSION} times when decompressed, which measurements do "
            "not. If it holds some, store it uncompressed."
        )


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"a line has more than {MAX_COLUMNS:,} cells. Write one row for each time or grid "
            "point, and one column for each variable."
        )


def _pieces(source: io.BytesIO, name: str) -> Iterator[bytes]:
    total = 0
    try:
        with _COMPRESSIONS[name][1](source) as stream:
            while piece := stream.read(READ_BYTES):
                total += len(piece)
                check_expansion(total, source.tell())
                yield piece
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        message = f"the {name} file is damaged or cut short ({error}). Copy it again."
        raise InputError(message) from None


def decompress(raw: bytes, enough: int = MAX_DATA_BYTES) -> tuple[bytes, str | None]:
    """The content, or a little over `enough` bytes of it, and the compression if there is any."""
    name = next((key for key, (start, _) in _COMPRESSIONS.items() if re.match(start, raw)), None)
    if name is None:
        return raw, None
    content, source, measured = io.BytesIO(), io.BytesIO(raw), False
    for piece in _pieces(source, name):
        content.write(piece)
        if not measured and content.tell() > USUAL_EXPANSION * source.tell() + SMALL_BYTES:
            # A pass that keeps nothing refuses an oversized file before it fills the memory.
            measured = all(_pieces(io.BytesIO(raw), name))
        if content.tell() > enough:
            break
    return content.getvalue(), name
