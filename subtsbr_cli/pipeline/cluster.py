"""Workers on a Dask cluster. All that a task needs travels with it, so no disk is shared."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any, Generic

from subtsbr_cli import version
from subtsbr_cli.errors import InputError, SubtsbrError
from subtsbr_cli.inference.workers import Item, Shared, Value

# A live scheduler answers well within this, even across a campus.
CONNECT_SECONDS = 5
# Workers that a batch queue has yet to start are awaited this long.
WORKER_SECONDS = 900
# How often a wait pauses to see whether any worker is left.
POLL_SECONDS = 2
# Tasks submitted ahead for each worker thread: enough to hide the round trip.
TASKS_AHEAD = 4


class _Parcel(Generic[Shared]):
    """Hides a value from Dask, which would otherwise search it for tasks."""

    def __init__(self, content: Shared) -> None:
        self.content = content


def _deliver(parcel: _Parcel[Shared], client_version: str) -> _Parcel[Shared]:
    if version.__version__ != client_version:
        raise SubtsbrError(
            f"A worker has subtsbr {version.__version__} and this is {client_version}. "
            "Install the same version everywhere."
        )
    return parcel


def _call(
    function: Callable[[Shared, Item], Value], shared: _Parcel[Shared], item: _Parcel[Item]
) -> Value:
    return function(shared.content, item.content)


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def _threads(self) -> int:
        """The worker threads that there are, waiting for the first if need be."""
        for attempt in range(WORKER_SECONDS // POLL_SECONDS):
            if threads := sum(self._client.nthreads().values()):
                return int(threads)
            if not attempt:
                logging.getLogger("subtsbr").info("Waiting for a worker to join the scheduler.")
            time.sleep(POLL_SECONDS)
        raise SubtsbrError(
            f"No worker joined the scheduler in {WORKER_SECONDS} s. "
            "Start one with: dask worker ADDRESS"
        )

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            # Scattered data dies with its worker; data within a task is sent again.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        import distributed

        waiting = enumerate(items)
        pending: dict[Any, int] = {}
        try:
            delivered = self._submit(_deliver, _Parcel(shared), version.__version__)
            # Each pass finishes a task, or finds a live worker that is busy with one.
            while True:
                room = max(TASKS_AHEAD * self._threads() - len(pending), 0)
                for position, item in islice(waiting, room):
                    pending[self._submit(_call, function, delivered, _Parcel(item))] = position
                if not pending:
                    return
                try:
                    done = distributed.wait(list(pending), POLL_SECONDS, "FIRST_COMPLETED").done
                except TimeoutError:
                    continue
                for future in done:
                    yield pending.pop(future), future.result()
        except SubtsbrError:
            raise
        except (Exception, CancelledError) as error:
            cause = str(error).partition("\n")[0].rstrip(":")
            raise SubtsbrError(
                f"The cluster failed ({type(error).__name__}: {cause}). Check that the scheduler "
                "is running, and that every worker has subtsbr installed and enough memory."
            ) from None


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install the cluster extra from the project's folder: "
            "pip install '.[cluster]'"
        ) from None
    # Dask logs a traceback for every lost connection; the errors raised here say it once.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}. Write it as tcp://HOST:PORT.") from None
    except (OSError, RuntimeError):
        raise SubtsbrError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
            "Check the address, or start one with: dask scheduler"
        ) from None
    with client:
        yield Cluster(client)
