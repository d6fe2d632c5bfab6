"""The newest CQIs of every user, as schedulers are shown them."""

from typing import Any

import numpy as np

from nodes.runtime.compiled import compiled_phase
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.csi import Csi
from protocols.request import Cell

_Cqi = tuple[Bytes, Bytes, Floats]


class CqiReports:
    """0 stands for an RRH that is not reported."""

    def __init__(self, cell: Cell) -> None:
        self._wideband = np.zeros((cell.users, cell.rrhs), np.uint8)
        self._subband = np.zeros((cell.users, cell.cqi_subbands, cell.rrhs), np.uint8)
        self._power_w = np.zeros((cell.users, cell.rrhs))

    def store(self, csi: Csi, is_kept: Flags) -> None:
        """Take in the reports that were not overtaken."""
        assert csi.cqi is not None
        _store(csi.users, csi.rrhs, is_kept, csi.cqi, (self._wideband, self._subband, self._power_w))

    def forget(self, user: int) -> None:
        """A user has left."""
        self._wideband[user] = self._subband[user] = self._power_w[user] = 0

    def request_fields(self) -> dict[str, Any]:
        """Copies, by their names in a `Request`."""
        return {
            "wideband_cqi": self._wideband.copy(),
            "subband_cqi": self._subband.copy(),
            "cqi_power_w": self._power_w.copy(),
        }


@compiled_phase
def _store(users: Ints, rrhs: Ints, is_kept: Flags, new: _Cqi, held: _Cqi) -> None:
    wideband, subband, power_w = held
    for report in range(len(users)):
        user = users[report]
        link = 0
        for rrh in range(wideband.shape[1] if is_kept[report] else 0):
            is_reported = link < rrhs.shape[1] and rrhs[report, link] == rrh
            wideband[user, rrh] = new[0][report, link] if is_reported else 0
            power_w[user, rrh] = new[2][report, link] if is_reported else 0.0
            for band in range(subband.shape[1]):
                subband[user, band, rrh] = new[1][report, band, link] if is_reported else 0
            link += is_reported
