"""A TTI on one core: by stage, and against the yardsticks. Every target is a ratio within one run."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple
from unittest.mock import patch

from emulator import run
from emulator.engine.emulation import Emulation
from emulator.engine.scheduling import startup
from emulator.results.metrics import Metrics
from nodes.air import Air
from nodes.bbu.downlinks import Downlinks
from nodes.bbu.process import Bbu
from nodes.bbu.queues import Queues
from nodes.bbu.sending.harq import BlockSender
from nodes.fronthaul.link import Link
from nodes.ue.phy import UePhy
from tools.benchmarks.measuring import check, in_turns, on_one_core, tti_s
from tools.benchmarks.yardsticks import aimm_s, floor_s, sionna_slot


class Case(NamedTuple):
    """Some work, what it is set against, and the most that it may take of that."""

    scenario: str
    allocator: str
    yardstick: str
    most: float
    ttis: int = 500
    settings: tuple[tuple[str, Any], ...] = ()

    def __str__(self) -> str:
        return f"{self.scenario}, {self.allocator}"

    def arguments(self) -> dict[str, Any]:
        return {
            "allocator": self.allocator,
            "ttis": self.ttis,
            "settings": {"run.warmup_ttis": 0, **dict(self.settings)},
        }


AGAINST_AIMM = (
    Case("ideal", "mut-sing-sic", "AIMM", 0.30),
    Case("walk", "srrh-lpo", "AIMM", 0.35),
    Case("walk", "joint", "AIMM", 0.70),
)
AGAINST_SIONNA = (
    Case("nr", "proportional-fair", "Sionna, 15 users", 0.20, 300),
    Case("uma", "proportional-fair", "Sionna, 21 x 10 users", 1.5, 200, (("link.model", "nr"),)),
)
REST = "SimPy and the nodes' processes"
# A stage's time leaves out the stages that it calls. What no stage claims is REST.
STAGES = {
    "channel and traffic": [(Emulation, "_frame"), (Air, "begin")],
    "UEs: CSI": [(UePhy, "measure")],
    "wire": [(Link, "send"), (Link, "receive"), (Downlinks, "send")],
    "BBU: CSI and queues": [
        (Bbu, "_hear_rrhs"),
        (Queues, "time_out"),
        (Bbu, "_request"),
        (Queues, "admit"),
        (Queues, "send"),
    ],
    "BBU: blocks and HARQ": [(BlockSender, "_settle"), (BlockSender, "reserve"), (BlockSender, "prepare")],
    "allocator": [],
    "receiver": [(UePhy, "receive")],
    "metrics": [(Metrics, "add"), (Queues, "book_deliveries")],
    REST: [(Emulation, "step")],
}


def against_aimm() -> None:
    if _has("AIMM_simulator", "benchmark"):
        _measure(AGAINST_AIMM, {"AIMM": aimm_s, "the floor": floor_s})


def against_sionna() -> None:
    if _has("sionna", "sionna"):
        yardsticks = {
            "Sionna, 15 users": sionna_slot(1, 15, 52, 30),
            "Sionna, 21 x 10 users": sionna_slot(21, 10, 106, 30),
        }
        _measure(AGAINST_SIONNA, yardsticks, rounds=11)


def queue_aware() -> None:
    """A TTI of `nr` against `srrh-lpo`'s, in CPU time."""

    def cpu_s(allocator: str) -> float:
        times_s: list[float] = []
        run("nr", allocator=allocator, ttis=300, on_tti=lambda _: times_s.append(time.process_time()))
        return (times_s[-1] - times_s[0]) / (len(times_s) - 1)

    with on_one_core():
        taken = in_turns({name: partial(cpu_s, name) for name in ("srrh-lpo", "queue-aware")}, rounds=5)
    print("; ".join(f"{name}: {1e6 * taken.median(name):.0f} us a TTI" for name in taken[0]))
    check("nr, queue-aware over srrh-lpo", taken.median(lambda each: each["queue-aware"] / each["srrh-lpo"]), 2.0)


def _has(module: str, extra: str) -> bool:
    if not (is_there := find_spec(module) is not None):
        print(f'{module} is not installed; pip install ".[{extra}]" adds it.')
    return is_there


def _measure(cases: tuple[Case, ...], yardsticks: dict[str, Callable[[], float]], rounds: int = 21) -> None:
    with on_one_core():
        taken = in_turns(
            {str(case): partial(tti_s, case.scenario, **case.arguments()) for case in cases} | yardsticks, rounds
        )
        shares = [stage_shares(case) for case in cases]
    times_us = [1e6 * taken.median(str(case)) for case in cases]
    print(f"{'us a TTI':<32}" + "".join(f"{case!s:>24}" for case in cases))
    for stage in STAGES:
        print(
            f"{stage:<32}" + "".join(f"{share[stage] * us:>24.0f}" for share, us in zip(shares, times_us, strict=True))
        )
    print(f"{'in all':<32}" + "".join(f"{us:>24.0f}" for us in times_us))
    print("; ".join(f"{name}: {1e6 * taken.median(name):.0f} us" for name in yardsticks))
    for case in cases:
        ratio = taken.median(lambda times_s, case=case: times_s[str(case)] / times_s[case.yardstick])
        check(f"{case}: over {case.yardstick}", ratio, case.most)


def stage_shares(case: Case) -> dict[str, float]:
    """Each stage's share of a run with timers, which is a little slower than one without."""
    spent_s = Counter[str]()
    inner_s = [0.0]

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            inner_s.append(0.0)
            started_s = time.perf_counter()
            value = function(*arguments, **options)
            elapsed_s = time.perf_counter() - started_s
            spent_s[stage] += elapsed_s - inner_s.pop()
            inner_s[-1] += elapsed_s
            return value

        return wrapper

    def forget_precompiling(record: Any) -> None:
        if record.tti == 0:
            spent_s.clear()

    built_in = startup.built_in
    with ExitStack() as stack:
        for stage, methods in STAGES.items():
            for owner, name in methods:
                stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        stack.enter_context(patch.object(startup, "built_in", lambda scenario: timed("allocator", built_in(scenario))))
        run(case.scenario, on_tti=forget_precompiling, **case.arguments() | {"ttis": 3 * case.ttis})
    return {stage: spent_s[stage] / spent_s.total() for stage in STAGES}
