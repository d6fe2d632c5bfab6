"""The bytes of a CQI report. Each RRH that the user reports is called a link.

In this order:

- the user (two bytes, little-endian), and the total RSRP of the RRHs that are not reported (one byte);
- one byte per link for its RRH, then one per link for its RSRP, then one per link for its wideband CQI;
- the CQI offsets [sub-band, link], two bits each, lowest bits first;
- with several antennas, one byte per link for its beam.
"""

import math
from typing import NamedTuple

from protocols.arrays import Bytes, Floats

USER_LOW_BYTE, USER_HIGH_BYTE, REST_BYTE = range(3)
HEAD_BYTES = 3
RSRP_BITS = 8
WIDEBAND_BITS = 4
OFFSET_BITS = 2
BEAMS_PER_ANTENNA = 4


class Cqi(NamedTuple):
    """The CQIs of several users.

    Attributes:
        wideband: [user, rrh] As `Request.wideband_cqi`.
        subband: [user, sub-band, rrh] As `Request.subband_cqi`.
        power_w: [user, rrh] As `Request.cqi_power_w`.
        beam: [user, rrh] As `Request.beam_index`.
    """

    wideband: Bytes
    subband: Bytes
    power_w: Floats
    beam: Bytes


class CqiLayout:
    """The size of a report of `links` RRHs: `air_bits` over the air, and `report_bytes` on the fronthaul."""

    def __init__(self, subbands: int, rrhs: int, strongest_rrhs: int | None, has_rest: bool, antennas: int = 1) -> None:
        self.links = min(strongest_rrhs or rrhs, rrhs)
        self.has_rest = has_rest and self.links < rrhs
        self.report_bytes = HEAD_BYTES + 3 * self.links + math.ceil(self.links * subbands * OFFSET_BITS / 8)
        name_bits = (rrhs - 1).bit_length() if self.links < rrhs else 0
        link_bits = name_bits + RSRP_BITS + WIDEBAND_BITS + OFFSET_BITS * subbands
        if antennas > 1:
            self.report_bytes += self.links
            link_bits += (BEAMS_PER_ANTENNA * antennas - 1).bit_length()
        self.air_bits = self.links * link_bits + (RSRP_BITS if self.has_rest else 0)
