"""What the commands that fit share: their options, the cluster and progress bars."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import click

from subtsbr_cli.commands.common import say, set_option
from subtsbr_cli.errors import InputError
from subtsbr_cli.workers import Item, Shared, Value, Workers

Command = TypeVar("Command", bound=Callable[..., Any])

# Each flag is named as Dask's commands name it, and each key as `distributed.Security` does.
_TLS_OPTIONS = (
    ("--tls-ca-file", "tls_ca_file", "the authority's certificate"),
    ("--tls-cert", "tls_client_cert", "this client's certificate"),
    ("--tls-key", "tls_client_key", "its private key"),
)


def running_options(command: Command) -> Command:
    options = [
        set_option,
        click.option("--seed", type=click.IntRange(min=0), help="Override the config's seed."),
        click.option(
            "--jobs",
            type=click.IntRange(min=1),
            help="Cores to use. Default: all that this process may.",
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
        *(
            click.option(flag, key, metavar="FILE", help=f"For a tls:// scheduler: {what}.")
            for flag, key, what in _TLS_OPTIONS
        ),
        click.option("--quiet", is_flag=True, help="Write only errors to standard error."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def overrides_from(assignments: Sequence[str], seed: int | None) -> dict[str, Any]:
    from subtsbr_cli.config.load import parse_overrides

    return parse_overrides(assignments) | ({} if seed is None else {"seed": seed})


def cluster_at(
    address: str | None, tls: Mapping[str, str | None]
) -> AbstractContextManager[Workers | None]:
    given = {key: path for key, path in tls.items() if path}
    if address is None:
        if given:
            raise InputError("The --tls options need --scheduler tls://HOST:PORT.")
        return nullcontext()
    from subtsbr_cli.execution.cluster import connect

    return connect(address, given)


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@dataclass(frozen=True)
class _Watched:
    workers: Workers
    label: str

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        results = self.workers.map(function, shared, items)
        if len(items) == 1:
            return results
        from rich.console import Console
        from rich.progress import track

        # Without automatic refresh there is no thread, which a fork would not survive.
        console = Console(stderr=True)
        return iter(
            track(
                results, self.label, len(items), auto_refresh=False, console=console, transient=True
            )
        )


def show_progress(quiet: bool) -> Callable[[Workers, str], Workers]:
    """Send the library's notes to standard error, and return a wrapper that draws progress bars."""
    logger = logging.getLogger("subtsbr")
    logger.handlers, logger.propagate = [_Say()], False
    logger.setLevel(logging.ERROR if quiet else logging.INFO)
    if quiet or not sys.stderr.isatty():
        return lambda workers, _: workers
    return _Watched
