"""`subtsbr init`: a starter config for data files."""

import os
import re
from pathlib import Path
from typing import Any

import click

from subtsbr_cli.commands.common import FILE, emit, say
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_POINTS, MAX_STEP, MIN_POINTS
from subtsbr_cli.output.files import check_output

_DIALECT_KEY = re.compile(
    r"\bdata\.(delimiter|decimal|thousands|encoding|skip_rows|header|date_order|sheet|step|axes)"
    r"\b(: false|: true|:)?"
)
_DATA_FILE = click.Path(readable=False, allow_dash=True)
_STEP = click.FloatRange(0, MAX_STEP, min_open=True)
_POINTS = click.IntRange(min=MIN_POINTS)


@click.command()
@click.argument("files", type=_DATA_FILE, metavar="FILE...", nargs=-1, required=True)
@click.option("--output", "-o", type=FILE, metavar="PATH", help="Write the config to this file.")
@click.option("--delimiter", metavar="MARK", help="Between cells: a mark, tab or spaces.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--thousands", metavar="MARK", help="Between groups of digits.")
@click.option("--encoding", metavar="NAME", help="Such as utf-8, utf-16 or cp1252.")
@click.option(
    "--skip-rows", type=click.IntRange(min=0), metavar="N", help="Lines above the header."
)
@click.option("--header/--no-header", default=None, help="Whether a line names the columns.")
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read 01/02/03."
)
@click.option("--sheet", multiple=True, metavar="NAME", help="A name or position. Repeatable.")
@click.option(
    "--step", type=_STEP, metavar="TIME", help="Between rows, if no column holds the time."
)
@click.option("--axes", metavar="LIST", help="An array's coordinates in order, as in x,t.")
@click.option("--max-points", type=_POINTS, metavar="N", help="A larger field is read in chunks.")
def init(files: tuple[str, ...], output: Path | None, **dialect: Any) -> None:
    """Print a commented config for data files. Several files are runs of one config.

    A FILE is text, a workbook or arrays, or - for standard input. How it is written is detected;
    the options settle what the file leaves open, and are copied into the config.
    """
    from subtsbr_cli.starter.guess import guess_config
    from subtsbr_cli.starter.yaml_text import starter_text
    from subtsbr_cli.table.readers.sources import STANDARD_INPUT, STANDARD_INPUT_FILE, read_source

    sources = {name: None if name == STANDARD_INPUT else Path(name) for name in files}
    if str(output) == "-":
        output = None
    if output:
        inputs = [source or STANDARD_INPUT_FILE for source in sources.values()]
        check_output(output, inputs, "--output")
    options = _data_keys(dialect)
    max_points = options.get("max_points", MAX_POINTS)
    try:
        contents = {name: read_source(source, max_points) for name, source in sources.items()}
        starter = guess_config(contents, options)
    except InputError as error:
        raise InputError(_DIALECT_KEY.sub(_as_option, str(error))) from None
    for notice in (*starter.read_notices, *starter.notices):
        say(f"Warning: {notice.message}")
    paths = [_path_in_config(path, output) if path else name for name, path in sources.items()]
    text = starter_text(starter, paths if len(paths) > 1 else paths[0])
    # A config is UTF-8, whatever the encoding of the terminal.
    emit(text.encode(), output)


def _data_keys(dialect: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as the keys under `data`."""
    sheets = [int(name) if re.fullmatch(r"[1-9]\d?", name) else name for name in dialect["sheet"]]
    keys: dict[str, Any] = dialect | {"sheet": sheets[0] if len(sheets) == 1 else sheets or None}
    if keys["axes"]:
        keys["axes"] = re.split(r"\s*,\s*", keys["axes"])
    return {key: value for key, value in keys.items() if value is not None}


def _as_option(key: re.Match[str]) -> str:
    return "--no-header" if key[2] == ": false" else f"--{key[1].replace('_', '-')}"


def _path_in_config(source: Path, output: Path | None) -> str:
    """Relative to the config if its place is known; else absolute, to work from anywhere."""
    absolute = source.parent.resolve() / source.name
    if output is None or output.is_char_device() or output.is_fifo():
        return str(absolute)
    try:
        relative = os.path.relpath(absolute, output.parent.resolve())
    except ValueError:
        # On Windows, the two are on different drives.
        return str(absolute)
    return f"./{relative}" if relative.startswith(("-", "~")) else relative
