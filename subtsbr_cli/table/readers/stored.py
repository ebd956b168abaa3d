"""An array that stays in its file. Indexing narrows it, and only `numpy.asarray` reads it."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.errors import InputError, brief
from subtsbr_cli.table.readers.compression import check_expansion, check_growth
from subtsbr_cli.table.readers.file_head import FileHead
from subtsbr_cli.table.sheet import CELL_BYTES

Index = tuple[int | slice, ...]


def stays_stored(content: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """Coordinates and text are read at once, whatever the file's size."""
    extended = sum(size > 1 for size in shape) > 1
    return (
        isinstance(content, FileHead) and extended and (dtype.kind in "fiubc" or bool(dtype.names))
    )


def check_arrays(content: bytes, arrays: Collection[Any]) -> None:
    """Refuse a file whose `arrays` are too large, before any is read."""
    held = total = 0
    for array in arrays:
        size = array.size * max(array.dtype.itemsize, CELL_BYTES)
        total += size
        if not stays_stored(content, array.shape, array.dtype):
            held += size
    check_expansion(held)
    check_growth(total, content.size if isinstance(content, FileHead) else len(content))


@dataclass(frozen=True)
class Stored:
    file: FileHead
    read: Callable[[Path, Index], NDArray[Any]]
    dtype: np.dtype[Any]
    index: tuple[int | range, ...]
    """Along each axis in the file."""
    pieces: tuple[int, ...] | None
    """The shape of the pieces that the file reads whole, if it is not stored row by row."""
    transposed: bool = False
    part: str = ""
    """A field of its records; or `real` or `imag`."""

    def _kept(self) -> list[tuple[int, range]]:
        """Each axis that no integer has removed: its place in the file, and the range left."""
        kept = [(axis, span) for axis, span in enumerate(self.index) if isinstance(span, range)]
        return kept[::-1] if self.transposed else kept

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(span) for _, span in self._kept())

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def grain(self) -> tuple[int, ...]:
        """The shape that costs about as much to read as any part of it."""
        kept = self._kept()
        if self.pieces:
            return tuple(self.pieces[axis] for axis, _ in kept)
        last = max(axis for axis, _ in kept)
        return tuple(len(span) if axis == last else 1 for axis, span in kept)

    def squeeze(self) -> "Stored":
        return self[tuple(0 if size == 1 else slice(None) for size in self.shape)]

    def __getitem__(self, key: Index | str) -> "Stored":
        if isinstance(key, str):
            return replace(self, part=key, dtype=_part(np.empty(0, self.dtype), key).dtype)
        index = list(self.index)
        for (axis, span), chosen in zip(self._kept(), key, strict=False):
            index[axis] = span[chosen]
        return replace(self, index=tuple(index))

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[Any]:
        index = (slice(i.start, i.stop, i.step) if isinstance(i, range) else i for i in self.index)
        path = self.file.checked_path()
        try:
            values = _part(self.read(path, tuple(index)), self.part)
        except (OSError, ValueError, RuntimeError, KeyError) as error:
            raise InputError(
                f"part of {path} cannot be read ({brief(error)}). It may be damaged or cut short. "
                "Copy it again."
            ) from None
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        return values.T if self.transposed else values


def _part(values: NDArray[Any], name: str) -> NDArray[Any]:
    if not name:
        return values
    return values[name] if values.dtype.names else getattr(values, name)
