"""HDF5 files, among them MATLAB's from version 7.3. Nothing outside the file is followed."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.errors import InputError
from subtsbr_cli.table.readers.arrays import MATLAB_OBJECT, MAX_NESTING, Array, array_tables
from subtsbr_cli.table.readers.compression import check_expansion
from subtsbr_cli.table.readers.stored import Index, Stored, check_arrays, stays_stored
from subtsbr_cli.table.sheet import CELL_BYTES, Request, Tables
from subtsbr_cli.table.sources import FileHead, openable

# Links may form loops and lattices, so the datasets reached are counted.
MAX_NODES = 100_000


def _attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _datasets(file: Any) -> Iterator[tuple[str, Any]]:
    waiting = [("", file)]
    for count, (path, node) in enumerate(waiting):
        if count > MAX_NODES:
            raise InputError(f"the file has over {MAX_NODES:,} parts. Save only the measurements.")
        if path.count("/") > MAX_NESTING:
            continue
        if isinstance(node, h5py.Group):
            own = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            waiting += [(f"{path}/{key}", node[key]) for key in own if not key.startswith("#")]
        elif (
            not isinstance(node, h5py.Dataset) or not node.size or node.is_virtual or node.external
        ):
            continue
        elif not h5py.check_ref_dtype(node.dtype):
            yield path[1:], node
        elif "MATLAB_class" in node.attrs or "MATLAB_class" in node.parent.attrs:
            # A cell array holds references, and so does each field of an array of structs.
            check_expansion(node.size * CELL_BYTES, MAX_NODES)
            folder, _, field = path.rpartition("/")
            form = "{1}/{0}/{2}" if "MATLAB_class" not in node.attrs else "{1}/{2}/{0}"
            entries = enumerate(node[()].ravel()[:MAX_NODES], 1)
            waiting += [(form.format(at, folder, field), file[one]) for at, one in entries]


def _values(dataset: Any, index: Index = ()) -> NDArray[Any]:
    values = np.asarray(dataset[index])
    return (
        values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values
    )


def _read(name: str, path: Path, index: Index) -> NDArray[Any]:
    with h5py.File(path, "r") as file:
        return _values(file[name], index)


def _array(dataset: Any, content: bytes) -> Array:
    held = _attribute(dataset, "MATLAB_class")
    if "MATLAB_object_decode" in dataset.attrs:
        return Array(np.empty(0), unread=MATLAB_OBJECT)
    if held == "char" or "MATLAB_empty" in dataset.attrs:
        return Array(np.empty(0))
    unit = _attribute(dataset, "units") or _attribute(dataset, "unit")
    if isinstance(content, FileHead) and stays_stored(content, dataset.shape, dataset.dtype):
        read, whole = partial(_read, dataset.name), tuple(map(range, dataset.shape))
        dtype = _values(dataset, (slice(0),)).dtype
        return Array(Stored(content, read, dtype, whole, dataset.chunks, bool(held)), unit=unit)
    values = _values(dataset)
    return Array(values.T if held else values, unit=unit)


def shapes(file: FileHead) -> list[tuple[int, ...]]:
    with h5py.File(file.path, "r") as opened:
        return [one.shape for _, one in _datasets(opened)]


def tables(content: bytes, request: Request) -> Tables:
    with h5py.File(openable(content), "r") as file:
        datasets = dict(_datasets(file))
        check_arrays(content, datasets.values())
        if any("pandas_type" in one.parent.attrs for one in datasets.values()):
            raise InputError(
                "this is a pandas store, which holds pickles. Save it with to_parquet."
            )
        scaled = any("_Netcdf4Dimid" in one.attrs for one in datasets.values())
        if not (scaled or "_NCProperties" in file.attrs):
            arrays = {path: _array(one, content) for path, one in datasets.items()}
            return array_tables(arrays, request)
    from subtsbr_cli.table.readers import netcdf

    return netcdf.tables(content, request)
