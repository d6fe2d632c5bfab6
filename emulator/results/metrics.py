"""Running totals of a run. They need the records alone, so a trace gives the same as the run that made it."""

from dataclasses import fields
from itertools import chain, compress, cycle
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from emulator.results import counting
from emulator.results.batch import Batch
from emulator.results.counting import SHARING, USER_COUNTS
from emulator.results.distributions import SINR_BINS, count_sinr
from emulator.results.fingerprint import Fingerprint
from emulator.results.mutual_sic import MutualSic
from emulator.results.packets import PacketBook
from emulator.results.record import TtiRecord
from emulator.results.samples import Samples
from emulator.world.world import Window, World, cell_of
from nodes.runtime.budgets import delay_budgets
from nodes.runtime.counters import DROP_CAUSES, Counters
from nodes.runtime.precoded_allocation import has_precoders, precoders_of
from nodes.runtime.sparse_precoders import rrh_powers_w
from nodes.runtime.timeline import Timeline
from nodes.ue.reception import Verdict
from protocols.arrays import Floats, Ints
from scenarios.values import has_full_buffer

EVENTS = tuple(field.name for field in fields(Counters))
_events_of = attrgetter(*EVENTS)

# Narrow types: this table is the one thing that grows with a run.
_TTI_ROW = [
    ("tti", "i8"),
    ("power_w", "f8"),
    ("offered_bits", "i8"),
    ("delivered_bits", "i8"),
    ("dropped_bits", "i8"),
    ("queued_bits", "i8"),
    ("shed_bits", "i8"),
    ("csi_age_s", "f4"),
    ("margin_db", "f4"),
    ("fronthaul_bytes", "i4"),
    ("users_present", "i2"),
    ("users_unserved", "i2"),
    ("layers_sent", "i4"),
    ("layers_failed", "i4"),
    ("sic_attempts", "i4"),
    ("sic_failures", "i4"),
    ("rrhs_up", "i2"),
    ("users_in_outage", "i2"),
]

_BLOCK_ROW = [("blocks_sent", "i4"), ("blocks_failed", "i4")]
_COUNT_OF_COLUMN = {
    "users_present": "present_ttis",
    "users_unserved": "unserved_ttis",
    "users_in_outage": "outage_ttis",
    "blocks_sent": "blocks",
}
_MOST_BATCH_TTIS = 64
_MOST_BATCH_LAYERS = 2**14


