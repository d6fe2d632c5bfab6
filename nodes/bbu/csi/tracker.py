"""What the BBU believes about the channel, from reports alone.

It keeps each user's last few reports. Their Doppler shift gives both the Wiener predictor and the error to expect, with
or without prediction.
"""

import numpy as np

from nodes.bbu.csi.belief import Belief, fill_belief
from nodes.bbu.csi.doppler import candidate_curves
from nodes.bbu.csi.history import SLOTS, empty_history, store_reports
from nodes.bbu.csi.prediction import NEVER
from nodes.bbu.csi.statistics import empty_statistics, learn_statistics
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints
from protocols.csi import Csi
from protocols.request import Cell
from scenarios.schema import CsiSettings


class CsiTracker:
    """Keeps the newest reports, of `links` RRHs each. `always_fresh` says that none will ever be old or noisy.

    Reports from before `first_tti` are those of attaching. They hold the channel of `first_tti`.

    Attributes:
        serving_rrh: [user] The RRH that its newest report came through, or -1.
        states_channel: Whether a belief holds the complex estimate too.
        keeps_mean_gains: Whether a link's mean gain is taken over several reports, or over the newest alone.
    """

    def __init__(self, cell: Cell, settings: CsiSettings, links: int, always_fresh: bool, first_tti: int) -> None:
        self._cell = cell
        self._always_fresh = always_fresh
        self._first_tti = first_tti
        self._period_ttis = settings.period_ttis
        self._predicts = settings.predict and settings.report != "cqi"
        self.history = empty_history(cell, links, slots=1 if always_fresh else SLOTS)
        self._statistics = empty_statistics(cell)
        self._history_fields = tuple(self.history)
        self._statistics_fields = tuple(self._statistics)
        self._no_channel = np.zeros((0, 0, 0), np.complex64)
        self.states_channel = cell.antennas > 1 or settings.report == "pilots"
        self.keeps_mean_gains = True
        self.serving_rrh = np.full(cell.users, NOBODY)

    def store(self, tti: int, csi: Csi, counts: Ints) -> Flags:
        """Take in a TTI's reports, `counts[rrh]` from each RRH.

        Returns which were kept; the rest had been overtaken.
        """
        history = self._history_fields
        is_kept = np.empty(len(csi.users), np.bool_)
        store_reports(tti, self._first_tti, tuple(csi), counts, history, self.serving_rrh, is_kept)
        if not self.keeps_mean_gains:
            self._statistics.reports[:] = 0
        if not self._always_fresh:
            tti_s = self._cell.tti_s
            statistics = self._statistics_fields
            learn_statistics(csi.users, is_kept, self._period_ttis, tti_s, history, statistics, candidate_curves())
        return is_kept

    def forget(self, user: int) -> None:
        """A user has left."""
        self.serving_rrh[user] = NOBODY
        self.history.measured_tti[user] = NEVER
        self.history.reports[user] = 0
        self.history.link_errors[user] = 0
        self.history.users["turn_rad"][user] = 0
        self.history.users["rest_gain"][user] = 0
        for learned in self._statistics:
            learned[user] = 0

    def believe(self, tti: int, margin_db: Floats) -> Belief:
        """The channel to expect in a TTI, with each user's gains lowered by its margin."""
        cell = self._cell
        channel = self._no_channel
        if self.states_channel:
            channel = np.empty((cell.users, cell.subcarriers, cell.all_antennas), np.complex64)
        belief = Belief(
            gains=np.empty((cell.users, cell.subcarriers, cell.rrhs)),
            gain_error=np.zeros((cell.users, cell.rrhs)),
            age_s=np.empty(cell.users),
            margin_db=margin_db,
            channel=channel,
        )
        mean_gains = self._statistics.mean_gains
        fill_belief(tti, cell.tti_s, self._predicts, self._history_fields, mean_gains, tuple(belief))
        return belief
