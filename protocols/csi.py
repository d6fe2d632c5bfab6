"""The bytes of a CSI report: complex amplitudes, thinned to sub-bands and RRHs, and quantised."""

import math
from typing import NamedTuple

from protocols.arrays import Amplitudes, Floats, Ints

# A report starts with three words of four bytes.
USER_WORD, NOISE_WORD, RIPPLE_WORD = range(3)
HEAD_WORDS = 3
HEAD_BYTES = 4 * HEAD_WORDS


class Csi(NamedTuple):
    """Several users' reports, decoded. A user's *links* are the RRHs that it reports.

    Attributes:
        users: [report] Who sent it.
        amplitudes: [report, subcarrier, link]
        rrhs: [report, link] In rising order.
        noise: [report] The variance of the estimation and quantisation noise, divided by a link's mean gain.
        ripple: [report] Likewise, the mean square error of reporting one value for a whole sub-band.
        rest_gain: [report] The sum of the mean gains of all other RRHs; NaN if that is not reported.
    """

    users: Ints
    amplitudes: Amplitudes
    rrhs: Ints
    noise: Floats
    ripple: Floats
    rest_gain: Floats


class CsiLayout:
    """The layout of a report, which the UEs and the BBU are both set up with. It holds `links` RRHs.

    In this order, little-endian:

    - the user (uint32), and its noise and ripple (float32);
    - for each sub-band and link, I and Q as float32; or with `bits`, each link's step (float32) and the packed codes;
    - if some RRHs are left out, which are reported (uint8), and with `has_rest` the gain of the others (float32).
    """

    def __init__(
        self,
        subcarriers: int,
        rrhs: int,
        subband_subcarriers: int,
        strongest_rrhs: int | None,
        bits: int | None,
        has_rest: bool = False,
    ) -> None:
        self.subcarriers = subcarriers
        self.rrhs = rrhs
        self.subband_subcarriers = subband_subcarriers
        self.bits = bits
        self.links = min(strongest_rrhs or rrhs, rrhs)
        self.subbands = math.ceil(subcarriers / subband_subcarriers)
        parts = 2 * self.subbands * self.links
        values_bytes = 4 * parts if bits is None else 4 * self.links + math.ceil(bits * parts / 8)
        self.values_end = HEAD_BYTES + values_bytes
        self.report_bytes = self.values_end
        if self.links < rrhs:
            self.report_bytes += self.links + (4 if has_rest else 0)
        self.air_bits = 8 * (self.report_bytes - 4)  # the user's number is not sent over the air
