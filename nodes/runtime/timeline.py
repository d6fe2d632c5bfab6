"""The delays that follow from a scenario's fronthaul: when the BBU decides, and how long it waits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from nodes.runtime.clock import to_ns
from protocols.cqi import CqiLayout
from protocols.csi import CsiLayout
from protocols.feedback import row_bytes
from protocols.fronthaul import HEAD, grant_type
from protocols.request import Cell
from scenarios.errors import InputError
from scenarios.schema import MAX_DELAY_TTIS, CsiSettings, Scenario
from scenarios.values import one_each

PRECODING_ALLOCATORS = ("coherent", "mu-mimo", "mu-mimo-noma")
_GRANTS_A_SUBCARRIER = 2  # from one RRH: a NOMA pair
_OLDEST_BLOCK_TTIS = 2**15 - 1  # a grant holds a block's age in 16 bits


@dataclass(frozen=True, slots=True)
class LinkQuality:
    """A first-in, first-out link: a queue, a transmitter, then a delay with uniform jitter, and loss."""

    latency_ns: int
    jitter_ns: int
    loss: float
    capacity_bps: float  # infinite for no limit
    queue_ns: int

    def sending_ns(self, size_bytes: int) -> int:
        """The time that a message holds the transmitter."""
        return round(8e9 * size_bytes / self.capacity_bps)

    def longest_ns(self, size_bytes: int) -> int:
        """The longest that a message takes if it finds the queue empty."""
        return self.sending_ns(size_bytes) + self.latency_ns + self.jitter_ns


@dataclass(frozen=True, slots=True)
class Timeline:
    """When things happen.

    Attributes:
        links: The quality of each RRH's link.
        lead_ns: The BBU decides a TTI this long before it starts.
        ack_ttis: A UE's feedback on a TTI leaves with its reports of this many TTIs later.
        feedback_ttis: When it decides TTI n, all feedback on TTI n - feedback_ttis has come or is lost.
        harq_ttis: The oldest that a block may be when it is sent again; 0 without HARQ.
        attach_ttis: Users who are there at the start report for this long before it, so that the BBU knows them.
        csi_is_always_fresh: Every report is exact, and is used in the TTI that it was measured in.
    """

    links: tuple[LinkQuality, ...]
    tti_ns: int
    lead_ns: int
    ack_ttis: int
    feedback_ttis: int
    harq_ttis: int
    attach_ttis: int
    csi_is_always_fresh: bool

    @classmethod
    def of(cls, scenario: Scenario, cell: Cell) -> Self:
        """Raises InputError if the fronthaul's settings do not fit the cell."""
        fronthaul = scenario.fronthaul
        tti_ns = to_ns(cell.tti_s)
        links = _link_qualities(scenario, cell.rrhs)
        report_bytes = csi_layout_of(scenario, cell).report_bytes
        lead_ns = least_lead_ns(links, cell, _GRANTS_A_SUBCARRIER)
        expects_precoders = cell.antennas > 1 or scenario.allocator.name in PRECODING_ALLOCATORS
        if fronthaul.capacity_bps is not None and (fronthaul.split or expects_precoders):
            # The size of payload and precoders is the scheduler's choice. A line that keeps up needs at most a TTI.
            lead_ns = max(lead_ns, *(link.longest_ns(0) + tti_ns for link in links))
        if fronthaul.lead_s is not None:
            lead_ns = to_ns(fronthaul.lead_s)
        elif lead_ns > 2 * MAX_DELAY_TTIS * tti_ns:
            raise InputError(
                f"fronthaul.capacity_bps is {fronthaul.capacity_bps}, so one allocation takes {lead_ns / 1e9:.3g} s "
                "to send; it is in bit/s, such as 100e6"
            )
        all_reports_bytes = cell.users * (report_bytes + row_bytes(cell)) + HEAD.size
        uplink_ns = max(_uplink_ns(link, all_reports_bytes, tti_ns) for link in links)
        round_trip_ttis = math.ceil(Fraction(uplink_ns + lead_ns, tti_ns))
        ack_ttis = scenario.nr.ack_delay_slots if cell.nr else 1
        feedback_ttis = ack_ttis + round_trip_ttis
        # Each attempt may have to wait its turn as long again as its feedback took.
        harq_ttis = min(2 * cell.nr.max_attempts * (feedback_ttis + 2), _OLDEST_BLOCK_TTIS) if cell.nr else 0
        is_instant = round_trip_ttis == 0 and not any(link.loss for link in links)
        return cls(
            links=links,
            tti_ns=tti_ns,
            lead_ns=lead_ns,
            ack_ttis=ack_ttis,
            feedback_ttis=feedback_ttis,
            harq_ttis=harq_ttis,
            attach_ttis=round_trip_ttis,
            csi_is_always_fresh=is_instant and _is_exact(scenario.csi),
        )

    def max_wait_ttis(self, budget_s: float) -> int:
        """Bits that have waited longer could no longer arrive within this delay budget."""
        return max((to_ns(budget_s) - self.lead_ns) // self.tti_ns - 1, 0)

    def can_meet(self, budget_s: float) -> bool:
        """False if this delay budget is set, and shorter than even a packet's first TTI takes."""
        budget_ns = to_ns(budget_s)
        return budget_ns == 0 or budget_ns >= self.lead_ns + self.tti_ns


def least_lead_ns(links: Sequence[LinkQuality], cell: Cell, grants_a_subcarrier: int) -> int:
    """The time that the slowest link needs for one RRH's share, if that has so many grants on every subcarrier."""
    share_bytes = cell.subcarriers * grants_a_subcarrier * grant_type(cell).itemsize + HEAD.size
    return max(link.longest_ns(share_bytes) for link in links)


def _uplink_ns(link: LinkQuality, size_bytes: int, tti_ns: int) -> int:
    """The longest that a TTI's reports take. A line that cannot send them within a TTI has a full queue."""
    is_congested = link.sending_ns(size_bytes) > tti_ns
    return link.longest_ns(size_bytes) + (link.queue_ns if is_congested else 0)


def _is_exact(csi: CsiSettings) -> bool:
    """Whether every UE reports its whole channel in every TTI, without error."""
    is_whole = csi.report == "amplitudes" and csi.subband_subcarriers == 1 and csi.strongest_rrhs is None
    return is_whole and csi.period_ttis == 1 and csi.loss == 0 and csi.bits is None and csi.snr_db is None


def csi_layout_of(scenario: Scenario, cell: Cell) -> CsiLayout | CqiLayout:
    """The layout of the scenario's CSI reports."""
    csi = scenario.csi
    if csi.report == "cqi":
        return CqiLayout(cell.cqi_subbands, cell.rrhs, csi.strongest_rrhs, csi.report_rest, cell.antennas)
    return CsiLayout(
        cell.subcarriers,
        cell.rrhs,
        csi.subband_subcarriers,
        csi.strongest_rrhs,
        csi.bits,
        csi.report_rest,
        cell.antennas,
        is_sounded=csi.report == "pilots",
    )


def _link_qualities(scenario: Scenario, rrhs: int) -> tuple[LinkQuality, ...]:
    fronthaul = scenario.fronthaul
    for index, outage in enumerate(fronthaul.outages):
        place = f"fronthaul.outages[{index}]"
        if outage.rrh >= rrhs:
            raise InputError(f"{place}.rrh is {outage.rrh}; the cell's RRHs are 0 to {rrhs - 1}")
        if outage.end_s is not None and outage.end_s <= outage.start_s:
            raise InputError(f"{place}.end_s is {outage.end_s:g}; it must be after start_s, {outage.start_s:g}")
    capacity_bps = math.inf if fronthaul.capacity_bps is None else fronthaul.capacity_bps
    by_rrh = zip(
        one_each(fronthaul.latency_s, rrhs, "fronthaul.latency_s", "RRH"),
        one_each(fronthaul.jitter_s, rrhs, "fronthaul.jitter_s", "RRH"),
        one_each(fronthaul.loss, rrhs, "fronthaul.loss", "RRH"),
        one_each(capacity_bps, rrhs, "fronthaul.capacity_bps", "RRH"),
        strict=True,
    )
    return tuple(
        LinkQuality(to_ns(latency_s), to_ns(jitter_s), loss, capacity, to_ns(fronthaul.queue_s))
        for latency_s, jitter_s, loss, capacity in by_rrh
    )
