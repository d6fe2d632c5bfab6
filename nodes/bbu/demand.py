"""What the BBU asks for each user in a TTI.

Power grows exponentially with rate, so a backlog is not sent at once. A user gets its steady rate, which covers its
traffic and its usual retransmissions. What waits beyond that is spread over the delay budget, and sent faster only as
its time runs out, up to the peak rate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.bbu.queue_segments import ROUNDING_BITS, deadline_bits
from nodes.bbu.queues import Packets, Queues
from nodes.runtime.budgets import delay_budgets
from nodes.runtime.compiled import compiled_phase
from nodes.runtime.timeline import Timeline
from protocols.allocation import sum_by
from protocols.arrays import Fields, Flags, Floats, Ints, Records
from protocols.request import Cell, Request
from scenarios.schema import Scenario
from scenarios.values import PEAK_OVER_STEADY, has_full_buffer, stated_peak_rate_bps

_FULL_BUFFER_BPS_HZ = 40  # more than any link carries
_FAILURE_MEMORY_TTIS = 50


class _Pacing(NamedTuple):
    steady_bits: Floats  # [user] in one TTI, as are the next two
    peak_bits: Floats
    usual_failed_bits: Floats  # a running mean
    retries: bool
    budget_ttis: Ints  # [user]
    due_age_ttis: Ints  # [user] bits of this age must leave now
    tti_s: float


class Demand:
    """Paces the queues, and keeps the full buffers full. `budgets` are the users' delay budgets."""

    def __init__(
        self, cell: Cell, scenario: Scenario, timeline: Timeline, peak_rates_bps: Floats, user_streams: Sequence[int]
    ) -> None:
        self._cell = cell
        self.budgets = delay_budgets(scenario, timeline, user_streams)
        self._is_full = [has_full_buffer(scenario, user) for user in user_streams]
        self._full_buffer = np.array(self._is_full)
        self._has_full_buffers = any(self._is_full)
        is_stated = np.array([stated_peak_rate_bps(scenario, user) is not None for user in user_streams])
        is_bottomless = self._full_buffer & ~is_stated
        peak_bits = np.where(is_bottomless, _FULL_BUFFER_BPS_HZ * cell.bandwidth_hz, peak_rates_bps) * cell.tti_s
        steady_bits = np.where(is_stated | is_bottomless, peak_bits, peak_bits / PEAK_OVER_STEADY)
        self._full_bits = np.ceil(np.where(self._full_buffer, peak_bits, 0)).astype(np.int64)
        retries = scenario.traffic.max_retransmissions > 0
        retry_ttis = timeline.feedback_ttis if retries else 0
        pacing = _Pacing(
            steady_bits=steady_bits,
            peak_bits=peak_bits,
            usual_failed_bits=np.zeros(cell.users),
            retries=retries,
            budget_ttis=self.budgets.max_wait_ttis + 1,
            due_age_ttis=self.budgets.max_wait_ttis - retry_ttis,
            tti_s=cell.tti_s,
        )
        self._pacing = tuple(pacing)
        self._subcarriers_a_place = cell.nr.rbg_prbs if cell.nr else 1
        self._waiting_bits = np.zeros(cell.users, np.int64)

    def without_full_buffers(self, packets_bits: Packets) -> Packets:
        """A trace holds what another scheduler drew from the full buffers."""
        if not self._has_full_buffers:
            return packets_bits
        return [() if is_full else bits for bits, is_full in zip(packets_bits, self._is_full, strict=True)]

    def queued_bits(self, waiting_bits: Ints, present: Flags) -> Ints:
        """[user] The queues as a scheduler is shown them: a full buffer holds a TTI's worth at its peak rate."""
        self._waiting_bits = waiting_bits
        if not self._has_full_buffers:
            return waiting_bits
        return np.where(self._full_buffer & present, self._full_bits, waiting_bits)

    def count_of_targets(self, counts: Ints) -> int:
        """The sum of `counts[user]` over those who have no full buffer."""
        return int(counts[~self._full_buffer].sum()) if self._has_full_buffers else sum(counts.tolist())

    def draw_from_full_buffers(
        self, request: Request, user: Ints, rate_bps: Floats, queues: Queues, packets_bits: Packets
    ) -> Packets:
        """A full buffer offers just what fills its layers, as one packet. Returns all the TTI's packets."""
        if not self._has_full_buffers:
            return packets_bits
        room_bits = sum_by(user, rate_bps, self._cell.users) * self._cell.tti_s
        sent_bits = (np.minimum(room_bits, request.queued_bits) + ROUNDING_BITS).astype(np.int64)
        drawn_bits = np.where(self._full_buffer, sent_bits - self._waiting_bits, 0)
        drawn = [(bits,) if bits > 0 else () for bits in drawn_bits.tolist()]
        queues.append(request.tti, drawn)
        return [given or new for given, new in zip(packets_bits, drawn, strict=True)]

    def rates_bps(
        self, tti: int, queues: Queues, queued_bits: Ints, failed_bits: Ints, free_subcarriers: int
    ) -> Floats:
        """[user] The demand in this TTI."""
        places = max(free_subcarriers / self._subcarriers_a_place, 1.0)
        rates_bps = np.empty(len(queued_bits))
        _pace(tti, queues.pool, queues.heads, queued_bits, failed_bits, places, self._pacing, rates_bps)
        return rates_bps


@compiled_phase
def _pace(
    tti: int,
    pool: Records,
    heads: Records,
    queued_bits: Ints,
    failed_bits: Ints,
    places: float,
    pacing_fields: Fields,
    rates_bps: Floats,
) -> None:
    """`places` counts the subcarriers or RBGs. If more users wait, they take turns, and each catches up in its own."""
    pacing = _Pacing(*pacing_fields)
    waiting_users = 0
    for bits in queued_bits:
        waiting_users += bits > 0
    turns = max(waiting_users / places, 1.0)
    for user in range(len(rates_bps)):
        if pacing.retries:
            pacing.usual_failed_bits[user] += (
                failed_bits[user] - pacing.usual_failed_bits[user]
            ) / _FAILURE_MEMORY_TTIS
        steady_bits = pacing.steady_bits[user] + pacing.usual_failed_bits[user]
        backlog_bits = max(queued_bits[user] - steady_bits, 0.0)
        urgent_bits = deadline_bits(pool, heads[user], tti - pacing.due_age_ttis[user])
        spread_bits = steady_bits + backlog_bits / pacing.budget_ttis[user]
        paced_bits = min(max(spread_bits, urgent_bits), pacing.peak_bits[user])
        rates_bps[user] = min(queued_bits[user], np.ceil(paced_bits * turns)) / pacing.tti_s
