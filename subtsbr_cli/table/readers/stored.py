"""A file that is too large to hold, and the arrays that stay in it until a part is needed."""

import hashlib
import io
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.errors import InputError, SubtsbrError, brief
from subtsbr_cli.table.readers.compression import CELL_BYTES, check_expansion, check_growth

Index = tuple[int | slice, ...]

# The start of a file shows its format and, with its size and its end, tells it from another.
HEAD_BYTES = 1 << 12


class FileHead(bytes):
    """The first bytes of a file that is too large to hold. They stand in for its content."""

    path: Path
    size: int
    _tail: bytes

    @classmethod
    def of(cls, path: Path) -> "FileHead":
        with path.open("rb") as file:
            head = cls(file.read(HEAD_BYTES))
            head.path, head.size = path.resolve(), file.seek(0, io.SEEK_END)
            file.seek(max(head.size - HEAD_BYTES, 0))
            head._tail = file.read()
        return head

    def checked_path(self) -> Path:
        """The path, if it leads to the same file from this process."""
        try:
            current = FileHead.of(self.path)
            if (current, current.size, current._tail) == (self, self.size, self._tail):
                return self.path
            cause = "it is not the file that the run began with"
        except OSError as error:
            cause = str(error.strerror)
        raise SubtsbrError(
            f"{self.path} cannot be read in chunks ({cause}). It must not change during the run, "
            "and every Dask worker must see it at this path. Put it on a shared disk, or run "
            "without --scheduler."
        )

    @cached_property
    def sha256(self) -> str:
        with self.checked_path().open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def openable(content: bytes) -> Path | io.BytesIO:
    return content.checked_path() if isinstance(content, FileHead) else io.BytesIO(content)


def stays_stored(content: bytes, array: Any) -> TypeGuard[FileHead]:
    """Coordinates and text are read at once, whatever the file's size."""
    numeric = array.dtype.kind in "fiubc" or bool(array.dtype.names)
    return isinstance(content, FileHead) and numeric and sum(size > 1 for size in array.shape) > 1


def check_arrays(content: bytes, arrays: Collection[Any]) -> None:
    """Refuse a file whose `arrays` are too large, before any is read."""
    check_expansion(sum(_bytes(array) for array in arrays if not stays_stored(content, array)))
    stored = content.size if isinstance(content, FileHead) else len(content)
    check_growth(sum(map(_bytes, arrays)), stored)


def _bytes(array: Any) -> int:
    return int(array.size * max(array.dtype.itemsize, CELL_BYTES))


@dataclass(frozen=True)
class Stored:
    """An array in a file. Indexing narrows it, and only `numpy.asarray` reads it."""

    file: FileHead
    read: Callable[[FileHead, Index], NDArray[Any]]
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
        try:
            values = _part(self.read(self.file, tuple(index)), self.part)
        except (OSError, ValueError, RuntimeError, KeyError) as error:
            cause = f"part of {self.file.path} cannot be read ({brief(error)})"
            raise InputError(f"{cause}. It may be damaged or cut short. Copy it again.") from None
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        return values.T if self.transposed else values


def _part(values: NDArray[Any], name: str) -> NDArray[Any]:
    if not name:
        return values
    return values[name] if values.dtype.names else getattr(values, name)
