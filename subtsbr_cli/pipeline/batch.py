"""Several configs at once. One that fails does not stop the rest."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError, SubtsbrError
from subtsbr_cli.inference.workers import Threads, Workers
from subtsbr_cli.pipeline.discovery import run_discovery
from subtsbr_cli.pipeline.processes import Processes
from subtsbr_cli.pipeline.store import current_result
from subtsbr_cli.result.diagnostics import Discovery, Failure
from subtsbr_cli.table.load import data_paths, read_contents

Outcome = Discovery | Failure


@dataclass(frozen=True)
class Plan:
    """A batch whose configs are read, before any data is."""

    entries: tuple[Config | Failure, ...]
    inputs: tuple[Path, ...]
    """Every file that the batch reads, which no output may replace."""


def _failure(origin: str, error: SubtsbrError) -> Failure:
    return Failure(origin, str(error), error.exit_status)


def plan_batch(origins: Sequence[str], overrides: Mapping[str, Any]) -> Plan:
    entries: list[Config | Failure] = []
    inputs = [Path(origin) for origin in origins]
    for origin in origins:
        try:
            config = load_config(origin, overrides)
            inputs += data_paths(config)
            entries.append(config)
        except InputError as error:
            entries.append(_failure(origin, error))
    return Plan(tuple(entries), tuple(inputs))


Job = tuple[Config, dict[str, bytes] | Failure]


def _attempt(shared: tuple[Workers, bool], job: Job) -> Outcome:
    (workers, for_report), (config, contents) = shared, job
    if isinstance(contents, Failure):
        return contents
    try:
        return run_discovery(config, workers, contents=contents, for_report=for_report)
    except SubtsbrError as error:
        return _failure(config.origin, error)


class _Reader:
    """Reads each config's data when its turn comes. Standard input can be read only once."""

    def __init__(self) -> None:
        self._piped: dict[tuple[str, ...], dict[str, bytes]] = {}

    def __call__(self, config: Config) -> dict[str, bytes] | Failure:
        try:
            contents = self._piped.get(config.data.path) or read_contents(config)
        except InputError as error:
            return _failure(config.origin, error)
        if "-" in config.data.path:
            self._piped[config.data.path] = contents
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
    plan: Plan,
    jobs: int,
    cluster: Workers | None,
    *,
    stored: Sequence[Path] | None,
    for_report: bool,
    watch: Callable[[Workers, str], Workers],
) -> Iterator[tuple[int, Outcome, bool]]:
    """Each entry's position, its outcome and whether that is new, in the order that they finish.

    `stored` gives the path of an earlier result for each entry. `watch` wraps the workers to show
    progress. One config spreads its subsamples over the workers; several spread themselves.
    """
    read = _Reader()
    todo: dict[int, Config] = {}
    for position, entry in enumerate(plan.entries):
        if isinstance(entry, Failure):
            yield position, entry, True
        elif (
            stored
            and not isinstance(contents := read(entry), Failure)
            and (result := current_result(stored[position], entry, contents))
        ):
            yield position, Discovery(result, (), ()), False
        else:
            todo[position] = entry
    outer: Workers = Threads()
    inner: Workers = Threads(max(jobs // max(len(todo), 1), 1))
    if len(todo) == 1:
        inner = watch(cluster or inner, "subsamples")
    elif todo:
        outer = watch(cluster or Processes(jobs), "configs")
    positions = list(todo)
    for index, outcome in outer.map(
        _attempt, (inner, for_report), _Jobs(list(todo.values()), read)
    ):
        yield positions[index], outcome, True
