"""Logged packets laid onto the run's users and TTIs."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from emulator.readers.traffic import TrafficLog
from emulator.readers.user_ids import match_users
from emulator.world.traffic.peak_rates import PacketList
from scenarios.schema import Scenario


class LoggedTraffic:
    """A packet joins the TTI in which its time falls.

    Attributes:
        known_ids: As given, except that users who were merely counted take the log's ids.
    """

    def __init__(
        self,
        log: TrafficLog,
        scenario: Scenario,
        known_ids: Sequence[str],
        users: Sequence[int],
        id_title: str | None,
        last_tti: int,
    ) -> None:
        """The log is matched to all `known_ids`, of which only `users` are in the run."""
        self._users = list(users)
        start_s = float(log.times_s[0]) if scenario.traffic.start_s is None else scenario.traffic.start_s
        match = match_users(log, known_ids, id_title, users[0])
        self.known_ids = match.known_ids
        place_in_run = np.full(len(known_ids), -1)
        place_in_run[list(users)] = range(len(users))
        owners = place_in_run[match.places][log.user_index]
        # Microseconds, since the digits beyond them are rounding in a date or a Unix time.
        ttis = np.floor(np.round(log.times_s - start_s, 6) / scenario.run.tti_s + 1e-6)
        kept = (ttis >= 0) & (ttis < 2**62) & (log.bits > 0) & (owners >= 0)
        self._ttis = ttis[kept].astype(np.int64)
        self._bits = log.bits[kept]
        self._owners = owners[kept]
        timing = f"The run starts at {start_s:.15g} s of the traffic log; users match {match.how}."
        if (reached := np.count_nonzero(self._ttis <= last_tti)) < len(log.bits):
            timing += (
                f" {reached:,} of its {len(log.bits):,} packets fall in the run; "
                "see run.ttis, traffic.start_s and, if its times are not seconds, traffic.time_format."
            )
        self.notes = [log.description, timing, *log.warnings, *match.warnings]

    @property
    def packet_list(self) -> PacketList:
        """All that belong to the run's users, also those after its end."""
        return PacketList(self._ttis, self._owners, self._bits)

    def packets(self, users: Sequence[int], first_tti: int) -> Iterator[Sequence[tuple[int, ...]]]:
        """Each TTI's packet sizes, for these users."""
        start = int(np.searchsorted(self._ttis, first_tti))
        for tti in count(first_tti):
            end = int(np.searchsorted(self._ttis, tti, side="right"))
            sizes: dict[int, list[int]] = {}
            for owner, bits in zip(self._owners[start:end].tolist(), self._bits[start:end].tolist(), strict=True):
                sizes.setdefault(self._users[owner], []).append(bits)
            start = end
            yield [tuple(sizes.get(user, ())) for user in users]
