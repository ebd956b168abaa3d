"""The `subtsbr` command. Subcommands import the numerical stack only when they run."""

import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TextIO, cast

import click

from subtsbr_cli.commands.check import check
from subtsbr_cli.commands.common import say
from subtsbr_cli.commands.discover import discover
from subtsbr_cli.commands.init import init
from subtsbr_cli.commands.outliers import outliers
from subtsbr_cli.commands.simulate import simulate
from subtsbr_cli.commands.sweep import sweep
from subtsbr_cli.errors import SubtsbrError, abridged, unexpected
from subtsbr_cli.version import __version__

# What shells report for a process ended by SIGINT.
INTERRUPTED = 130
# And for one ended by SIGPIPE.
PIPE_CLOSED = 141
# More than start-up creates.
OBJECTS_PER_COLLECTION = 500_000


def _abandon(stream: TextIO | None) -> None:
    """Python flushes its streams once more at exit, and would complain again."""
    with suppress(io.UnsupportedOperation, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), cast(TextIO, stream).fileno())


def _leave(message: str | None, status: int) -> NoReturn:
    try:
        if message:
            say(message)
    except OSError:
        _abandon(sys.stderr)
    raise click.exceptions.Exit(status)


@contextmanager
def _reported() -> Iterator[None]:
    """Turns every failure into a message and an exit status."""
    try:
        yield
    except click.UsageError as error:
        if not isinstance(error, click.exceptions.NoArgsIsHelpError):
            error.message = abridged(error.message)  # type: ignore[misc]
        raise
    except (click.ClickException, click.exceptions.Exit):
        raise
    except SubtsbrError as error:
        _leave(f"Error: {error}", error.exit_status)
    except KeyboardInterrupt:
        _leave("Interrupted.", INTERRUPTED)
    except BrokenPipeError:
        _abandon(sys.stdout)
        _abandon(sys.stderr)
        _leave(None, PIPE_CLOSED)
    except Exception as error:
        _abandon(sys.stdout)
        _leave(f"Error: {unexpected(error)}", 1)


class _Commands(click.Group):
    make_context = _reported()(click.Group.make_context)
    invoke = _reported()(click.Group.invoke)


def _checked(stream: TextIO | Any) -> TextIO | Any:
    """`stream`, made to write any character, and to fail if it cannot write them all."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    if isinstance(stream.buffer, io.RawIOBase):
        # Under PYTHONUNBUFFERED, text goes to a raw file, whose short writes nobody looks at.
        raw = io.FileIO(stream.fileno(), "w", closefd=False)
        stream = io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, line_buffering=True)
    stream.reconfigure(errors="backslashreplace")
    return stream


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="subtsbr")
def cli() -> None:
    """Find the differential equation behind a noisy CSV, with error bars.

    \b
    To start:
      subtsbr discover data.csv

    \b
    To choose the variables and terms yourself:
      subtsbr init data.csv > config.yaml
      subtsbr discover config.yaml
    """


for _command in (discover, outliers, init, check, simulate, sweep):
    cli.add_command(_command)


def main() -> None:
    # BLAS is held to one thread anyway; this saves starting the others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.stdout, sys.stderr = _checked(sys.stdout), _checked(sys.stderr)
    # A batch scheduler's SIGTERM unwinds like Ctrl-C, so that scratch files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Importing the numerical stack makes a great many objects that live to the end. Collecting
    # seldom, and never looking at them on exit, saves a third of a short run.
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        cli(prog_name="subtsbr")
    finally:
        gc.freeze()
