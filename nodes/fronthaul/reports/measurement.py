"""What UEs have measured, and what turns that into reports."""

from typing import NamedTuple, Protocol

from protocols.arrays import Amplitudes, Bytes, Floats, Ints


class Measurement(NamedTuple):
    """Of the users whose reports are due. A user's *links* are the RRHs that it reports.

    Attributes:
        users: [report]
        amplitudes: [report, subcarrier, link * antenna] The estimate.
        rrhs: [report, link] In rising order.
        rsrp: [report, link] The link's gain, averaged over the band and over time.
        rest_gain: [report] The sum of the mean gains of all other RRHs.
        noise: [report] The variance of the estimate, divided by the link's mean gain.
        link_errors: As in `Csi`.
    """

    users: Ints
    amplitudes: Amplitudes
    rrhs: Ints
    rsrp: Floats
    rest_gain: Floats
    noise: Floats
    link_errors: Floats


class ReportWriter(Protocol):
    """The UEs' side of one kind of CSI report. A report holds `links` RRHs, in `report_bytes`."""

    links: int
    report_bytes: int

    def encode(self, measured: Measurement, reports: Bytes) -> None:
        """Write these users' rows of `reports[user, byte]`."""
