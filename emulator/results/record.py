"""Everything that happened in one TTI."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nodes.air import true_beams
from nodes.runtime.beams import Beams
from nodes.runtime.counters import Counters
from nodes.runtime.synchronisation import SyncErrors
from nodes.ue.reception import Reception
from protocols.allocation import Allocation
from protocols.arrays import Amplitudes, Flags, Floats, Ints
from protocols.nr import Blocks
from protocols.request import Request


@dataclass(slots=True, kw_only=True, eq=False)
class TtiRecord:
    """One TTI of a run or of a trace. Read its arrays, or copy them; do not change them.

    Attributes:
        tti: Its number, from 0.
        amplitudes: [user, subcarrier, antenna] The true channel, as complex amplitudes.
        gains: [user, subcarrier, rrh] The linear power gains of each RRH's first antenna.
        positions_m: [user, xy] From the cell's centre; NaN where unknown or absent.
        present: [user] Whether the user is in the cell.
        packets_bits: For each user, the sizes of the packets that reached the BBU.
        serving_rrh: [user] The RRH that the user reports through, or -1.
        request: What the BBU knew, and asked of the scheduler.
        allocation: What the scheduler answered. On the NR link: what the BBU made of that, with retransmissions.
        on_air: The part of it that the RRHs received in time, and sent.
        blocks: On the NR link, the transport blocks of that; else None.
        reception: What the users decoded of that.
        delivered_bits: [user] Bits that reached the user for the first time.
        dropped_bits: [user, cause] What the BBU gave up on as it decided this TTI: past the delay budget, out
            of retries, or for a user who left.
        packets_done: [packet, (user, TTIs from its arrival to this TTI's end)] The packets that are now whole,
            also those of full buffers. A delay in the summary adds the fronthaul's lead to these TTIs.
        packets_done_bits: [packet] Their sizes. None in a trace older than format 3, as is the next.
        packets_lost: [user] The packets of which the BBU first dropped a part as it decided this TTI.
        tally: Counts of handovers, fronthaul messages and bytes, named as in the summary.
        sync_errors: Each RRH's `phase_rad` at the band's centre and its `delay_s`, by which it turns its data. They are
            not part of `amplitudes`. None without `[sync]` errors.
    """

    tti: int
    amplitudes: Amplitudes
    gains: Floats
    positions_m: Floats
    present: Flags
    packets_bits: Sequence[tuple[int, ...]]
    serving_rrh: Ints
    request: Request
    allocation: Allocation
    on_air: Allocation
    reception: Reception
    delivered_bits: Ints
    dropped_bits: Ints
    packets_done: Ints
    tally: Counters
    blocks: Blocks | None = None
    sync_errors: SyncErrors | None = None
    packets_done_bits: Ints | None = None
    packets_lost: Ints | None = None

    @property
    def offered_bits(self) -> Ints:
        """[user] The packets' bits together."""
        return np.fromiter(map(sum, self.packets_bits), np.int64)


def beams_in(record: TtiRecord) -> Beams:
    """How the layers on the air arrived at the users."""
    return true_beams(record.request.cell, record.amplitudes, record.gains, record.on_air, record.sync_errors)
