"""What the UEs measure of the pilots, for their CSI reports."""

from collections.abc import Sequence

import numpy as np

from nodes.air import Air
from nodes.fronthaul.reports.measurement import Measurement
from nodes.runtime.compiled import compiled
from nodes.ue.estimation import EstimationNoise
from protocols.arrays import Amplitudes, Flags, Floats, Ints
from protocols.request import Cell
from scenarios.schema import Scenario


class ChannelMeter:
    """Each UE estimates its `links` strongest RRHs, with the noise of `csi.snr_db`."""

    def __init__(self, cell: Cell, scenario: Scenario, links: int, user_streams: Sequence[int]) -> None:
        snr_db = scenario.csi.snr_db
        self._noise = 0.0 if snr_db is None else 10 ** (-snr_db / 10)
        self._estimation = EstimationNoise(scenario.run.seed, user_streams)
        self._links = links
        self._leaves_rrhs_out = links < cell.rrhs
        self._users = np.arange(cell.users)
        self._every_rrh = np.tile(np.arange(cell.rrhs), (cell.users, 1))
        self._no_rest = np.zeros(cell.users)

    def measure(self, air: Air, due: Ints | slice, all_rsrp: Floats, is_online: Flags) -> Measurement:
        """For the users that `due` selects. They rank the RRHs that are online by `all_rsrp[user, rrh]`."""
        users = self._users[due]
        mean_gains = air.mean_gains[due]
        rsrp = all_rsrp[due]
        if self._leaves_rrhs_out:
            ranking = np.argsort(-rsrp * is_online, axis=1, kind="stable")
            rrhs = np.sort(ranking[:, : self._links], axis=1)
            amplitudes = _gather(air.amplitudes, users, rrhs)
            total_gain = mean_gains.sum(axis=1)
            reports = np.arange(len(users))[:, None]
            mean_gains = mean_gains[reports, rrhs]
            rsrp = rsrp[reports, rrhs]
            rest_gain = np.maximum(total_gain - mean_gains.sum(axis=1), 0)
        else:
            rrhs = self._every_rrh[due]
            amplitudes = air.amplitudes[due]
            rest_gain = self._no_rest
        if self._noise:
            amplitudes = self._estimation.add(users, amplitudes, mean_gains, self._noise)
        return Measurement(users, amplitudes, rrhs, rsrp, rest_gain, self._noise)


@compiled
def _gather(amplitudes: Amplitudes, users: Ints, rrhs: Ints) -> Amplitudes:
    """[report, subcarrier, link] The amplitudes of each user's `rrhs[report, link]`."""
    reports, links = rrhs.shape
    subcarriers = amplitudes.shape[1]
    kept = np.empty((reports, subcarriers, links), np.complex64)
    for report in range(reports):
        own = amplitudes[users[report]]
        for link in range(links):
            rrh = np.uint64(rrhs[report, link])  # an unsigned index needs no check for a negative one
            for n in range(subcarriers):
                kept[report, n, link] = own[n, rrh]
    return kept
