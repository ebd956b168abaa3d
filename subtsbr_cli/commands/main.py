"""The `subtsbr` command. Subcommands import the numerical stack only when they run."""

import gc
import io
import os
import signal
import sys
from contextlib import suppress
from typing import Any

import click

from subtsbr_cli.commands.check import check
from subtsbr_cli.commands.common import say
from subtsbr_cli.commands.discover import discover
from subtsbr_cli.commands.init import init
from subtsbr_cli.commands.outliers import outliers
from subtsbr_cli.commands.simulate import simulate
from subtsbr_cli.commands.sweep import sweep
from subtsbr_cli.errors import OUT_OF_MEMORY, SubtsbrError
from subtsbr_cli.version import __version__

# What shells report for a process ended by SIGINT and by SIGPIPE.
INTERRUPTED, PIPE_CLOSED = 130, 141
# More than start-up creates.
OBJECTS_PER_COLLECTION = 500_000
# CPython keeps frames in 16 KB chunks, and maps and unmaps one on every call that crosses an edge.
# A hot loop at an unlucky depth then costs a fifth of a short run. A frame of just over a power of
# two gets a chunk of twice its size, in whose spare half all the later frames fit.
FRAME_SLOTS = 2**15 + 1


def _abandon_output() -> None:
    """Python flushes standard output once more at exit, and would complain again."""
    with suppress(io.UnsupportedOperation):
        descriptor = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


class _Commands(click.Group):
    """Turns every expected failure into a message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SubtsbrError as error:
            say(f"Error: {error}")
            ctx.exit(error.exit_status)
        except KeyboardInterrupt:
            say("Interrupted.")
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            _abandon_output()
            ctx.exit(PIPE_CLOSED)
        except MemoryError:
            say(f"Error: {OUT_OF_MEMORY}")
            ctx.exit(1)
        except OSError as error:
            say(f"Error: {error}. Check the disk and its permissions.")
            _abandon_output()
            ctx.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="subtsbr")
def cli() -> None:
    """Find the differential equation behind a noisy CSV, with error bars.

    \b
    To start:
      subtsbr init data.csv > config.yaml
      subtsbr discover config.yaml
    """


for _command in (discover, outliers, init, check, simulate, sweep):
    cli.add_command(_command)


def main() -> None:
    # BLAS is held to one thread anyway; this saves starting the others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # A batch scheduler's SIGTERM unwinds like Ctrl-C, so that scratch files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Importing the numerical stack makes a great many objects that live to the end. Collecting
    # seldom, and never looking at them on exit, saves a third of a short run.
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        cli(prog_name="subtsbr")
    finally:
        gc.freeze()


main.__code__ = main.__code__.replace(co_stacksize=FRAME_SLOTS)
