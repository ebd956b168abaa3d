"""What every command shares: where results, warnings and errors go."""

import sys
from pathlib import Path

import click

from subtsbr_cli.errors import SubtsbrError
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.files import write_atomically

FILE = click.Path(path_type=Path, readable=False)

set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a config key, as in basis.degree=2. Repeatable.",
)


def emit(text: str | bytes, output: Path | None = None) -> None:
    """Write a result, which ends in a newline, to `output` or else to standard output."""
    if output is None or str(output) == "-":
        if sys.stdout is None:
            raise SubtsbrError("Standard output is closed. Name a file with --output.")
        click.echo(text, nl=False)
    else:
        write_atomically(output, text)


def say(message: str) -> None:
    """Write progress, a warning or an error to standard error."""
    # Named outright, since a progress bar replaces it in order to print above itself.
    click.echo(printable(message), file=sys.stderr)
