"""A run that goes on for a few TTIs whenever it is its turn, and where its time goes."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

from emulator import load_scenario
from emulator.engine.emulation import Emulation, open_emulation
from emulator.engine.scheduling.supervisor import Validated, built_in
from emulator.results.metrics import Metrics
from emulator.world.build import build_world
from nodes.air import Air
from nodes.bbu.csi.tracker import CsiTracker
from nodes.bbu.downlinks import Downlinks
from nodes.bbu.process import Bbu
from nodes.bbu.queues import Queues
from nodes.bbu.sending.harq import BlockSender
from nodes.fronthaul.link import Link
from nodes.ue.phy import UePhy

# A stage's time leaves out the stages that it calls.
STAGES = {
    "channel and traffic": [(Emulation, "_frame"), (Air, "begin")],
    "UEs: CSI": [(UePhy, "measure")],
    "fronthaul": [(Link, "send"), (Link, "receive"), (Downlinks, "send")],
    "BBU: CSI and queues": [
        (Bbu, "_hear_rrhs"),
        (Queues, "time_out"),
        (Bbu, "_request"),
        (CsiTracker, "believe"),
        (Queues, "admit"),
        (Queues, "send"),
    ],
    "allocator": [(Validated, "__call__")],
    "BBU: MCS and HARQ": [(BlockSender, "_settle"), (BlockSender, "reserve"), (BlockSender, "prepare")],
    "receivers": [(UePhy, "receive")],
    "metrics": [(Metrics, "add"), (Queues, "book_deliveries")],
    "SimPy and the rest": [(Emulation, "step")],
}


class Case(NamedTuple):
    """A run, and the TTIs of one of its turns."""

    name: str
    scenario: str
    allocator: str
    ttis_a_turn: int
    settings: Mapping[str, Any] = {}


@contextmanager
def stepping(case: Case, turns: int) -> Iterator[Callable[[], float]]:
    """After the scenario's warm-up, gives a function that takes one turn and returns its CPU time per TTI."""
    settings = {"allocator.name": case.allocator, "run.ttis": turns * case.ttis_a_turn, **case.settings}
    world = build_world(load_scenario(case.scenario, settings))
    metrics = Metrics(world)
    with open_emulation(world, built_in(world.scenario)) as emulation:
        for _ in range(world.windows[0].warmup_ttis):
            emulation.step()

        def tti_s() -> float:
            started_s = time.process_time()
            for _ in range(case.ttis_a_turn):
                metrics.add(emulation.step())
            return (time.process_time() - started_s) / case.ttis_a_turn

        yield tti_s


def stage_shares(take_turn: Callable[[], float], turns: int) -> dict[str, float]:
    """Each stage's share of some further turns. The timers make those a little slower."""
    spent_s = Counter[str]()
    inner_s = [0.0]

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            inner_s.append(0.0)
            started_s = time.thread_time()
            value = function(*arguments, **options)
            elapsed_s = time.thread_time() - started_s
            spent_s[stage] += elapsed_s - inner_s.pop()
            inner_s[-1] += elapsed_s
            return value

        return wrapper

    with ExitStack() as stack:
        for stage, methods in STAGES.items():
            for owner, name in methods:
                stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        for _ in range(turns):
            take_turn()
    return {stage: spent_s[stage] / spent_s.total() for stage in STAGES}
