"""Where `discover` puts its results: standard output, one file, or a folder with one each."""

import os
from collections.abc import Sequence
from pathlib import Path

from subtsbr_cli.commands.common import emit
from subtsbr_cli.errors import InputError
from subtsbr_cli.execution.resume import result_path
from subtsbr_cli.output.files import check_output, write_atomically
from subtsbr_cli.output.formats import FORMATS, Entries
from subtsbr_cli.result.result import Result


def _is_folder(output: str, several: bool) -> bool:
    if output.endswith(("/", os.sep)):
        return True
    # Unlike Path's methods, these do not raise on a name that is too long.
    if os.path.exists(output):  # noqa: PTH110
        return os.path.isdir(output)  # noqa: PTH112
    return several and not Path(output).suffix


class Destination:
    """Checks the paths at once, so that a mistake costs no computation."""

    def __init__(
        self,
        output: str | None,
        format_name: str | None,
        configs: Sequence[str],
        inputs: Sequence[Path],
        resume: bool,
    ) -> None:
        self.path = Path(output) if output and output != "-" else None
        folder = (
            self.path
            if output and self.path and _is_folder(output, resume or len(configs) > 1)
            else None
        )
        by_suffix = {one.suffix: name for name, one in FORMATS.items()}
        implied = (
            "json"
            if folder
            else by_suffix.get(self.path.suffix.lower() if self.path else "", "text")
        )
        self._format = FORMATS[format_name or implied]
        if resume and not (folder and self._format is FORMATS["json"]):
            raise InputError(
                "--resume works on a folder of JSON results. Use --output DIR/ --format json."
            )
        self.files = (
            [result_path(folder, one, self._format.suffix) for one in configs] if folder else []
        )
        if folder:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"--output {folder}: cannot make the folder ({error.strerror}). "
                    "Choose another path."
                ) from None
        elif self.path:
            check_output(self.path, inputs, "--output")
        for path in self.files:
            check_output(path, [one for one in inputs if one.name == path.name], "--output")

    def _write(self, entries: Entries, path: Path) -> None:
        """A failure never replaces an earlier result."""
        text = self._format.render(entries)
        if any(isinstance(one, Result) for one in entries) or (text and not path.is_file()):
            write_atomically(path, text)

    def finished(self, position: int, entries: Entries) -> None:
        """Keep one config's outcome as soon as it is known, if it has a file of its own."""
        if self.files:
            self._write(entries, self.files[position])

    def close(self, entries: Entries) -> None:
        if self.path is None:
            emit(self._format.render(entries))
        elif not self.files:
            self._write(entries, self.path)
