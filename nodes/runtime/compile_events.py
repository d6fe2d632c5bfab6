"""Hear when Numba starts to compile. This only informs and speeds up, so a Numba without such events is no error."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

_EVENT = "numba:compile"


def call_on_every_compile(callback: Callable[[], None]) -> Callable[[], None]:
    """Returns a function that ends the calls."""
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        class Listener(event.Listener):  # type: ignore[misc]
            def on_start(self, _: object) -> None:
                callback()

            def on_end(self, _: object) -> None:
                pass

        listener = Listener()
        unregister = event.unregister
        event.register(_EVENT, listener)
        return lambda: unregister(_EVENT, listener)
    return lambda: None


@contextmanager
def on_first_compile(callback: Callable[[ExitStack], None]) -> Iterator[None]:
    """Call back once, if anything is compiled within the block. What it puts on the stack is undone at the end."""
    has_called = False

    def call_once() -> None:
        nonlocal has_called
        if not has_called:
            has_called = True
            callback(stack)

    with ExitStack() as stack:
        stack.callback(call_on_every_compile(call_once))
        yield
