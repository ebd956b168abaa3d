"""Several configs at once. One that fails does not stop the rest."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import overload

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import SubtsbrError, blamed_on
from subtsbr_cli.execution.processes import Processes
from subtsbr_cli.execution.resume import current_result
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.pipeline.discovery import redraw, run_discovery
from subtsbr_cli.result.diagnostics import Discovery, Failure
from subtsbr_cli.result.result import Result
from subtsbr_cli.table.sources import STANDARD_INPUT, read_contents
from subtsbr_cli.workers import Serial, Workers

Outcome = Discovery | Failure
Job = tuple[Config, dict[str, bytes] | Failure | None]
"""With None, the worker reads the files itself, and need not hold their bytes to the end."""


def _failure(config: Config, error: SubtsbrError) -> Failure:
    return Failure(config.origin, str(error), error.exit_status)


def _attempt(shared: tuple[Workers, int, bool], job: Job) -> Outcome:
    (workers, jobs, for_report), (config, contents) = shared, job
    if isinstance(contents, Failure):
        return contents
    try:
        with blamed_on(config.origin):
            return run_discovery(
                config, workers, contents=contents, jobs=jobs, for_report=for_report
            )
    except SubtsbrError as error:
        return _failure(config, error)


def _redrawn(config: Config, result: Result, contents: Mapping[str, bytes]) -> Discovery:
    """A stored result still stands if its figures cannot be made."""
    try:
        with blamed_on(config.origin):
            return redraw(config, result, contents)
    except SubtsbrError as error:
        logging.getLogger("subtsbr").warning("The report has no figures for %s", error)
        return Discovery(result, (), ())


class _Reader:
    """Reads each config's data when its turn comes. Standard input can be read only once."""

    def __init__(self, piped: bytes | None) -> None:
        self._piped = piped

    def __call__(self, config: Config) -> dict[str, bytes] | Failure:
        try:
            with blamed_on(config.origin):
                contents = read_contents(config.table, self._piped)
        except SubtsbrError as error:
            return _failure(config, error)
        self._piped = contents.get(STANDARD_INPUT, self._piped)
        return contents


class _Jobs(Sequence[Job]):
    """Configs with their data, read on access, so that a batch never holds it all."""

    def __init__(self, configs: Sequence[Config], read: _Reader, remote: bool) -> None:
        self._configs, self._read, self._remote = configs, read, remote

    def __len__(self) -> int:
        return len(self._configs)

    @overload
    def __getitem__(self, index: int) -> Job: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Job]: ...
    def __getitem__(self, index: int | slice) -> Job | Sequence[Job]:
        if isinstance(index, slice):
            return _Jobs(self._configs[index], self._read, self._remote)
        config = self._configs[index]
        sent = self._remote or STANDARD_INPUT in config.data.path
        return config, self._read(config) if sent else None


def run_batch(
    configs: Mapping[int, Config],
    jobs: int,
    cluster: Workers | None,
    *,
    stored: Sequence[Path] | None,
    for_report: bool,
    watch: Callable[[Workers, str], Workers],
    piped: bytes | None = None,
) -> Iterator[tuple[int, Outcome, bool]]:
    """Each config's position, its outcome and whether that is new, in the order that they finish.

    `stored` gives the path of an earlier result for each position. `watch` wraps the workers to
    show progress. One config spreads its work over the workers; several spread themselves.
    """
    read = _Reader(piped)
    todo: dict[int, Config] = {}
    for position, config in configs.items():
        if (
            stored
            and stored[position].is_file()
            and not isinstance(contents := read(config), Failure)
            and (result := current_result(stored[position], config, contents))
        ):
            kept = _redrawn(config, result, contents) if for_report else Discovery(result, (), ())
            yield position, kept, False
        else:
            todo[position] = config
    outer: Workers = Serial()
    threads = 1 if cluster else max(jobs // max(len(todo), 1), 1)
    inner: Workers = Threads(threads)
    if len(todo) == 1:
        inner = watch(cluster or inner, "chunks or subsamples")
    elif todo:
        outer = watch(cluster or Processes(jobs), "configs")
    positions, work = list(todo), _Jobs(list(todo.values()), read, bool(cluster))
    try:
        for index, outcome in outer.map(_attempt, (inner, threads, for_report), work):
            del todo[positions[index]]
            yield positions[index], outcome, True
    except SubtsbrError as error:
        # The workers are lost, but what they finished still stands.
        for position, config in todo.items():
            yield position, Failure(config.origin, f"{config.origin}: {error}", 1), True
