"""A folder with one result for each config, from which a killed batch can resume."""

import hashlib
import os
from pathlib import Path

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.reading import read_findings
from subtsbr_cli.table.readers.sources import combined_hash, content_hash
from subtsbr_cli.version import __version__

# Hex digits of the path's hash in a name: a clash takes some ten million configs.
NAME_DIGITS = 12
# Characters of the config's own name, which must leave room within a file name's 255 bytes.
MAX_STEM_LENGTH = 100


def result_path(folder: Path, config: str, suffix: str) -> Path:
    """The name depends on the config's path alone, so separate jobs can share a folder."""
    relative = os.path.relpath(os.path.realpath(config), os.path.realpath(folder))
    digest = hashlib.sha256(os.fsencode(relative)).hexdigest()[:NAME_DIGITS]
    return folder / f"{Path(config).stem[:MAX_STEM_LENGTH]}-{digest}{suffix}"


def current_result(path: Path, config: Config, contents: dict[str, bytes]) -> Findings | None:
    """The result at `path`, if this program made it from these settings and this data."""
    try:
        stored = read_findings(Findings, str(path), None)
    except InputError:
        return None
    digest = combined_hash(list(map(content_hash, contents.values())))
    made_from = (stored.settings, stored.data.sha256, stored.program_version)
    if made_from != (config.as_mapping(), digest, __version__):
        return None
    return stored.model_copy(update={"config": config.origin})
