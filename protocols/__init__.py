"""What crosses a wire. The names in `__all__` are for writing a scheduler, and are promised to keep working.

It loads without Numba or SimPy.
"""

from typing import TYPE_CHECKING, Any

from protocols.lazy import load_name

if TYPE_CHECKING:
    from protocols.allocation import Allocation
    from protocols.request import Cell, Request
    from protocols.scheduler.server import serve

_HOMES = {
    "Allocation": "protocols.allocation",
    "Cell": "protocols.request",
    "Request": "protocols.request",
    "serve": "protocols.scheduler.server",
}
__all__ = ["Allocation", "Cell", "Request", "serve"]


def __getattr__(name: str) -> Any:
    return load_name(__name__, _HOMES, name)
