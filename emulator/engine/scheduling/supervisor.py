"""Stands between the BBU and a scheduler that may fail: validates, keeps count, and applies the policy."""

import math
import time
from collections import Counter
from typing import Any

from emulator.engine.errors import RunError
from nodes.allocators import BuiltIn, precodes
from nodes.bbu.validation import validated
from protocols.allocation import Allocation
from protocols.errors import LayersWantedError, ProtocolError
from protocols.log import log
from protocols.request import Request, Scheduler
from protocols.scheduler.client import NoAnswerError, ReportedError
from scenarios.schema import Scenario

_BINS_PER_E = 100  # round trips are kept to 1 %, in memory that does not grow
_PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1.0}
_MOST_WISHES = 4
_FAILURES = {
    NoAnswerError: ("missing", "failed"),
    ProtocolError: ("invalid", "gave an invalid answer"),
    ReportedError: ("errors", "reported an error"),
}


def policy_of(scenario: Scenario) -> str:
    """What to do in a TTI that has no valid answer."""
    settings = scenario.scheduler
    return settings.on_failure or ("stop" if settings.clock == "lock-step" else "fallback")


class Validated(BuiltIn):
    """A built-in allocator, behind the same validator as any other scheduler."""

    def __call__(self, request: Request) -> Allocation:
        return validated(super().__call__(request), request.cell, is_ours=True)


def built_in(scenario: Scenario) -> Scheduler:
    """The scenario's own allocator."""
    return Validated(scenario.allocator)


def silence(request: Request) -> Allocation:
    """Send nothing."""
    return Allocation.empty(request.cell.subcarriers, request.cell.layers)


class Supervisor:
    """A scheduler that always answers validly, or else stops the run."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._policy = policy_of(scenario)
        self._last: Allocation | None = None
        self._counts = dict.fromkeys(("answered", "invalid", "errors", "missing"), 0)
        self._round_trips = Counter[int]()
        self._first_failure: str | None = None
        self._wishes = 0
        self.needs_channel = False

    def watch(self, scheduler: Scheduler, title: str, needs_channel: bool) -> None:
        """Ask this one from now on. The counts carry on."""
        self._scheduler = scheduler
        self._title = title
        self.needs_channel = needs_channel or (self._policy == "fallback" and precodes(self._scenario.allocator.name))
        self._last = None
        self._substitute = built_in(self._scenario) if self._policy == "fallback" else silence

    def __call__(self, request: Request) -> Allocation:
        asked_s = time.perf_counter()
        try:
            answer = self._ask(request)
            round_trip_s = time.perf_counter() - asked_s
            self._last = validated(answer, request.cell)
        except (NoAnswerError, ProtocolError, ReportedError) as error:
            self._fail(request.tti, error)
            return self._last if self._policy == "repeat" and self._last else self._substitute(request)
        self._counts["answered"] += 1
        self._round_trips[round(_BINS_PER_E * math.log(round_trip_s + 1e-9))] += 1
        return self._last

    def summary(self, late: int = 0, stray: int = 0, restarts: int = 0) -> dict[str, Any]:
        """Every TTI is answered, invalid, an error, late or missing."""
        counts = self._counts | {"missing": self._counts["missing"] - late, "late": late}
        round_trips = {f"round_trip_{name}_s": self._percentile_s(share) for name, share in _PERCENTILES.items()}
        faults = {"stray": stray, "restarts": restarts, "first_failure": self._first_failure}
        return {"on_failure": self._policy, **counts, **faults, **round_trips}

    def _ask(self, request: Request) -> Allocation:
        """A wish for other layers starts the run again, but only before the first answer."""
        for _ in range(_MOST_WISHES):
            try:
                return self._scheduler(request)
            except LayersWantedError as wanted:
                wish = str(wanted)
                if wanted.layers == request.cell.layers:
                    continue
                self._wishes += 1
                if not self._counts["answered"] and self._wishes <= _MOST_WISHES:
                    raise
                log().warning(f"{self._title} goes on with {request.cell.layers} layers, but {wish}")
        raise ReportedError(wish)

    def _fail(self, tti: int, error: Exception) -> None:
        count, words = _FAILURES[type(error)]
        self._counts[count] += 1
        message = f"{self._title} {words} at TTI {tti}: {error}"
        self._first_failure = self._first_failure or message
        if self._policy == "stop":
            raise RunError(f"{message} (scheduler.on_failure can keep a run going)") from error.__cause__
        if self._counts[count] == 1:
            log().warning(message, on_failure=self._policy)

    def _percentile_s(self, share: float) -> float | None:
        needed = share * self._round_trips.total()
        for step, count in sorted(self._round_trips.items()):
            needed -= count
            if needed <= 0:
                return math.exp(step / _BINS_PER_E)
        return None
