"""NetCDF files. xarray applies their fill values, scale factors and calendars."""

from functools import partial
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from subtsbr_cli.table.readers.arrays.named import Array, array_tables, dataset_arrays
from subtsbr_cli.table.readers.stored import FileHead, Stored, check_arrays, openable, stays_stored
from subtsbr_cli.table.sheet import ReadRequest, Tables

# What NetCDF leaves in a float that was never written, whether or not the file says so.
DEFAULT_FILL = 9.969209968386869e36


def _opened(content: bytes) -> Any:
    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    dataset = xarray.open_dataset(openable(content), engine=engine, decode_cf=False, cache=False)
    for variable in dataset.variables.values():
        if variable.dtype.kind == "f":
            variable.attrs.setdefault("_FillValue", variable.dtype.type(DEFAULT_FILL))
    return dataset


def _read(name: str, file: FileHead, index: tuple[int | slice, ...]) -> NDArray[Any]:
    with _opened(file) as stored:
        part = xarray.Dataset({"part": stored.variables[name][index]}).load()
    return np.asarray(xarray.decode_cf(part, decode_times=False, decode_timedelta=False)["part"])


def _stored(file: FileHead, name: str, variable: Any) -> Array:
    dtype = _read(name, file, (slice(1),) * variable.ndim).dtype
    whole, pieces = tuple(map(range, variable.shape)), variable.encoding.get("chunksizes")
    values = Stored(file, partial(_read, name), dtype, whole, pieces)
    return Array(values, tuple(map(str, variable.dims)), str(variable.attrs.get("units", "")))


def shapes(file: FileHead) -> list[tuple[int, ...]]:
    with _opened(file) as stored:
        return [variable.shape for variable in stored.variables.values()]


def tables(content: bytes, request: ReadRequest) -> Tables:
    with _opened(content) as stored:
        variables = stored.variables
        check_arrays(content, variables.values())
        on_disk = {
            name: _stored(content, name, variable)
            for name, variable in variables.items()
            if stays_stored(content, variable)
        }
        rest = stored.drop_vars(on_disk).load()
        try:
            dataset = xarray.decode_cf(rest.copy(), decode_timedelta=False).load()
        except (ValueError, OverflowError):
            # Months and years have no fixed length, so such times stay numbers in their unit.
            dataset = xarray.decode_cf(rest, decode_times=False, decode_timedelta=False)
        arrays = dataset_arrays(dataset) | on_disk
        return array_tables({name: arrays[name] for name in variables}, request)
