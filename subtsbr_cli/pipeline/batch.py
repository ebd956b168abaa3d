"""Several configs at once. One that fails does not stop the rest."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import overload

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import SubtsbrError, blamed_on
from subtsbr_cli.inference.workers import Threads, Workers
from subtsbr_cli.pipeline.discovery import run_discovery
from subtsbr_cli.pipeline.processes import Processes
from subtsbr_cli.pipeline.store import current_result
from subtsbr_cli.result.diagnostics import Discovery, Failure
from subtsbr_cli.table.sources import STANDARD_INPUT, read_contents

Outcome = Discovery | Failure
Job = tuple[Config, dict[str, bytes] | Failure]


def _failure(config: Config, error: SubtsbrError) -> Failure:
    return Failure(config.origin, str(error), error.exit_status)


def _attempt(shared: tuple[Workers, bool], job: Job) -> Outcome:
    (workers, for_report), (config, contents) = shared, job
    if isinstance(contents, Failure):
        return contents
    try:
        with blamed_on(config.origin):
            return run_discovery(config, workers, contents=contents, for_report=for_report)
    except SubtsbrError as error:
        return _failure(config, error)


class _Reader:
    """Reads each config's data when its turn comes. Standard input can be read only once."""

    def __init__(self) -> None:
        self._piped: bytes | None = None

    def __call__(self, config: Config) -> dict[str, bytes] | Failure:
        try:
            with blamed_on(config.origin):
                contents = read_contents(config, self._piped)
        except SubtsbrError as error:
            return _failure(config, error)
        self._piped = contents.get(STANDARD_INPUT, self._piped)
        return contents


class _Jobs(Sequence[Job]):
    """Configs with their data, read on access, so that a batch never holds it all."""

    def __init__(self, configs: Sequence[Config], read: _Reader) -> None:
        self._configs, self._read = configs, read

    def __len__(self) -> int:
        return len(self._configs)

    @overload
    def __getitem__(self, index: int) -> Job: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Job]: ...
    def __getitem__(self, index: int | slice) -> Job | Sequence[Job]:
        if isinstance(index, slice):
            return _Jobs(self._configs[index], self._read)
        return self._configs[index], self._read(self._configs[index])


def run_batch(
    configs: Mapping[int, Config],
    jobs: int,
    cluster: Workers | None,
    *,
    stored: Sequence[Path] | None,
    for_report: bool,
    watch: Callable[[Workers, str], Workers],
) -> Iterator[tuple[int, Outcome, bool]]:
    """Each config's position, its outcome and whether that is new, in the order that they finish.

    `stored` gives the path of an earlier result for each position. `watch` wraps the workers to
    show progress. One config spreads its subsamples over the workers; several spread themselves.
    """
    read = _Reader()
    todo: dict[int, Config] = {}
    for position, config in configs.items():
        if (
            stored
            and stored[position].is_file()
            and not isinstance(contents := read(config), Failure)
            and (result := current_result(stored[position], config, contents))
        ):
            yield position, Discovery(result, (), ()), False
        else:
            todo[position] = config
    outer: Workers = Threads()
    inner: Workers = Threads(1 if cluster else max(jobs // max(len(todo), 1), 1))
    if len(todo) == 1:
        inner = watch(cluster or inner, "subsamples")
    elif todo:
        outer = watch(cluster or Processes(jobs), "configs")
    positions, work = list(todo), _Jobs(list(todo.values()), read)
    try:
        for index, outcome in outer.map(_attempt, (inner, for_report), work):
            del todo[positions[index]]
            yield positions[index], outcome, True
    except SubtsbrError as error:
        # The workers are lost, but what they finished still stands.
        for position, config in todo.items():
            yield position, Failure(config.origin, f"{config.origin}: {error}", 1), True
