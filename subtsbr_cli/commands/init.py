"""`subtsbr init`: a starter config for a data file."""

import os
import re
from pathlib import Path
from typing import Any

import click

from subtsbr_cli.commands.common import FILE, emit, say
from subtsbr_cli.errors import InputError
from subtsbr_cli.output.files import check_output

_DIALECT_KEY = re.compile(
    r"\bdata\.(delimiter|decimal|thousands|encoding|skip_rows|header|date_order)\b(: false|:)?"
)


@click.command()
@click.argument("data", type=click.Path(readable=False, allow_dash=True), metavar="DATA.csv")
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
def init(data: str, output: Path | None, **dialect: Any) -> None:
    """Print a commented config for a data file.

    DATA.csv may be compressed, or - for standard input. How it is written is detected; the
    options settle what the file leaves open, and are copied into the config.
    """
    from subtsbr_cli.output.starter import starter_text
    from subtsbr_cli.pipeline.starter import guess_config
    from subtsbr_cli.table.sources import STANDARD_INPUT, STANDARD_INPUT_FILE, read_bytes

    source = None if data == STANDARD_INPUT else Path(data)
    output = None if str(output) == "-" else output
    if output:
        check_output(output, [source or STANDARD_INPUT_FILE], "--output")
    options = {key: value for key, value in dialect.items() if value is not None}
    try:
        starter = guess_config(data, read_bytes(source), options)
    except InputError as error:
        raise InputError(_DIALECT_KEY.sub(_as_option, str(error))) from None
    for notice in starter.notices:
        say(f"Warning: {notice.message}")
    text = starter_text(starter, _path_in_config(source, output) if source else data)
    if output:
        emit(text, output)
    else:
        # A config is UTF-8, whatever the encoding of the terminal.
        click.echo(text.encode(), nl=False)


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