class Metrics:
    """Add the measured records in order, and `catch_up`; `emulator.results.summary` turns the totals into a result."""

    def __init__(self, world: World) -> None:
        self.world = world
        cell = cell_of(world.scenario)
        self.cell = cell
        self.full_buffer = np.array([has_full_buffer(world.scenario, user) for user in world.user_streams])
        self.timeline = Timeline.of(world.scenario, cell)
        self.budgets = delay_budgets(world.scenario, self.timeline, world.user_streams)
        self._batch = Batch(cell.nr is not None)
        self._batch_ttis = min(_MOST_BATCH_TTIS, _MOST_BATCH_LAYERS // (cell.subcarriers * cell.layers + cell.users))
        self._enter(world.windows[0])
        self.ttis = 0
        self.rows = np.zeros(world.measured_ttis, _TTI_ROW + _BLOCK_ROW if cell.nr else _TTI_ROW)
        self.by_user = np.zeros((cell.users, len(USER_COUNTS)))
        self.rrh_power_w = np.zeros(cell.rrhs)
        self.rrh_sending_ttis = np.zeros(cell.rrhs)
        self.ways = np.zeros(len(SHARING), np.int64)
        self.verdicts = np.zeros(len(Verdict), np.int64)
        self.dropped_bits = np.zeros(len(DROP_CAUSES), np.int64)
        longest_ttis = max(
            window.ttis.stop if len(world.windows) == 1 else len(window.all_ttis) for window in world.windows
        )
        longest_delay_ttis = min(int(self.budgets.max_wait_ttis.max()) + self.timeline.harq_ttis, longest_ttis) + 1
        self.packets_by_delay = np.zeros(longest_delay_ttis + 1, np.int64)
        attempts = cell.nr.max_attempts if cell.nr else 0
        self.blocks_sent_by_attempt = np.zeros(attempts, np.int64)
        self.blocks_failed_by_attempt = np.zeros(attempts, np.int64)
        self.packets_offered = 0
        self.packet_book = PacketBook(self.full_buffer, self.timeline)
        self.layers_by_sinr = np.zeros(SINR_BINS, np.int64)
        self.events = np.zeros(len(EVENTS), np.int64)
        self.mutual_sic = MutualSic(cell)
        self.has_precoded = False
        self.has_phase = False  # in any TTI with precoders
        self.bounded_ttis = 0
        self.lower_bound_w = 0.0
        self.fingerprint = Fingerprint(cell.antennas)
        self.samples = Samples(cell)

    def add(self, record: TtiRecord) -> None:
        """Take in the next TTI."""
        if record.tti not in self._window.ttis and (window := self.world.window_of(record.tti)):
            self.catch_up()
            self._enter(window)
        self.mutual_sic.add(record)
        if not self.has_phase and has_precoders(record.on_air):
            self.has_phase = bool(record.amplitudes.imag.any())
        self.ttis += 1
        if self._batch.add(record) >= self._batch_ttis:
            self.catch_up()

    @property
    def held_ttis(self) -> int:
        """Those that `catch_up` would count."""
        return len(self._batch)

    def catch_up(self) -> None:
        """Count the records that are still held."""
        if not (batch := self._batch):
            return
        first = self.ttis - len(batch)
        events = np.array(list(map(_events_of, batch["tally"])))
        self.events += events.sum(axis=0)
        self._fill_rows(self.rows[first : self.ttis], self._count(batch), events)
        bounds_w = [bound_w for bound_w in batch["allocation.lower_bound_w"] if bound_w is not None]
        self.bounded_ttis += len(bounds_w)
        self.lower_bound_w += sum(bounds_w)
        self.fingerprint.add(batch)
        self.samples.offer(first, batch, self._users)
        batch.clear()

    def _enter(self, window: Window) -> None:
        """A window's records hold its own users alone."""
        self._window = window
        self._users = np.array(window.users, np.int64)
        self._full_buffer = self.full_buffer[self._users]
        self._has_one_chance = self.budgets.max_wait_ttis[self._users] + self.timeline.harq_ttis == 0

    def _count(self, batch: Batch) -> Floats:
        """Add to the totals. Returns [tti, USER_COUNTS], summed over the users."""
        counts = np.zeros((len(batch), len(self._users), len(USER_COUNTS)))
        decoded_bps = batch.stacked("reception.user_rates_bps")
        self._count_layers(batch, decoded_bps, counts)
        self._count_users(batch, decoded_bps, counts)
        self._count_packets(batch, counts)
        self.by_user[self._users] += np.einsum("tuc->uc", counts)
        return np.asarray(np.einsum("tuc->tc", counts))

    def _count_layers(self, batch: Batch, decoded_bps: Floats, counts: Floats) -> None:
        stacked = batch.stacked
        user = stacked("on_air.user")
        decoded = stacked("reception.decoded")
        on_air = (user, stacked("on_air.rrh"), stacked("on_air.power_w"), stacked("on_air.cancels"))
        reception = (stacked("reception.cancelled"), decoded, stacked("reception.verdict"))
        by_rrh = (self.rrh_power_w, self.rrh_sending_ttis)
        if self._count_precoded_rrhs(batch):
            by_rrh = (np.zeros(self.cell.rrhs), np.zeros(self.cell.rrhs))  # the layers' labels do not count
        mutual_tried, mutual_worked = counting.count_layers(
            on_air, reception, counts, *by_rrh, self.ways, self.verdicts
        )
        count_sinr(user, stacked("reception.sinr"), self.layers_by_sinr)
        if self.cell.nr:
            blocks = (stacked("blocks.first_prb"), stacked("blocks.mcs"), stacked("blocks.attempt"))
            counting.count_blocks(
                user, blocks, decoded, counts, self.blocks_sent_by_attempt, self.blocks_failed_by_attempt
            )
        else:
            sent_bps = float(stacked("on_air.rate_bps").sum())
            self.mutual_sic.add_totals(mutual_tried, mutual_worked, sent_bps, float(decoded_bps.sum()))

    def _count_precoded_rrhs(self, batch: Batch) -> bool:
        """If any TTI has precoders, add each RRH's parts of the layers to its totals. Returns whether it did."""
        if not any(map(has_precoders, batch["allocation"])):
            return False
        self.has_precoded = True
        for on_air in batch["on_air"]:
            powers_w = rrh_powers_w(precoders_of(on_air, self.cell.antennas), on_air.power_w, self.cell.rrhs)
            self.rrh_power_w += powers_w
            self.rrh_sending_ttis += powers_w > 0
        return True

    def _count_users(self, batch: Batch, decoded_bps: Floats, counts: Floats) -> None:
        stacked = batch.stacked
        outcome = (stacked("present"), stacked("delivered_bits"), stacked("dropped_bits"), decoded_bps)
        request = (
            stacked("request.queued_bits"),
            stacked("request.rates_bps"),
            stacked("request.csi_age_s"),
            stacked("request.margin_db"),
        )
        allocation = (stacked("allocation.user"), stacked("allocation.rate_bps"))
        counting.count_users(
            outcome,
            request,
            allocation,
            self._full_buffer,
            self._has_one_chance,
            self.cell.tti_s,
            counts,
            self.dropped_bits,
        )

    def _count_packets(self, batch: Batch, counts: Floats) -> None:
        arrivals = list(chain.from_iterable(batch["packets_bits"]))  # the sizes of one user's packets in one TTI
        offered_bits = np.fromiter(map(sum, arrivals), np.int64)
        counts[:, :, counting.OFFERED_BITS] = offered_bits.reshape(len(batch), len(self._users))
        has_packets = (~self._full_buffer).tolist()
        self.packets_offered += sum(compress(map(len, arrivals), cycle(has_packets)))
        first_tti_counts = counts[0]  # any TTI would do: packets and their delays are reported by user only
        done = np.concatenate(batch["packets_done"])
        counting.count_packets(done, self._full_buffer, first_tti_counts, self.packets_by_delay)
        self.packet_book.add(batch, done, self._users)

    def _fill_rows(self, rows: NDArray[np.void], sums: Floats, events: Ints) -> None:
        total = dict(zip(USER_COUNTS, sums.T, strict=True))
        for column in rows.dtype.names or ():
            if (count := _COUNT_OF_COLUMN.get(column, column)) in total:
                rows[column] = total[count]
        with np.errstate(invalid="ignore"):
            rows["csi_age_s"] = total["csi_age_s"] / total["csi_ttis"]
            rows["margin_db"] = total["margin_db"] / total["present_ttis"]
        rows["tti"] = self._batch["tti"]
        rows["shed_bits"] = total["shed_bits"].round()
        rows["fronthaul_bytes"] = events[:, EVENTS.index("uplink_bytes")] + events[:, EVENTS.index("downlink_bytes")]
        rows["rrhs_up"] = self._batch.stacked("request.rrh_up").sum(axis=1)
