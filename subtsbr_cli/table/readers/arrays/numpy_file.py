"""NumPy's .npy and .npz files. Arrays of Python objects are pickles, and are never opened."""

import io
import math
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from subtsbr_cli.table.readers.arrays.named import Array, array_tables
from subtsbr_cli.table.readers.compression import CELL_BYTES, check_expansion
from subtsbr_cli.table.sheet import ReadRequest, Tables


def _array(file: IO[bytes], stored: int) -> Array:
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        return Array(np.empty(0), unread="pickled Python objects")
    check_expansion(math.prod(shape) * max(dtype.itemsize, CELL_BYTES), stored)
    file.seek(0)
    return Array(npy.read_array(file, allow_pickle=False))


def tables(content: bytes, request: ReadRequest) -> Tables:
    if not content.startswith(b"PK"):
        return array_tables({"": _array(io.BytesIO(content), len(content))}, request)
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    arrays[name.removesuffix(".npy")] = _array(file, len(content))
    return array_tables(arrays, request)
