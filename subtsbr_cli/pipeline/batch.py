"""Several configs at once. One that fails does not stop the rest."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, overload

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import SubtsbrError, blamed_on
from subtsbr_cli.execution.processes import Processes
from subtsbr_cli.execution.resume import current_result
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.pipeline.discovery import redraw, run_discovery
from subtsbr_cli.result.diagnostics import Discovery, Failure
from subtsbr_cli.table.sources import STANDARD_INPUT, read_contents
from subtsbr_cli.workers import Serial, Workers

Outcome = Discovery | Failure


class Finished(NamedTuple):
    position: int
    """Of the config in the batch."""
    outcome: Outcome
    new: bool
    """False if a stored result was still current."""


class _Job(NamedTuple):
    config: Config
    contents: dict[str, bytes] | Failure | None
    """With None, the worker reads the files itself, and need not hold their bytes to the end."""


class _JobOptions(NamedTuple):
    workers: Workers
    threads: int
    for_report: bool


def _failure(config: Config, error: SubtsbrError) -> Failure:
    return Failure(config.origin, str(error), error.exit_status)


def _attempt(options: _JobOptions, job: _Job) -> Outcome:
    config, contents = job
    if isinstance(contents, Failure):
        return contents
    try:
        with blamed_on(config.origin):
            return run_discovery(
                config,
                options.workers,
                contents=contents,
                jobs=options.threads,
                for_report=options.for_report,
            )
    except SubtsbrError as error:
        return _failure(config, error)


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


class _Jobs(Sequence[_Job]):
    """Configs with their data, read on access, so that a batch never holds it all."""

    def __init__(self, configs: Sequence[Config], read: _Reader, remote: bool) -> None:
        self._configs = configs
        self._read = read
        self._remote = remote

    def __len__(self) -> int:
        return len(self._configs)

    @overload
    def __getitem__(self, index: int) -> _Job: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[_Job]: ...
    def __getitem__(self, index: int | slice) -> _Job | Sequence[_Job]:
        if isinstance(index, slice):
            return _Jobs(self._configs[index], self._read, self._remote)
        config = self._configs[index]
        if self._remote or STANDARD_INPUT in config.data.path:
            return _Job(config, self._read(config))
        return _Job(config, None)


def _resumed(path: Path, config: Config, read: _Reader, for_report: bool) -> Discovery | None:
    """The result stored at `path`, if it is current. It stands even if its figures fail."""
    if not path.is_file():
        return None
    contents = read(config)
    if isinstance(contents, Failure):
        return None
    result = current_result(path, config, contents)
    if result is None:
        return None
    if for_report:
        try:
            with blamed_on(config.origin):
                return redraw(config, result, contents)
        except SubtsbrError as error:
            logging.getLogger("subtsbr").warning("The report has no figures for %s", error)
    return Discovery(result, (), ())


def run_batch(
    configs: Mapping[int, Config],
    jobs: int,
    cluster: Workers | None,
    *,
    stored: Sequence[Path] | None,
    for_report: bool,
    watch: Callable[[Workers, str], Workers],
    piped: bytes | None = None,
) -> Iterator[Finished]:
    """The outcome of each config, in the order that they finish.

    `stored` gives the path of an earlier result for each position. `watch` wraps the workers to
    show progress. One config spreads its work over the workers; several spread themselves.
    """
    read = _Reader(piped)
    pending: dict[int, Config] = {}
    for position, config in configs.items():
        if stored and (resumed := _resumed(stored[position], config, read, for_report)):
            yield Finished(position, resumed, new=False)
        else:
            pending[position] = config
    if not pending:
        return
    threads = 1 if cluster else max(jobs // len(pending), 1)
    across_configs: Workers = Serial()
    within_config: Workers = Threads(threads)
    if len(pending) == 1:
        within_config = watch(cluster or within_config, "chunks or subsamples")
    else:
        across_configs = watch(cluster or Processes(jobs), "configs")
    positions = list(pending)
    options = _JobOptions(within_config, threads, for_report)
    work = _Jobs(list(pending.values()), read, remote=cluster is not None)
    try:
        for index, outcome in across_configs.map(_attempt, options, work):
            del pending[positions[index]]
            yield Finished(positions[index], outcome, new=True)
    except SubtsbrError as error:
        # The workers are lost, but what they finished still stands.
        for position, config in pending.items():
            failure = Failure(config.origin, f"{config.origin}: {error}", SubtsbrError.exit_status)
            yield Finished(position, failure, new=True)
