"""The bytes of a CSI report: complex amplitudes, thinned to sub-bands and RRHs, and quantised."""

import math
from typing import NamedTuple

import numpy as np

from protocols.arrays import Amplitudes, Floats, Ints

# A report starts with three words of four bytes.
USER_WORD, NOISE_WORD, RIPPLE_WORD = range(3)
HEAD_WORDS = 3
HEAD_BYTES = 4 * HEAD_WORDS
NO_ERRORS: Floats = np.zeros((0, 0))  # the `link_errors` of reports that have none


class Csi(NamedTuple):
    """Several users' reports, decoded. A user's *links* are the RRHs that it reports.

    Attributes:
        users: [report] The user who sent it.
        amplitudes: [report, subcarrier, link * antenna] The complex channel.
        rrhs: [report, link] The RRH of each link, in rising order.
        noise: [report] The variance of the estimation and quantisation noise, divided by a link's mean gain.
        ripple: [report] The mean square error of reporting one value per sub-band, divided by a link's mean gain.
        rest_gain: [report] The sum of the mean gains of all other RRHs; NaN if that is not reported.
        link_errors: [report, link] A link's mean square error beyond `noise`. Empty unless CSI comes from pilots.
    """

    users: Ints
    amplitudes: Amplitudes
    rrhs: Ints
    noise: Floats
    ripple: Floats
    rest_gain: Floats
    link_errors: Floats


class CsiLayout:
    """The layout of a report, which the UEs and the BBU are both set up with. It holds `links` RRHs.

    In this order, little-endian:

    - the user (uint32), and its noise and ripple (float32);
    - for each sub-band, link and antenna, I and Q as float32; or with `bits`, each antenna's step and the packed codes;
    - if the report `is_sounded` from uplink pilots, each link's error (float32);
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
        antennas: int = 1,
        is_sounded: bool = False,
    ) -> None:
        self.subcarriers = subcarriers
        self.rrhs = rrhs
        self.subband_subcarriers = subband_subcarriers
        self.bits = bits
        self.links = min(strongest_rrhs or rrhs, rrhs)
        self.subbands = math.ceil(subcarriers / subband_subcarriers)
        self.columns = self.links * antennas
        parts = 2 * self.subbands * self.columns
        self.errors_start = HEAD_BYTES + (4 * parts if bits is None else 4 * self.columns + math.ceil(bits * parts / 8))
        self.tail_start = self.errors_start + (4 * self.links if is_sounded else 0)
        self.report_bytes = self.tail_start
        if self.links < rrhs:
            self.report_bytes += self.links + (4 if has_rest else 0)
        self.air_bits = 0 if is_sounded else 8 * (self.report_bytes - 4)  # the user's number is not sent over the air
