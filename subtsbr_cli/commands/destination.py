"""Where `discover` puts its results: standard output, one file, or a folder with one each."""

import os
from collections.abc import Sequence
from pathlib import Path

from subtsbr_cli.commands.common import emit
from subtsbr_cli.errors import InputError
from subtsbr_cli.execution.resume import result_path
from subtsbr_cli.output.files import check_output, write_atomically
from subtsbr_cli.output.formats import FORMATS, Entries
from subtsbr_cli.result.model import Findings

_FORMAT_BY_SUFFIX = {form.suffix: name for name, form in FORMATS.items()}


def _is_folder(output: str, several: bool) -> bool:
    if output.endswith(("/", os.sep)):
        return True
    # Unlike Path's methods, these do not raise on a name that is too long.
    if os.path.exists(output):  # noqa: PTH110
        return os.path.isdir(output)  # noqa: PTH112
    return several and not Path(output).suffix


def _result_files(
    folder: Path, configs: Sequence[str], suffix: str, inputs: Sequence[Path]
) -> list[Path]:
    """A writable file for each config, in a `folder` that is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--output {folder}: cannot make the folder ({error.strerror}). Choose another path."
        ) from None
    files = [result_path(folder, config, suffix) for config in configs]
    for file in files:
        check_output(file, [path for path in inputs if path.name == file.name], "--output")
    return files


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
        output = output if output and output != "-" else ""
        self.path = Path(output) if output else None
        self.files: list[Path] = []
        is_folder = bool(output) and _is_folder(output, several=resume or len(configs) > 1)
        suffix = ".json" if is_folder else Path(output).suffix.lower()
        format_name = format_name or _FORMAT_BY_SUFFIX.get(suffix, "text")
        self._format = FORMATS[format_name]
        if resume and not (is_folder and format_name == "json"):
            raise InputError(
                "--resume works on a folder of JSON results. Use --output DIR/ --format json."
            )
        if self.path and is_folder:
            self.files = _result_files(self.path, configs, self._format.suffix, inputs)
        elif self.path:
            check_output(self.path, inputs, "--output")

    def _write(self, entries: Entries, path: Path) -> None:
        """A failure never replaces an earlier result."""
        text = self._format.render(entries)
        if any(isinstance(entry, Findings) for entry in entries) or (text and not path.is_file()):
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
