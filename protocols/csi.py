"""The bytes of a CSI report: complex amplitudes, thinned to sub-bands and RRHs, and quantised."""

from typing import NamedTuple

from protocols.arrays import Amplitudes, Bytes, Floats, Ints

HEAD_BYTES = 12


class Csi(NamedTuple):
    """Several users' reports, decoded.

    Attributes:
        users: [report] Who sent it.
        amplitudes: [report, subcarrier, link] Of the RRHs that it reports.
        rrhs: [report, link] Which those are, in rising order.
        errors: [3, report] Over a link's mean gain: the variance of the estimation and quantisation noise, and the mean
            square error of one value for a whole sub-band. Last, the mean gains of all other RRHs together, or NaN.
        cqi: The wideband CQIs, the sub-band CQIs and their reference powers, if it was rebuilt from those.
    """

    users: Ints
    amplitudes: Amplitudes
    rrhs: Ints
    errors: Floats
    cqi: tuple[Bytes, Bytes, Floats] | None = None


class CsiLayout:
    """The layout of a report, which the UEs and the BBU are both set up with. It holds `links` RRHs.

    In this order, little-endian: the user (uint32); its two errors (float32); for each sub-band and link, I and Q as
    float32, or with `bits` each link's step (float32) and then the packed codes; and if some RRHs are left out, which
    are reported (uint8) and with `has_rest` the gain of the others (float32).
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
        self.links = links = min(strongest_rrhs or rrhs, rrhs)
        self.subbands = -(-subcarriers // subband_subcarriers)
        parts = 2 * self.subbands * links
        self.values_end = HEAD_BYTES + (4 * parts if bits is None else 4 * links + -(-bits * parts // 8))
        self.report_bytes = self.values_end + (links + 4 * has_rest if links < rrhs else 0)
        self.air_bits = 8 * (self.report_bytes - 4)  # the user's number is not sent over the air
