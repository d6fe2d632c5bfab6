"""Uplink sounding in TDD: the RRHs estimate the channel from the users' pilots, and take it for the downlink's.

There are tau orthogonal pilots, each tau symbols long and sent with the power p on each subcarrier. On one antenna,
with P the users who send user k's pilot in this TTI and beta their mean gains,

    z = sum over P of h + n / sqrt(p tau)                 (least squares)
    estimate = c z,  c = beta[k] / (sum over P of beta + noise / (p tau))     (MMSE)
    mean square error = beta[k] (1 - c)

after Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO" (2021), with no use of the
correlation between antennas.
"""

from collections.abc import Sequence

import numpy as np

from nodes.air import Air
from nodes.fronthaul.reports.measurement import Measurement
from nodes.ue.attachment import Attachment
from nodes.ue.estimation import EstimationNoise
from nodes.ue.links import Links, choose_links
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints
from protocols.request import Cell
from scenarios.schema import Scenario

_LEAST_SNR = 1e-6


class PilotSounder:
    """A `Meter` whose noise follows the path loss, and in which users who share a pilot contaminate each other."""

    def __init__(self, cell: Cell, scenario: Scenario, links: int, user_streams: Sequence[int]) -> None:
        self._cell = cell
        self._links = links
        self._pilots = scenario.csi.pilots or cell.users
        pilot_energy_w = self._pilots * scenario.csi.pilot_power_w / cell.subcarriers
        self._noise_gain = cell.noise_w / pilot_energy_w
        self._noise = EstimationNoise(scenario.run.seed, user_streams)
        self._turns = np.array(user_streams) % scenario.csi.period_ttis
        self._pilot_of = np.full(cell.users, NOBODY)

    def measure(self, air: Air, due: Ints | slice, attachment: Attachment, is_online: Flags) -> Measurement:
        """For the users that `due` selects. Those who are not attached send no pilot."""
        cell = self._cell
        self._assign_pilots(attachment)
        users = np.arange(cell.users)[due]
        pilots = np.where(self._pilot_of[users] == NOBODY, self._pilots + users, self._pilot_of[users])
        _, first_on_pilot, pilot_of = np.unique(pilots, return_index=True, return_inverse=True)
        rsrp = attachment.rsrp[users]

        heard = air.pilots[users[first_on_pilot]]
        pilot_gains = rsrp[first_on_pilot] + self._noise_gain
        for report in np.setdiff1d(np.arange(len(users)), first_on_pilot).tolist():
            heard[pilot_of[report]] += air.pilots[users[report]]
            pilot_gains[pilot_of[report]] += rsrp[report]
        ones = np.ones((len(heard), cell.all_antennas))
        heard = self._noise.add(users[first_on_pilot], heard, ones, self._noise_gain)

        links = choose_links(
            heard[pilot_of], np.arange(len(users)), rsrp, air.mean_gains[users], is_online, self._links
        )
        heard_gains = np.take_along_axis(pilot_gains[pilot_of], links.rrhs, axis=1)
        return self._estimate(users, links, heard_gains)

    def _estimate(self, users: Ints, links: Links, heard_gains: Floats) -> Measurement:
        """The report's `noise` is that of its strongest link, and `link_errors` hold the rest of each link's error."""
        scale = links.rsrp / heard_gains
        amplitudes = links.amplitudes * scale.repeat(self._cell.antennas, axis=1)[:, None].astype(np.float32)
        signal_gains = heard_gains - self._noise_gain
        strongest_gain = np.take_along_axis(signal_gains, links.rsrp.argmax(axis=1)[:, None], axis=1)
        noise_shares = self._noise_gain / (strongest_gain + self._noise_gain)
        noise = self._noise_gain / np.maximum(strongest_gain[:, 0], _LEAST_SNR * self._noise_gain)
        errors = links.rsrp * np.maximum(1 - scale - noise_shares * scale, 0)
        return Measurement(users, amplitudes, links.rrhs, links.rsrp, links.rest_gain, noise, errors)

    def _assign_pilots(self, attachment: Attachment) -> None:
        """A user who attaches takes the pilot that its RRH hears least in its turn, and keeps it until it leaves."""
        is_attached = attachment.serving_rrh != NOBODY
        self._pilot_of[~is_attached] = NOBODY
        for user in np.flatnonzero(is_attached & (self._pilot_of == NOBODY)).tolist():
            others = np.flatnonzero(self._pilot_of != NOBODY)
            is_in_its_turn = self._turns[others] == self._turns[user]
            gains = np.where(is_in_its_turn, attachment.rsrp[others, attachment.serving_rrh[user]], 0)
            heard_gains = np.bincount(self._pilot_of[others], gains, self._pilots)
            holders = np.bincount(self._pilot_of[others], minlength=self._pilots)
            self._pilot_of[user] = np.lexsort((holders, heard_gains))[0]
