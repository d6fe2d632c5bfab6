"""nomaran: a discrete-time emulator of a distributed-antenna NOMA cell.

The names in `__all__` are promised to keep working. Each loads on first use, so that importing is quick.
"""

from typing import TYPE_CHECKING, Any

from emulator.api import on_import as _on_import  # noqa: F401 (first, since a user's file may hide `protocols`)
from protocols.lazy import load_name

if TYPE_CHECKING:
    from emulator.api.coverage import Coverage, coverage
    from emulator.api.gym import make_env
    from emulator.api.nr import block_error_rate, transport_block_bits
    from emulator.api.own_schedulers import expect, weighted
    from emulator.api.precoding import precode
    from emulator.api.result import Result, load_result
    from emulator.api.runs import replay, run
    from emulator.api.snapshot import allocate, make_allocator, receive
    from emulator.api.studies import compare, sweep
    from emulator.api.study import Study, load_study
    from emulator.engine.errors import RunError
    from emulator.readers.mobility import load_mobility
    from emulator.readers.mobility.tracks import Tracks
    from emulator.results.record import TtiRecord
    from emulator.traces.trace import Trace, load_trace
    from nodes.bbu.sending.expectation import Expectation
    from nodes.ue.reception import Reception, Verdict
    from protocols.allocation import Allocation
    from protocols.request import Request
    from scenarios.errors import InputError
    from scenarios.loader import load_scenario
    from scenarios.schema import Scenario

__all__ = [
    "Allocation",
    "Coverage",
    "Expectation",
    "InputError",
    "Reception",
    "Request",
    "Result",
    "RunError",
    "Scenario",
    "Study",
    "Trace",
    "Tracks",
    "TtiRecord",
    "Verdict",
    "allocate",
    "block_error_rate",
    "compare",
    "coverage",
    "expect",
    "load_mobility",
    "load_result",
    "load_scenario",
    "load_study",
    "load_trace",
    "make_allocator",
    "make_env",
    "precode",
    "receive",
    "replay",
    "run",
    "sweep",
    "transport_block_bits",
    "weighted",
]

_HOMES = {
    "Allocation": "protocols.allocation",
    "Expectation": "nodes.bbu.sending.expectation",
    "InputError": "scenarios.errors",
    "Reception": "nodes.ue.reception",
    "Request": "protocols.request",
    "Result": "emulator.api.result",
    "RunError": "emulator.engine.errors",
    "Scenario": "scenarios.schema",
    "Study": "emulator.api.study",
    "Trace": "emulator.traces.trace",
    "Tracks": "emulator.readers.mobility.tracks",
    "TtiRecord": "emulator.results.record",
    "Verdict": "nodes.ue.reception",
    "allocate": "emulator.api.snapshot",
    "block_error_rate": "emulator.api.nr",
    "transport_block_bits": "emulator.api.nr",
    "Coverage": "emulator.api.coverage",
    "coverage": "emulator.api.coverage",
    "compare": "emulator.api.studies",
    "expect": "emulator.api.own_schedulers",
    "weighted": "emulator.api.own_schedulers",
    "load_mobility": "emulator.readers.mobility",
    "load_result": "emulator.api.result",
    "load_scenario": "scenarios.loader",
    "load_study": "emulator.api.study",
    "load_trace": "emulator.traces.trace",
    "make_allocator": "emulator.api.snapshot",
    "make_env": "emulator.api.gym",
    "precode": "emulator.api.precoding",
    "receive": "emulator.api.snapshot",
    "replay": "emulator.api.runs",
    "run": "emulator.api.runs",
    "sweep": "emulator.api.studies",
}


def __getattr__(name: str) -> Any:
    return load_name(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
