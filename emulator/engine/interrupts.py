"""Hold Ctrl-C back for the moments in which it would crash the process, get lost, or leave the books half written.

Python raises KeyboardInterrupt in the first Python code that runs after the signal. After a compiled function, that is
often a helper which Numba's machine code calls to build the return value. The machine code does not check whether the
helper failed: a named tuple then gives a segmentation fault, and a tuple of arrays a SystemError.

| The signal finds Python in                        | KeyboardInterrupt is raised                 |
| ------------------------------------------------- | ------------------------------------------- |
| A `with` block of `Uninterrupted`                 | At the block's end                          |
| A callback from machine code, or a finaliser      | As soon as that has returned                |
| Numba's compiler, or an import                    | After that step, or at once on a second one |
| Anything else, such as a plug-in that hangs       | At once                                     |
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TypeVar

Item = TypeVar("Item")

ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

# The beginnings of module names. A named tuple's constructor has a module name of its own.
_CALLBACK_MODULES = ("numba.core.serialize", "namedtuple_", "llvmlite.binding", "weakref", "_weakrefset")
_CALLBACK_NAMES = ("__del__", "on_unraisable")
_STEP_MODULES = ("numba.", "llvmlite.", "importlib._bootstrap")  # half a step would break the process's later runs
_OWN_MODULES = ("emulator.", "nodes.", "protocols.", "scenarios.")
_SIGNAL_EVENTS = ("call", "c_return")  # the profiler's events at which Python itself looks for signals


class Uninterrupted:
    """The signal handler. An interrupt inside a `with` block of this is raised at the block's end."""

    def __init__(self) -> None:
        self._is_inside = False
        self._is_pending = False
        self._waiting_signals = 0
        self.usual_unraisable_hook = sys.unraisablehook

    def __enter__(self) -> None:
        self._is_inside = True

    def __exit__(self, *_: object) -> None:
        self._is_inside = False
        if self._is_pending:
            self._is_pending = False
            raise KeyboardInterrupt

    def on_signal(self, _: int, frame: FrameType | None) -> None:
        """Interrupt now or, if `frame` cannot take that, watch the calls that follow for one that can."""
        self._waiting_signals += 1
        if self._is_inside or self._can_interrupt(frame):
            self._interrupt()
        else:
            sys.setprofile(self._on_call)

    def on_unraisable(self, dropped: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception in some places, as when it collects a generator. An interrupt is raised anew."""
        if dropped.exc_type is KeyboardInterrupt:
            self._waiting_signals += 1
            sys.setprofile(self._on_call)
        else:
            self.usual_unraisable_hook(dropped)

    def _on_call(self, frame: FrameType, event: str, _: object) -> None:
        if event in _SIGNAL_EVENTS and self._can_interrupt(frame):
            self._interrupt()

    def _can_interrupt(self, frame: FrameType | None) -> bool:
        if self._waiting_signals == 1 and _is_in_a_step(frame):
            return False
        return not any(map(_is_callback, _outwards(frame)))

    def _interrupt(self) -> None:
        self._waiting_signals = 0
        if sys.getprofile() == self._on_call:
            sys.setprofile(None)
        if not self._is_inside:
            raise KeyboardInterrupt
        self._is_pending = True


def _outwards(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _is_callback(frame: FrameType) -> bool:
    """Whether its caller may be machine code, which would overlook or drop an exception."""
    return frame.f_code.co_name in _CALLBACK_NAMES or _module_of(frame).startswith(_CALLBACK_MODULES)


def _is_in_a_step(frame: FrameType | None) -> bool:
    """A step ends where our own code runs again. The compiler calls our cache before and after each function."""
    for module in map(_module_of, _outwards(frame)):
        if module.startswith(_OWN_MODULES):
            return False
        if module.startswith(_STEP_MODULES):
            return True
    return False


# One for the process: an interrupt can cut the restoring of the handlers short, and those left must still work.
_GUARD = Uninterrupted()


def _in_a_forked_child() -> None:
    """A plug-in's pool ends its processes with SIGTERM, which must not become an interrupt there."""
    if signal.getsignal(signal.SIGTERM) == _GUARD.on_signal:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_a_forked_child)


@contextmanager
def deferred_interrupts() -> Iterator[Uninterrupted]:
    """Make interrupts safe in a block or, as a decorator, in a function. All compiled code must run within this.

    It takes over only those signals that would raise KeyboardInterrupt anyway, and it may be nested.
    """
    if threading.current_thread() is not threading.main_thread():  # no signal handler runs here
        yield Uninterrupted()
        return
    taken = [number for number in ENDING_SIGNALS if signal.getsignal(number) is signal.default_int_handler]
    usual_hook = sys.unraisablehook
    try:
        if usual_hook != _GUARD.on_unraisable:
            _GUARD.usual_unraisable_hook = usual_hook
            sys.unraisablehook = _GUARD.on_unraisable
        for number in taken:
            signal.signal(number, _GUARD.on_signal)
        yield _GUARD
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
        sys.unraisablehook = usual_hook


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An interrupt inside this block is raised at its end. Such blocks must be short, and must not be nested."""
    with deferred_interrupts() as guard, guard:
        yield


def with_deferred_interrupts(items: Iterator[Item]) -> Iterator[Item]:
    """The same items. Interrupts are safe while one is made, and the caller's own code between them is left alone."""
    while True:
        with deferred_interrupts():
            try:
                item = next(items)
            except StopIteration:
                return
        yield item
