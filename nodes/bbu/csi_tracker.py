"""What the BBU believes about the channel, from reports alone.

It keeps each user's last few reports. Their Doppler shift gives both the Wiener predictor and the error to expect, with
or without prediction.
"""

from typing import NamedTuple

import numpy as np

from nodes.bbu.belief import fill_belief
from nodes.bbu.csi_history import USER, store_reports
from nodes.bbu.csi_statistics import learn_statistics
from nodes.bbu.doppler import LAGS, candidate_curves
from nodes.bbu.prediction import NEVER
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints
from protocols.csi import Csi
from protocols.request import Cell
from scenarios.schema import CsiSettings


class Belief(NamedTuple):
    """The fields of a `Request` that come from CSI."""

    gains: Floats
    gain_error: Floats
    age_s: Floats


class CsiTracker:
    """Keeps the newest reports. `always_fresh` says that none will ever be old or noisy.

    Reports from before `first_tti` are those of attaching. They hold the channel of `first_tti`.

    Attributes:
        serving_rrh: [user] The RRH that its newest report came through, or -1.
    """

    def __init__(self, cell: Cell, settings: CsiSettings, links: int, always_fresh: bool, first_tti: int) -> None:
        self._cell = cell
        self._always_fresh = always_fresh
        self._first_tti = first_tti
        self._period_ttis = settings.period_ttis
        self._predicts = settings.predict and settings.report != "cqi"
        depth = 1 if always_fresh else LAGS + 1
        self._history = np.zeros((cell.users, depth, 2 * cell.subcarriers * links), np.float32)
        self._measured_tti = np.full((cell.users, depth), NEVER, np.int64)
        self._users = np.zeros(cell.users, USER)
        self._users["weights"][:, 0] = 1
        self._ring = (self._history, self._measured_tti, np.tile(np.arange(links), (cell.users, 1)), self._users)
        self._mean_gains = np.zeros((cell.users, cell.rrhs))
        self._reports = np.zeros((cell.users, cell.rrhs))
        self._lags = np.zeros((cell.users, LAGS + 1, 4))
        self.serving_rrh = np.full(cell.users, NOBODY)

    def store(self, tti: int, csi: Csi, counts: Ints) -> Flags:
        """Take in a TTI's reports, `counts[rrh]` from each RRH.

        Returns which were kept; the rest had been overtaken.
        """
        is_kept = np.empty(len(csi.users), np.bool_)
        store_reports(tti, self._first_tti, csi[:4], counts, self._ring, self.serving_rrh, is_kept)
        if not self._always_fresh:
            learned = (self._mean_gains, self._reports, self._lags)
            learn_statistics(
                csi.users, is_kept, self._period_ttis, self._cell.tti_s, self._ring, learned, candidate_curves()
            )
        return is_kept

    def forget(self, user: int) -> None:
        """A user has left."""
        self._measured_tti[user] = NEVER
        self.serving_rrh[user] = NOBODY
        for learned in (
            self._history,
            self._mean_gains,
            self._reports,
            self._lags,
            self._users["turn_rad"],
            self._users["rest_gain"],
        ):
            learned[user] = 0

    def believe(self, tti: int, margin_db: Floats) -> Belief:
        """The channel to expect in a TTI, with each user's gains lowered by its margin."""
        cell = self._cell
        out = (
            np.empty((cell.users, cell.subcarriers, cell.rrhs)),
            np.zeros((cell.users, cell.rrhs)),
            np.empty(cell.users),
        )
        fill_belief(tti, cell.tti_s, self._predicts, self._ring, self._mean_gains, margin_db, out)
        return Belief(*out)
