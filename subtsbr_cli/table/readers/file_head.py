"""What stands in for the content of a file that is too large to hold."""

import hashlib
import io
from functools import cached_property
from pathlib import Path

from subtsbr_cli.errors import SubtsbrError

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
