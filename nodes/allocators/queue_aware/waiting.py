"""How long each user's bits should wait, and which of them can wait no longer. Times are in TTIs.

    longest wait   The delay budget, less one TTI and the fronthaul's round trip. It is 0 for a full buffer.
    aim            `allocator.delay_s`, but at most half the longest wait. If that is unset, an eighth of the longest
                   wait. It is never less than a quarter of a TTI.
    due            A user is due once its oldest bit has waited half way from the aim to the longest wait. It must then
                   get the BBU's demand, `Request.rates_bps`, as under any other allocator.

On the Shannon link, a due user whose layer has just failed gets up to 10 dB more margin as its time runs out.
"""

import math
from typing import NamedTuple

import numpy as np

from protocols.allocation import Allocation, sum_by
from protocols.arrays import Flags, Floats
from protocols.request import Cell, Request
from scenarios.errors import InputError

_USUAL_AIM = 0.125  # of the longest wait
_HIGHEST_AIM = 0.5
_LEAST_AIM_TTIS = 0.25  # with an aim of 0, no price would ever be too high
_LAST_CHANCE_MARGIN_DB = 10.0

# Whole MCSs may carry more than was planned: at most this factor, and this much more on each layer.
_MOST_OVER_PLAN = 1.5
_LOWEST_MCS_BPS_HZ = 0.4


class Waits(NamedTuple):
    """All are [user].

    Attributes:
        aim_ttis: The mean wait to aim at.
        oldest_ttis: How long the oldest bit has waited.
        due_bits: What must be sent in this TTI, at any price.
        extra_margin: Linear. It rises from 1 as the oldest bit runs out of attempts.
        is_full_buffer: Whether it always has more to send.
    """

    aim_ttis: Floats
    oldest_ttis: Floats
    due_bits: Floats
    extra_margin: Floats
    is_full_buffer: Flags


class Waiting:
    """Works out the `Waits` of each TTI. A request does not name its full buffers, so they are told by their queues."""

    def __init__(self, cell: Cell, delay_s: float | None) -> None:
        self._delay_s = delay_s
        self._round_trip_s = math.inf
        self._last_queued_bits = np.zeros(cell.users, np.int64)
        self._has_left_bits = np.zeros(cell.users, np.bool_)
        self._is_full_buffer = np.zeros(cell.users, np.bool_)

    def waits(self, request: Request) -> Waits:
        """Raises InputError if no user has a delay budget."""
        tti_s = request.cell.tti_s
        if request.head_of_line_s is None or request.delay_budget_s is None or request.delay_budget_s.max() <= tti_s:
            raise InputError(
                "queue-aware lets bits wait, so it needs a run with a delay budget of more than one TTI; "
                "give --set traffic.delay_budget_s=0.05"
            )
        oldest_ttis = request.head_of_line_s / tti_s

        # Bits that are left in a real queue grow older. A full buffer shows the same fresh bits again.
        self._is_full_buffer |= self._has_left_bits & (oldest_ttis == 0)
        self._is_full_buffer &= request.queued_bits == self._last_queued_bits

        # The freshest CSI has come up the fronthaul, and is used when the grant has gone down.
        self._round_trip_s = min(self._round_trip_s, request.csi_age_s.min())
        longest_ttis = np.maximum((request.delay_budget_s - self._round_trip_s) / tti_s - 1, 0)
        longest_ttis[self._is_full_buffer] = 0
        if self._delay_s is None:
            aim_ttis = _USUAL_AIM * longest_ttis
        else:
            aim_ttis = np.minimum(self._delay_s / tti_s, _HIGHEST_AIM * longest_ttis)
        due_ttis = np.floor((aim_ttis + longest_ttis) / 2)
        due_bits = np.where(oldest_ttis >= due_ttis, request.rates_bps * tti_s, 0.0)

        # Old bits that have failed get few more attempts. On NR, HARQ sees to those.
        lateness = np.clip((oldest_ttis - due_ttis) / np.maximum(longest_ttis - due_ttis, 1), 0, 1)
        has_failed = (request.failed_bits > 0) & (request.cell.nr is None) & ~self._is_full_buffer
        extra_margin = np.where(has_failed, 10 ** (_LAST_CHANCE_MARGIN_DB * lateness**3 / 10), 1.0)
        aim_ttis = np.maximum(aim_ttis, _LEAST_AIM_TTIS)
        return Waits(aim_ttis, oldest_ttis, due_bits, extra_margin, self._is_full_buffer)

    def note(self, request: Request, allocation: Allocation) -> None:
        """Remember who is sure to have bits left after this allocation."""
        cell = request.cell
        most_bps = allocation.rate_bps
        if cell.nr:
            most_bps = _MOST_OVER_PLAN * most_bps + _LOWEST_MCS_BPS_HZ * cell.subcarrier_hz
        most_bits = sum_by(allocation.user, most_bps, cell.users) * cell.tti_s
        self._has_left_bits = request.queued_bits > most_bits + 1
        self._last_queued_bits = request.queued_bits.copy()
