"""Processes that do one task at a time, so that a death is pinned on the task that caused it.

They are not `multiprocessing`'s, which would run a user's script again, and which a Dask worker may not start.
Pickle only crosses the pipes between a process and its own child.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

TRIES = 3  # of a task whose process dies under it

_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import work; work()"
)


class Failure(NamedTuple):
    """Why a task has no value."""

    message: str


class WorkerProcesses:
    """As many processes as there are threads that call at once. They end with their parent, however that ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._is_closed = False

    def call(self, function: Callable[[Any], Any], task: Any) -> Any:
        """`function(task)`, or a Failure."""
        request = pickle.dumps((function, task))
        for _ in range(TRIES):
            if (process := self._take()) is None:
                break
            assert process.stdin and process.stdout
            try:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
                outcome = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._release(process, is_alive=False)
            else:
                self._release(process, is_alive=True)
                return outcome
        return Failure(f"its worker process died {TRIES} times; it may crash, or need more memory")

    def end_idle(self) -> None:
        """Free the memory of those that have no task."""
        with self._lock:
            while self._idle:
                _end(self._idle.pop())

    def close(self) -> None:
        """End all, and start no more."""
        with self._lock:
            self._is_closed = True
            for process in self._busy:
                process.kill()
        self.end_idle()

    def _take(self) -> "subprocess.Popen[bytes] | None":
        with self._lock:
            if self._is_closed:
                return None
            command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
            pipe = subprocess.PIPE
            process = self._idle.pop() if self._idle else subprocess.Popen(command, stdin=pipe, stdout=pipe)
            self._busy.add(process)
            return process

    def _release(self, process: "subprocess.Popen[bytes]", is_alive: bool) -> None:
        with self._lock:
            self._busy.remove(process)
            (self._idle.append if is_alive and not self._is_closed else _end)(process)


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()


def work() -> None:
    """A worker's whole life. The pipes leave standard input and output, where a plug-in may print."""
    from_parent = os.fdopen(os.dup(0), "rb")
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests = queue.SimpleQueue[bytes]()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(from_parent))
        finally:
            os._exit(0)  # the parent has let go: it is done, interrupted or killed

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, task = pickle.loads(requests.get())
        pickle.dump(function(task), to_parent)
        to_parent.flush()
