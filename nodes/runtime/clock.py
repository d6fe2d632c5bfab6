"""Simulated time.

SimPy counts whole ticks, so that ties are exact. A nanosecond has several ticks, one for each phase of a
TTI: with no latency, all phases happen at one instant and still in their order.
"""

from typing import Final

import simpy

MEASURE: Final = 1
FORWARD: Final = 2
DECIDE: Final = 3
TRANSMIT: Final = 4
_TICKS_PER_NS = 8

Process = simpy.events.ProcessGenerator


def to_ns(seconds: float) -> int:
    """Whole nanoseconds."""
    return round(seconds * 1e9)


class Clock:
    """The timeline of a run's TTIs.

    It starts early: UEs and RRHs live through `live_ttis`, which begin with those in which users attach, and the
    BBU decides each of `ttis` by `lead_ns` ahead.
    """

    def __init__(self, ttis: range, tti_ns: int, lead_ns: int, attach_ttis: int) -> None:
        self.ttis = ttis
        self.tti_ns = tti_ns
        self.lead_ns = lead_ns
        self.live_ttis = range(ttis.start - attach_ttis, ttis.stop)
        self.env = simpy.Environment((self.live_ttis.start * tti_ns - lead_ns) * _TICKS_PER_NS)
        self._newest_tti: list[int | None] = [None] * _TICKS_PER_NS
        self._newest_event: dict[int, simpy.Event] = {}

    @property
    def now_ns(self) -> int:
        """The present time."""
        return int(self.env.now) // _TICKS_PER_NS

    def at(self, tti: int, phase: int) -> simpy.Event:
        """The event of a TTI's phase. All who wait for it share it, and wake in the order that they asked."""
        if self._newest_tti[phase] != tti:
            time_ns = tti * self.tti_ns - (self.lead_ns if phase == DECIDE else 0)
            self._newest_event[phase] = simpy.Timeout(self.env, time_ns * _TICKS_PER_NS + phase - self.env.now)
            self._newest_tti[phase] = tti
        return self._newest_event[phase]

    def run_through(self, tti: int) -> None:
        """Let every process run to the end of a TTI's last phase."""
        env = self.env
        tick = tti * self.tti_ns * _TICKS_PER_NS + TRANSMIT
        while env.peek() <= tick:
            env.step()
