"""Several configs at once. One that fails does not stop the rest."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import SubtsbrError, blamed_on
from subtsbr_cli.execution.processes import Processes
from subtsbr_cli.execution.resume import current_result
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.pipeline.discovery import redraw, run_discovery
from subtsbr_cli.result.diagnostics import Discovery, Failure
from subtsbr_cli.table.readers.sources import STANDARD_INPUT, read_contents
from subtsbr_cli.workers import Serial, Value, Workers

Outcome = Discovery | Failure


class Finished(NamedTuple):
    position: int
    """Of the config in the batch."""
    outcome: Outcome
    new: bool
    """False if a stored result was still current."""


_Job = tuple[Config, dict[str, bytes] | Failure | None]
"""A config and its data. With None, the worker reads the files, and need not hold their bytes."""


def _attempt(config: Config, action: Callable[[], Value]) -> Value | Failure:
    try:
        with blamed_on(config.origin):
            return action()
    except SubtsbrError as error:
        return Failure(config.origin, str(error), error.exit_status)


def _run_job(discover: Callable[..., Discovery], job: _Job) -> Outcome:
    config, contents = job
    if isinstance(contents, Failure):
        return contents
    return _attempt(config, lambda: discover(config, contents=contents))


@dataclass
class _Jobs(Sequence[_Job]):
    """Configs with their data, read on access, so that a batch never holds it all."""

    configs: list[Config]
    remote: bool
    piped: bytes | None
    """Standard input, which can be read only once."""

    def read(self, config: Config) -> dict[str, bytes] | Failure:
        contents = _attempt(config, lambda: read_contents(config.table, self.piped))
        if not isinstance(contents, Failure):
            self.piped = contents.get(STANDARD_INPUT, self.piped)
        return contents

    def __len__(self) -> int:
        return len(self.configs)

    def __getitem__(self, index: Any) -> Any:
        config = self.configs[index]
        send_data = self.remote or STANDARD_INPUT in config.data.path
        return config, self.read(config) if send_data else None


def _resumed(path: Path, config: Config, work: _Jobs, for_report: bool) -> Discovery | None:
    """The result stored at `path`, if it is current. It stands even if its figures fail."""
    if not path.is_file() or isinstance(contents := work.read(config), Failure):
        return None
    result = current_result(path, config, contents)
    if result is None:
        return None
    if for_report:
        drawn = _attempt(config, lambda: redraw(config, result, contents))
        if isinstance(drawn, Discovery):
            return drawn
        logging.getLogger("subtsbr").warning("The report has no figures for %s", drawn.error)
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
    work = _Jobs([], cluster is not None, piped)
    # The position in the batch of each unfinished job.
    pending: dict[int, int] = {}
    for position, config in configs.items():
        if stored and (resumed := _resumed(stored[position], config, work, for_report)):
            yield Finished(position, resumed, new=False)
        else:
            pending[len(work)] = position
            work.configs.append(config)
    if not pending:
        return
    threads = 1 if cluster else max(jobs // len(pending), 1)
    across_configs: Workers = Serial()
    within_config: Workers = Threads(threads)
    if len(pending) == 1:
        within_config = watch(cluster or within_config, "chunks or subsamples")
    else:
        across_configs = watch(cluster or Processes(jobs), "configs")
    discover = partial(run_discovery, workers=within_config, jobs=threads, for_report=for_report)
    try:
        for index, outcome in across_configs.map(_run_job, discover, work):
            yield Finished(pending.pop(index), outcome, new=True)
    except SubtsbrError as error:
        # The workers are lost, but what they finished still stands.
        for position in pending.values():
            origin = configs[position].origin
            failure = Failure(origin, f"{origin}: {error}", SubtsbrError.exit_status)
            yield Finished(position, failure, new=True)
