"""What the BBU asks for each user in a TTI.

Power grows exponentially with rate, so a backlog is not sent at once. A user gets its steady rate, which covers its
traffic and its usual retransmissions. What waits beyond that is spread over the delay budget, and sent faster only as
its time runs out, up to the peak rate.
"""

from collections.abc import Sequence

import numpy as np

from nodes.bbu.queue_segments import Pool, deadline_bits
from nodes.bbu.queues import Packets, Queues
from nodes.runtime.compiled import compiled_phase
from nodes.runtime.timeline import Timeline
from protocols.allocation import sum_by
from protocols.arrays import Flags, Floats, Ints
from protocols.request import Cell, Request
from scenarios.schema import Scenario
from scenarios.values import PEAK_OVER_STEADY, has_full_buffer, stated_peak_rate_bps

_FULL_BUFFER_BPS_HZ = 40  # more than any link carries
_FAILURE_MEMORY_TTIS = 50
_STEADY, _PEAK, _USUAL_FAILED = range(3)  # each user's bits a TTI


class Demand:
    """Paces the queues, and keeps the full buffers full."""

    def __init__(
        self, cell: Cell, scenario: Scenario, timeline: Timeline, peak_rates_bps: Floats, user_streams: Sequence[int]
    ) -> None:
        self._cell = cell
        self._budget_ttis = timeline.max_wait_ttis + 1
        self._retries = scenario.traffic.max_retransmissions > 0
        self._due_age_ttis = timeline.max_wait_ttis - timeline.feedback_ttis * self._retries  # so that a retry fits
        self._is_full = [has_full_buffer(scenario, user) for user in user_streams]
        self._full_buffer = np.array(self._is_full)
        self.has_full_buffers = any(self._is_full)
        is_stated = np.array([stated_peak_rate_bps(scenario, user) is not None for user in user_streams])
        is_bottomless = self._full_buffer & ~is_stated
        peak_bits = np.where(is_bottomless, _FULL_BUFFER_BPS_HZ * cell.bandwidth_hz, peak_rates_bps) * cell.tti_s
        steady_bits = np.where(is_stated | is_bottomless, peak_bits, peak_bits / PEAK_OVER_STEADY)
        self._full_bits = np.ceil(np.where(self._full_buffer, peak_bits, 0)).astype(np.int64)
        self._limits = np.array([steady_bits, peak_bits, np.zeros(cell.users)])
        self._waiting_bits = np.zeros(cell.users, np.int64)

    def without_full_buffers(self, packets_bits: Packets) -> Packets:
        """A trace holds what another scheduler drew from the full buffers."""
        if not self.has_full_buffers:
            return packets_bits
        return [() if is_full else bits for bits, is_full in zip(packets_bits, self._is_full, strict=True)]

    def queued_bits(self, waiting_bits: Ints, present: Flags) -> Ints:
        """[user] The queues as a scheduler is shown them: a full buffer holds a TTI's worth at its peak rate."""
        self._waiting_bits = waiting_bits
        return (
            np.where(self._full_buffer & present, self._full_bits, waiting_bits)
            if self.has_full_buffers
            else waiting_bits
        )

    def count_of_targets(self, counts: Ints) -> int:
        """The sum of `counts[user]` over those who have no full buffer."""
        return int(counts[~self._full_buffer].sum()) if self.has_full_buffers else sum(counts.tolist())

    def draw_from_full_buffers(
        self, request: Request, user: Ints, rate_bps: Floats, queues: Queues, packets_bits: Packets
    ) -> Packets:
        """A full buffer offers just what fills its layers, as one packet. Returns all the TTI's packets."""
        room_bits = sum_by(user, rate_bps, self._cell.users) * self._cell.tti_s
        drawn_bits = (np.minimum(room_bits, request.queued_bits) + 1e-3).astype(np.int64) - self._waiting_bits
        drawn = [(bits,) if bits > 0 else () for bits in (drawn_bits * self._full_buffer).tolist()]
        queues.append(request.tti, drawn)
        return [given or new for given, new in zip(packets_bits, drawn, strict=True)]

    def rates_bps(
        self, tti: int, queues: Queues, queued_bits: Ints, failed_bits: Ints, free_subcarriers: int
    ) -> Floats:
        """[user] The demand in this TTI."""
        places = max(free_subcarriers / (self._cell.nr.rbg_prbs if self._cell.nr else 1), 1)
        rates_bps = np.empty(len(queued_bits))
        timing = (tti - self._due_age_ttis, self._budget_ttis, self._cell.tti_s)
        _pace(
            queues.pool,
            queues.heads,
            queued_bits,
            failed_bits,
            self._limits,
            self._retries,
            float(places),
            timing,
            rates_bps,
        )
        return rates_bps


@compiled_phase
def _pace(
    pool: Pool,
    heads: Pool,
    queued_bits: Ints,
    failed_bits: Ints,
    limits: Floats,
    retries: bool,
    places: float,
    timing: tuple[int, int, float],
    rates_bps: Floats,
) -> None:
    (due_tti, budget_ttis, tti_s) = timing
    waiting = 0
    for bits in queued_bits:
        waiting += bits > 0
    turns = max(waiting / places, 1.0)  # whoever must wait its turn catches up
    for user in range(len(rates_bps)):
        limits[_USUAL_FAILED, user] += (
            failed_bits[user] * retries - limits[_USUAL_FAILED, user]
        ) / _FAILURE_MEMORY_TTIS
        steady = limits[_STEADY, user] + limits[_USUAL_FAILED, user]
        paced = max(
            steady + max(queued_bits[user] - steady, 0.0) / budget_ttis, deadline_bits(pool, heads[user], due_tti)
        )
        rates_bps[user] = min(queued_bits[user], np.ceil(min(paced, limits[_PEAK, user]) * turns)) / tti_s
