"""How the channel is measured for the CSI reports: by the UEs from downlink pilots, or by uplink sounding."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from nodes.air import Air
from nodes.fronthaul.reports.measurement import Measurement
from nodes.ue.attachment import Attachment
from nodes.ue.estimation import EstimationNoise
from nodes.ue.links import Links, choose_links
from nodes.ue.sounding import PilotSounder
from protocols.arrays import Flags, Ints
from protocols.csi import NO_ERRORS
from protocols.request import Cell
from scenarios.schema import Scenario


class Meter(Protocol):
    """Measures for all users at once."""

    def measure(self, air: Air, due: Ints | slice, attachment: Attachment, is_online: Flags) -> Measurement:
        """For the users that `due` selects."""


def meter_for(cell: Cell, scenario: Scenario, links: int, user_streams: Sequence[int]) -> Meter:
    """By `csi.report`. A report holds `links` RRHs."""
    kind = PilotSounder if scenario.csi.report == "pilots" else ChannelMeter
    return kind(cell, scenario, links, user_streams)


class ChannelMeter:
    """Each UE estimates its strongest RRHs, with the noise of `csi.snr_db`."""

    def __init__(self, cell: Cell, scenario: Scenario, links: int, user_streams: Sequence[int]) -> None:
        snr_db = scenario.csi.snr_db
        self._cell = cell
        self._links = links
        self._noise = 0.0 if snr_db is None else 10 ** (-snr_db / 10)
        self._estimation = EstimationNoise(scenario.run.seed, user_streams)
        self._users = np.arange(cell.users)
        self._every_rrh = np.tile(np.arange(cell.rrhs), (cell.users, 1))
        self._noise_of_each = np.full(cell.users, self._noise)
        self._no_rest = np.zeros(cell.users)

    def measure(self, air: Air, due: Ints | slice, attachment: Attachment, is_online: Flags) -> Measurement:
        users = self._users[due]
        rsrp = attachment.rsrp[due]
        if self._links < self._cell.rrhs:
            links = choose_links(air.pilots, users, rsrp, air.mean_gains[due], is_online, self._links)
        else:
            links = Links(self._every_rrh[due], air.pilots[due], rsrp, air.mean_gains[due], self._no_rest)
        amplitudes = links.amplitudes
        if self._noise:
            mean_gains = links.mean_gains
            if self._cell.antennas > 1:
                mean_gains = mean_gains.repeat(self._cell.antennas, axis=1)
            amplitudes = self._estimation.add(users, amplitudes, mean_gains, self._noise)
        return Measurement(users, amplitudes, links.rrhs, links.rsrp, links.rest_gain, self._noise_of_each, NO_ERRORS)
