"""What became of each user's packets, so that loss and delay can be given for any set of users."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from emulator.results.batch import Batch
from emulator.results.counting import PACKET_DELAY_TTIS, PACKET_USER
from nodes.runtime.timeline import Timeline
from protocols.arrays import Flags, Floats, Ints

DELAY_KEYS = ("delay_mean_s", "delay_p50_s", "delay_p95_s", "delay_p99_s", "delay_max_s")
_SHARES = np.array([0.5, 0.95, 0.99, 1])
_DELAY_VALUES = 2**32


class Delays(NamedTuple):
    """One row for each user and delay that occurred, in order of user and then of delay."""

    user: Ints
    delay_s: Floats
    packets: Ints


class PacketBook:
    """Counts each user's delivered and lost packets. Full buffers are left out, as they have no real packets.

    Attributes:
        lost: [user] The packets of which a part was dropped.
        rate_sum_bps: [user] The sum of size / delay over its delivered packets.
        is_whole: False for a trace older than format 3, which has neither losses nor sizes.
    """

    def __init__(self, full_buffer: Flags, timeline: Timeline) -> None:
        self._has_packets = ~full_buffer
        self._timeline = timeline
        self._packets = Counter[int]()  # by user * _DELAY_VALUES + delay in TTIs
        self.lost = np.zeros(len(full_buffer), np.int64)
        self.rate_sum_bps = np.zeros(len(full_buffer))
        self.is_whole = True

    def add(self, batch: Batch, done: Ints, users: Ints) -> None:
        """`done` is the batch's `packets_done`, joined. `users` are the places of its window's users among all."""
        user = users[done[:, PACKET_USER]]
        is_counted = self._has_packets[user]
        user = user[is_counted]
        waits_ttis = done[is_counted, PACKET_DELAY_TTIS]
        keys, counts = np.unique(user * _DELAY_VALUES + np.minimum(waits_ttis, _DELAY_VALUES - 1), return_counts=True)
        self._packets.update(dict(zip(keys.tolist(), counts.tolist(), strict=True)))
        self.is_whole &= all(sizes is not None for sizes in batch["packets_done_bits"])
        if self.is_whole:
            self.lost[users] += batch.stacked("packets_lost").sum(axis=0) * self._has_packets[users]
            bits = np.concatenate(batch["packets_done_bits"])[is_counted]
            # In order, so that the sum does not depend on how the TTIs were batched.
            np.add.at(self.rate_sum_bps, user, bits / delays_s(self._timeline, np.maximum(waits_ttis, 1)))

    def delays(self) -> Delays:
        """Of all delivered packets so far."""
        keys, packets = np.array(sorted(self._packets.items()), np.int64).reshape(-1, 2).T
        return Delays(keys // _DELAY_VALUES, delays_s(self._timeline, keys % _DELAY_VALUES), packets)


def delays_s(timeline: Timeline, waits_ttis: Ints | Floats) -> Floats:
    """From a packet's arrival at the BBU, as that decides a TTI, to the end of the TTI that completes it."""
    return np.asarray((waits_ttis * timeline.tti_ns + timeline.lead_ns) / 1e9, np.float64)


def delay_figures(each_s: Floats, packets: Ints) -> dict[str, float | None]:
    """The `DELAY_KEYS`, where `packets[i]` packets had the delay `each_s[i]`."""
    if not len(each_s):
        return dict.fromkeys(DELAY_KEYS)
    order = each_s.argsort(kind="stable")
    ranks = np.searchsorted(packets[order].cumsum(), _SHARES * packets.sum())
    figures = [float(np.average(each_s, weights=packets)), *each_s[order[ranks]].tolist()]
    return dict(zip(DELAY_KEYS, figures, strict=True))
