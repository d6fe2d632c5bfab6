"""nomaran: a discrete-time emulator of a distributed-antenna NOMA cell.

The names in `__all__` are promised to keep working. Each loads on first use, so that importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emulator.api import run
    from emulator.errors import RunError
    from emulator.mobility.readers import load_mobility
    from emulator.mobility.tracks import Tracks
    from emulator.record import TtiRecord
    from emulator.results.result import Result
    from emulator.results.store import load_result
    from emulator.snapshot import allocate, receive
    from nodes.receiver import Reception, Verdict
    from protocols.allocation import Allocation
    from protocols.request import Request
    from scenarios.errors import InputError
    from scenarios.loader import load_scenario
    from scenarios.schema import Scenario

__all__ = [
    "Allocation",
    "InputError",
    "Reception",
    "Request",
    "Result",
    "RunError",
    "Scenario",
    "Tracks",
    "TtiRecord",
    "Verdict",
    "allocate",
    "load_mobility",
    "load_result",
    "load_scenario",
    "receive",
    "run",
]

_HOMES = {
    "Allocation": "protocols.allocation",
    "InputError": "scenarios.errors",
    "Reception": "nodes.receiver",
    "Request": "protocols.request",
    "Result": "emulator.results.result",
    "RunError": "emulator.errors",
    "Scenario": "scenarios.schema",
    "Tracks": "emulator.mobility.tracks",
    "TtiRecord": "emulator.record",
    "Verdict": "nodes.receiver",
    "allocate": "emulator.snapshot",
    "load_mobility": "emulator.mobility.readers",
    "load_result": "emulator.results.store",
    "load_scenario": "scenarios.loader",
    "receive": "emulator.snapshot",
    "run": "emulator.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emulator' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
