"""MATLAB files before version 7.3, with their structs and cell arrays."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque

from subtsbr_cli.table.readers.arrays.named import MATLAB_OBJECT, MAX_NESTING, Array, array_tables
from subtsbr_cli.table.readers.compression import check_expansion
from subtsbr_cli.table.sheet import ReadRequest, Tables

# Version 5 has a header of this length, and then the variables.
HEADER_BYTES = 128
# Each variable begins with its type and its size.
TAG_BYTES = 8
# The type of a variable that zlib has compressed.
COMPRESSED = 15
# Enough of a compressed variable to give its own tag.
PEEK_BYTES = 1 << 10


def _expanded_size(content: bytes) -> int:
    tag = "<II" if content[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">II"
    total, place = 0, HEADER_BYTES
    while place + TAG_BYTES <= len(content):
        kind, size = struct.unpack_from(tag, content, place)
        start, place = place + TAG_BYTES, place + TAG_BYTES + size
        if kind == COMPRESSED:
            inner = zlib.decompressobj().decompress(content[start : start + PEEK_BYTES], TAG_BYTES)
            size = struct.unpack(tag, inner)[1]
        total += size
    return total


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(value, MatlabOpaque):
        yield name, Array(np.empty(0), unread=MATLAB_OBJECT)
    elif not isinstance(value, np.ndarray) or name.count("/") > MAX_NESTING:
        return
    elif not value.dtype.hasobject:
        yield name, Array(value)
    else:
        for number, entry in enumerate(value.ravel(order="F"), 1):
            place = f"{name}/{number}" if value.size > 1 else name
            for field in value.dtype.names or ():
                yield from _arrays(f"{place}/{field}", entry[field])
            if not value.dtype.names:
                yield from _arrays(f"{name}/{number}", entry)


def tables(content: bytes, request: ReadRequest) -> Tables:
    if content.startswith(b"MATLAB"):
        check_expansion(_expanded_size(content), len(content))
    variables = loadmat(io.BytesIO(content))  # type: ignore[arg-type]
    arrays: dict[str, Array] = {}
    for name, value in variables.items():
        if not name.startswith("__"):
            arrays.update(_arrays(name, value))
    return array_tables(arrays, request)
