"""Run independent tasks on this machine's cores or on a Dask cluster. A task that fails sinks no other."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from emulator.engine.compile_ahead import usable_cores
from emulator.engine.errors import RunError
from emulator.studies.cluster import on_cluster
from emulator.studies.worker_processes import Failure, WorkerProcesses
from scenarios.errors import InputError, shown

Task = TypeVar("Task")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Workers:
    """Where tasks run: `count` local processes (by default one per core), or the Dask scheduler at `cluster`."""

    count: int | None = None
    cluster: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.count not in range(1, 1025):
            raise InputError(f"--workers is {shown(self.count)}; it must be 1 to 1,024")
        if self.count is not None and self.cluster is not None:
            raise InputError("--workers counts local processes, and --cluster uses none; give one of them")

    def map(
        self, function: Callable[[Task], Value], tasks: Sequence[Task], never_here: bool = False
    ) -> Generator[tuple[int, Value | Failure], None, None]:
        """Each task's index and outcome, as they finish. `function` must be importable by name.

        A lone worker is this process, unless `never_here`.
        """
        attempt = partial(_attempt, function)
        count = min(int(self.count or usable_cores()), len(tasks))
        if self.cluster is not None and tasks:
            yield from on_cluster(attempt, tasks, self.cluster)
        elif count > 1 or (never_here and tasks):
            yield from _on_processes(attempt, tasks, count)
        else:
            yield from enumerate(map(attempt, tasks))


def _attempt(function: Callable[[Task], Value], task: Task) -> Value | Failure:
    try:
        return function(task)
    except (InputError, RunError) as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _on_processes(attempt: Callable[[Task], Any], tasks: Sequence[Task], count: int) -> Generator[Any, None, None]:
    processes = WorkerProcesses()
    threads = ThreadPoolExecutor(count)
    try:
        indices = {threads.submit(processes.call, attempt, task): index for index, task in enumerate(tasks)}
        for future in as_completed(indices):
            yield indices.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        processes.close()
        threads.shutdown()
