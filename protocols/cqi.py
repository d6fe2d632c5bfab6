"""The bytes of a CQI report. For each RRH that it holds: an RSRP, a wideband CQI, and an offset for each sub-band.

After the user (two bytes, lowest first) and the RSRP of the rest come a byte a link for the RRHs, for their RSRPs and
for their wideband CQIs, and then the offsets [sub-band, link], lowest bits first. With several antennas, a byte
for each link's beam comes last.
"""

import math
from typing import NamedTuple

from protocols.arrays import Bytes, Floats

USER_LOW_BYTE, USER_HIGH_BYTE, REST_BYTE = range(3)
HEAD_BYTES = 3
RSRP_BITS = 8
WIDEBAND_BITS = 4
OFFSET_BITS = 2
BEAMS_AN_ANTENNA = 4


class Cqi(NamedTuple):
    """The CQIs of several users, as `Request` explains them.

    Attributes:
        wideband: [user, rrh]
        subband: [user, sub-band, rrh]
        power_w: [user, rrh]
        beam: [user, rrh]
    """

    wideband: Bytes
    subband: Bytes
    power_w: Floats
    beam: Bytes


class CqiLayout:
    """It holds `links` RRHs. `air_bits` is its size over the air, and `report_bytes` on the fronthaul."""

    def __init__(self, subbands: int, rrhs: int, strongest_rrhs: int | None, has_rest: bool, antennas: int = 1) -> None:
        self.links = min(strongest_rrhs or rrhs, rrhs)
        self.has_rest = has_rest and self.links < rrhs
        self.report_bytes = HEAD_BYTES + 3 * self.links + math.ceil(self.links * subbands * OFFSET_BITS / 8)
        name_bits = (rrhs - 1).bit_length() if self.links < rrhs else 0
        link_bits = name_bits + RSRP_BITS + WIDEBAND_BITS + OFFSET_BITS * subbands
        if antennas > 1:
            self.report_bytes += self.links
            link_bits += (BEAMS_AN_ANTENNA * antennas - 1).bit_length()
        self.air_bits = self.links * link_bits + (RSRP_BITS if self.has_rest else 0)
