"""With CQI and several antennas: the part of a link's gain that lies off the reported beam.

The estimate lies along that beam, so the rest is an error, and other users' beams leak through it. The RSRP is the gain
of one antenna from all directions. So, on one antenna,

    mean square error = RSRP * mean of (1 - gain of the estimate / RSRP)

One report says little of that share, as the RSRP lags behind the fading. The mean is over many.
"""

import numpy as np

from nodes.fronthaul.reports.cqi import REFERENCE_SNR_DB
from nodes.runtime.compiled import compiled
from protocols.arrays import Amplitudes, Floats, Ints
from protocols.cqi import Cqi
from protocols.csi import Csi
from protocols.request import Cell

_MEMORY_REPORTS = 100


class OffBeamErrors:
    """Learns each link's share from its reports."""

    def __init__(self, cell: Cell) -> None:
        self._signal_w = 10 ** (REFERENCE_SNR_DB / 10) * cell.noise_w / cell.antennas  # a CQI's power times the RSRP
        self._shares = np.zeros((cell.users, cell.rrhs))
        self._reports = np.zeros((cell.users, cell.rrhs), np.int64)

    def learn(self, csi: Csi, cqi: Cqi) -> Floats:
        """Take in these reports, and return their errors [report, link]."""
        return _learn(csi.users, csi.rrhs, csi.amplitudes, cqi.power_w, self._signal_w, self._shares, self._reports)

    def forget(self, user: int) -> None:
        """A user has left."""
        self._reports[user] = 0


@compiled
def _learn(
    users: Ints, rrhs: Ints, amplitudes: Amplitudes, power_w: Floats, signal_w: float, shares: Floats, reports: Ints
) -> Floats:
    _, subcarriers, columns = amplitudes.shape
    antennas = columns // rrhs.shape[1]
    errors = np.zeros(rrhs.shape)
    for report, user in enumerate(users):
        for link, rrh in enumerate(rrhs[report]):
            if power_w[report, link] == 0:  # there is no path
                continue
            rsrp = signal_w / power_w[report, link]
            gain = 0.0
            for n in range(subcarriers):
                amplitude = amplitudes[report, n, link * antennas]  # all antennas have the same magnitude
                gain += (np.float64(amplitude.real) ** 2 + np.float64(amplitude.imag) ** 2) / subcarriers
            reports[user, rrh] = min(reports[user, rrh] + 1, _MEMORY_REPORTS)
            shares[user, rrh] += (1 - gain / rsrp - shares[user, rrh]) / reports[user, rrh]
            errors[report, link] = rsrp * max(shares[user, rrh], 0.0)
    return errors
