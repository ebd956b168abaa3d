"""Workers on a Dask cluster. All that a task needs travels with it, but for a large field."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from types import SimpleNamespace
from typing import Any

from subtsbr_cli import version
from subtsbr_cli.errors import InputError, SubtsbrError, brief, missing_extra
from subtsbr_cli.workers import Item, Shared, Value

# A live scheduler answers well within this, even across a campus.
CONNECT_SECONDS = 5
# Workers that a batch queue has yet to start are awaited this long.
WORKER_SECONDS = 900
# How often a wait pauses to see whether any worker is left.
POLL_SECONDS = 2
# Tasks submitted ahead for each worker thread: enough to hide the round trip.
TASKS_AHEAD = 4


def _deliver(parcel: SimpleNamespace, client_version: str) -> SimpleNamespace:
    """Values travel in a namespace, since Dask would search a list or a dict for tasks."""
    if version.__version__ != client_version:
        raise SubtsbrError(
            f"A worker has subtsbr {version.__version__} and this is {client_version}. "
            "Install the same version everywhere."
        )
    return parcel


def _call(task: SimpleNamespace, parcel: SimpleNamespace) -> Any:
    return task.function(task.shared, parcel.item)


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

    def _run(
        self, task: Any, items: Sequence[Any], positions: Sequence[int], killed: list[int]
    ) -> Iterator[tuple[int, Any]]:
        """The values at `positions`. Those that Dask gives up on are added to `killed` instead."""
        import distributed

        waiting = iter(positions)
        pending: dict[Any, int] = {}
        # Each pass finishes a task, or finds a live worker that is busy with one.
        while True:
            room = max(TASKS_AHEAD * self._threads() - len(pending), 0)
            for position in islice(waiting, room):
                pending[self._submit(_call, task, SimpleNamespace(item=items[position]))] = position
            if not pending:
                return
            try:
                done = distributed.wait(list(pending), POLL_SECONDS, "FIRST_COMPLETED").done
            except TimeoutError:
                continue
            for future in done:
                position = pending.pop(future)
                if isinstance(future.exception(), distributed.KilledWorker):
                    killed.append(position)
                else:
                    yield position, future.result()

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        """Raises at the end, when all else is done, if an item kills its workers."""
        suspects: list[int] = []
        killed: list[int] = []
        try:
            parcel = SimpleNamespace(function=function, shared=shared)
            task = self._submit(_deliver, parcel, version.__version__)
            yield from self._run(task, items, range(len(items)), suspects)
            # Dask also blames the tasks that were queued on a worker that died.
            for position in suspects:
                yield from self._run(task, items, [position], killed)
        except SubtsbrError:
            raise
        except (Exception, CancelledError) as error:
            cause = str(error).partition("\n")[0].rstrip(":")
            raise SubtsbrError(
                f"The cluster failed ({type(error).__name__}: {cause}). Check that the scheduler "
                "is running, and that every worker has subtsbr installed and enough memory."
            ) from None
        if killed:
            raise SubtsbrError(
                "every Dask worker that tried it was killed, most likely for lack of memory. Use "
                "fewer rows (data.where) or a smaller basis, or give the workers more memory."
            )


def _security(address: str, tls: Mapping[str, str]) -> Any:
    """Dask's own settings, from its config files and environment, with `tls` in their place."""
    import distributed

    if tls and address.startswith("tcp://"):
        raise InputError(f"--scheduler {address} is not encrypted. Write it as tls://HOST:PORT.")
    try:
        security = distributed.Security(**tls, **({"require_encryption": True} if tls else {}))
        encrypted = security.get_connection_args("client")["ssl_context"] is not None
        if not encrypted and (tls or address.startswith("tls://")):
            raise ValueError("a certificate and its authority are both needed")
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: cannot set up TLS ({brief(error)}). Give PEM files in "
            "--tls-ca-file, --tls-cert and --tls-key, or in Dask's config."
        ) from None
    return security


@contextmanager
def connect(address: str, tls: Mapping[str, str] | None = None) -> Iterator[Cluster]:
    """`tls` holds arguments of `distributed.Security`."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    security = _security(address, tls or {})
    # Dask logs a traceback for every lost connection; the errors raised here say it once.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(
            address, timeout=CONNECT_SECONDS, security=security, set_as_default=True
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}. Write it as tcp://HOST:PORT.") from None
    except (OSError, RuntimeError):
        raise SubtsbrError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
            "Check the address and any TLS files, or start one with: dask scheduler"
        ) from None
    with client:
        yield Cluster(client)
