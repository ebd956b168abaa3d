"""HDF5 files, among them MATLAB's from version 7.3. Nothing outside the file is followed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.errors import InputError
from subtsbr_cli.table.readers.arrays.named import MATLAB_OBJECT, MAX_NESTING, Array, array_tables
from subtsbr_cli.table.readers.compression import CELL_BYTES, check_expansion
from subtsbr_cli.table.readers.stored import Index, Stored, check_arrays, openable, stays_stored
from subtsbr_cli.table.sheet import ReadRequest, Tables

# Links may form loops and lattices, so the datasets reached are counted.
MAX_NODES = 100_000


def _attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _datasets(file: Any) -> Iterator[tuple[str, Any]]:
    """Those with values that lie in this file, by path."""
    waiting = [("", file)]
    for count, (path, node) in enumerate(waiting):
        if count > MAX_NODES:
            raise InputError(f"the file has over {MAX_NODES:,} parts. Save only the measurements.")
        if path.count("/") > MAX_NESTING:
            continue
        if isinstance(node, h5py.Group):
            waiting += _members(path, node)
        elif getattr(node, "size", 0) and not (node.is_virtual or node.external):
            if h5py.check_ref_dtype(node.dtype):
                waiting += _matlab_entries(file, path, node)
            else:
                yield path[1:], node


def _members(path: str, group: Any) -> Iterator[tuple[str, Any]]:
    """All but links, which may lead out of the file, and MATLAB's bookkeeping under #."""
    for key in group:
        if isinstance(group.get(key, getlink=True), h5py.HardLink) and not key.startswith("#"):
            yield f"{path}/{key}", group[key]


def _matlab_entries(file: Any, path: str, node: Any) -> Iterator[tuple[str, Any]]:
    """What the references lead to, in a cell array or in a field of an array of structs."""
    is_cell_array = "MATLAB_class" in node.attrs
    if not (is_cell_array or "MATLAB_class" in node.parent.attrs):
        return
    check_expansion(node.size * CELL_BYTES, MAX_NODES)
    struct, _, field = path.rpartition("/")
    for number, reference in enumerate(node[()].ravel()[:MAX_NODES], 1):
        name = f"{path}/{number}" if is_cell_array else f"{struct}/{number}/{field}"
        yield name, file[reference]


def _values(dataset: Any, index: Index = ()) -> NDArray[Any]:
    values = np.asarray(dataset[index])
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return values


def _read(name: str, file: bytes, index: Index) -> NDArray[Any]:
    with h5py.File(openable(file), "r") as opened:
        return _values(opened[name], index)


def _array(dataset: Any, content: bytes) -> Array:
    matlab_class = _attribute(dataset, "MATLAB_class")
    if "MATLAB_object_decode" in dataset.attrs:
        return Array(np.empty(0), unread=MATLAB_OBJECT)
    if matlab_class == "char" or "MATLAB_empty" in dataset.attrs:
        return Array(np.empty(0))
    unit = _attribute(dataset, "units") or _attribute(dataset, "unit")
    if stays_stored(content, dataset):
        read, whole = partial(_read, dataset.name), tuple(map(range, dataset.shape))
        dtype = _values(dataset, (slice(0),)).dtype
        stored = Stored(content, read, dtype, whole, dataset.chunks, transposed=bool(matlab_class))
        return Array(stored, unit=unit)
    values = _values(dataset)
    return Array(values.T if matlab_class else values, unit=unit)


def shapes(file: bytes) -> list[tuple[int, ...]]:
    with h5py.File(openable(file), "r") as opened:
        return [dataset.shape for _, dataset in _datasets(opened)]


def tables(content: bytes, request: ReadRequest) -> Tables:
    with h5py.File(openable(content), "r") as file:
        datasets = dict(_datasets(file))
        check_arrays(content, datasets.values())
        if any("pandas_type" in dataset.parent.attrs for dataset in datasets.values()):
            fix = "Save it with to_parquet."
            raise InputError(f"this is a pandas store, which holds pickles. {fix}")
        scaled = any("_Netcdf4Dimid" in dataset.attrs for dataset in datasets.values())
        if not (scaled or "_NCProperties" in file.attrs):
            arrays = {path: _array(dataset, content) for path, dataset in datasets.items()}
            return array_tables(arrays, request)
    # NetCDF-4 is HDF5 inside. Only it needs xarray, which is slow to import.
    from subtsbr_cli.table.readers.arrays import netcdf

    return netcdf.tables(content, request)
