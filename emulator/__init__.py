"""nomaran: a discrete-time emulator of a distributed-antenna NOMA cell.

The names in `__all__` are promised to keep working. Each loads on first use, so that importing is quick.
"""

from typing import TYPE_CHECKING, Any

from protocols.lazy import load_name

if TYPE_CHECKING:
    from emulator.api import make_env, replay, run
    from emulator.errors import RunError
    from emulator.mobility.readers import load_mobility
    from emulator.mobility.tracks import Tracks
    from emulator.record import TtiRecord
    from emulator.results.result import Result
    from emulator.results.store import load_result
    from emulator.snapshot import allocate, make_allocator, receive
    from emulator.traces.trace import Trace, load_trace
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
    "Trace",
    "Tracks",
    "TtiRecord",
    "Verdict",
    "allocate",
    "load_mobility",
    "load_result",
    "load_scenario",
    "load_trace",
    "make_allocator",
    "make_env",
    "receive",
    "replay",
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
    "Trace": "emulator.traces.trace",
    "Tracks": "emulator.mobility.tracks",
    "TtiRecord": "emulator.record",
    "Verdict": "nodes.receiver",
    "allocate": "emulator.snapshot",
    "load_mobility": "emulator.mobility.readers",
    "load_result": "emulator.results.store",
    "load_scenario": "scenarios.loader",
    "load_trace": "emulator.traces.trace",
    "make_allocator": "emulator.snapshot",
    "make_env": "emulator.api",
    "receive": "emulator.snapshot",
    "replay": "emulator.api",
    "run": "emulator.api",
}


def __getattr__(name: str) -> Any:
    return load_name(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
