"""Run tasks on a Dask cluster. Each runs in a child of its worker, so that a crash takes no neighbour with it."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from emulator.engine.errors import RunError
from emulator.studies.worker_processes import Failure, WorkerProcesses
from scenarios.errors import InputError, shown

_PATIENCE_S = 30  # for a first worker, or a new one
_POLL_S = 0.1
_children = WorkerProcesses()  # on a Dask worker


def on_cluster(attempt: Callable[[Any], Any], tasks: Sequence[Any], address: str) -> Generator[Any, None, None]:
    """Each task's index and outcome, as they finish."""
    try:
        import distributed
    except ImportError:
        raise InputError('--cluster needs Dask; install it with pip install "dask[distributed]"') from None
    with _without_dasks_logs(), _connect(distributed, address) as client:
        watch = _Watch(client, address)
        watch.check()
        pending = {client.submit(_in_child, attempt, task, pure=False): index for index, task in enumerate(tasks)}
        finished = distributed.as_completed(pending, loop=client.loop)
        while pending:
            future = next(finished) if finished.has_ready() else None
            outcome = future and _outcome_of(future)
            watch.check()  # before the outcome counts: it may come from a new worker, or from a lost scheduler
            if future is None:
                time.sleep(_POLL_S)
            else:
                yield pending.pop(future), outcome
        with suppress(OSError):
            client.run(_end_idle_children, on_error="ignore")


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--cluster is {shown(address)} ({error}); write it as tcp://127.0.0.1:8786") from None
    except OSError:
        raise RunError(f"no Dask scheduler answered at {address}; start one with `dask scheduler`") from None


def _outcome_of(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:  # such as Dask giving up after losing worker upon worker
        return Failure(f"{type(error).__name__}: {error}")


class _Watch:
    """Stops a study whose scheduler is gone, that has no worker, or that has one with another nomaran."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._checked: set[str] = set()
        self._had_workers_s = time.monotonic()

    def check(self) -> None:
        workers, versions = self._ask()
        if workers:
            self._had_workers_s = time.monotonic()
        elif time.monotonic() - self._had_workers_s > _PATIENCE_S:
            raise RunError(
                f"the cluster at {self._address} has no worker; start one with `dask worker {self._address}`"
            )
        for worker, theirs in versions.items():
            if isinstance(theirs, str | ImportError) and theirs != (ours := version("nomaran")):
                has = f"nomaran {theirs}" if isinstance(theirs, str) else "no nomaran"
                raise RunError(f"the Dask worker at {worker} has {has}; install {ours} there, as here, and restart it")
            if isinstance(theirs, str):  # anything else is a worker that is leaving
                self._checked.add(worker)

    def _ask(self) -> tuple[set[str], dict[str, Any]]:
        """The workers, and the versions of the new ones."""
        with suppress(OSError, AttributeError, RuntimeError):
            if self._client.status == "running":
                workers = set(self._client.nthreads())
                new = list(workers - self._checked)
                return workers, self._client.run(version, "nomaran", workers=new, on_error="return") if new else {}
        raise RunError(f"the Dask scheduler at {self._address} is gone; restart it and give the same command")


@contextmanager
def _without_dasks_logs() -> Iterator[None]:
    """Dask logs a traceback for each thing that a lost connection breaks. We say it once."""
    levels = {
        log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application"))
    }
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _in_child(attempt: Callable[[Any], Any], task: Any) -> Any:
    return _children.call(attempt, task)


def _end_idle_children() -> None:
    _children.end_idle()
