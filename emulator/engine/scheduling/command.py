"""A scheduler that the emulator starts, and always ends."""

import os
import shlex
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from protocols.scheduler.endpoints import ENDPOINT_VARIABLE
from scenarios.errors import InputError, shown

_GRACE_S = 2.0
_STANDARD_ERROR = 2
# It waits for our end of a pipe to close, which happens even if we are killed outright.
_WATCHDOG = ("/bin/sh", "-c", 'read _; kill -s KILL -- "-$0" 2>/dev/null')


class SchedulerProcess:
    """A running scheduler command, and the endpoint that it was told to listen at."""

    def __init__(self, process: "subprocess.Popen[bytes]", endpoint: str) -> None:
        self._process = process
        self.endpoint = endpoint

    def why_gone(self) -> str | None:
        """None while it runs."""
        status = self._process.poll()
        if status is None:
            return None
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"the scheduler command {how}; it must listen at ${ENDPOINT_VARIABLE} until the run ends"


def words_of(command: str | Sequence[str], is_windows: bool = os.name == "nt") -> list[str]:
    """A command's program and arguments. Raises ValueError if a quote is not closed."""
    if not isinstance(command, str):
        return list(map(str, command))
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if is_windows:  # a backslash parts folders there, and an apostrophe is a letter
        lexer.escape = ""
        lexer.quotes = '"'
    return list(lexer)


@contextmanager
def started(command: str | Sequence[str]) -> Iterator[SchedulerProcess]:
    """Start a command, with no shell, in a process group that is ended afterwards."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with ExitStack() as stack:
        try:
            words = words_of(command)
            process = subprocess.Popen(
                [word.replace("{endpoint}", endpoint) for word in words] or [""],
                env=os.environ | {ENDPOINT_VARIABLE: endpoint},
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,  # standard output is for results
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"--scheduler-command {shown(command)} did not start ({cause}); give a program and its arguments"
            ) from None
        stack.callback(process.wait)
        stack.callback(process.kill)
        if os.name == "posix":
            watchdog = [*_WATCHDOG, str(process.pid)]
            stack.enter_context(subprocess.Popen(watchdog, stdin=subprocess.PIPE, start_new_session=True))
            stack.callback(_ask_to_end, process)
        yield SchedulerProcess(process, endpoint)


def _ask_to_end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
        os.killpg(process.pid, signal.SIGTERM)
        process.wait(_GRACE_S)
