"""The BBU's side of each kind of CSI report."""

from typing import Protocol

import numpy as np

from nodes.bbu.csi.off_beam import OffBeamErrors
from nodes.bbu.csi.tracker import CsiTracker
from nodes.fronthaul.reports.amplitudes import AmplitudeCodec
from nodes.fronthaul.reports.cqi import CqiCodec
from nodes.runtime.compiled import compiled_phase
from protocols.arrays import Fields, Flags, Ints
from protocols.cqi import Cqi
from protocols.request import Cell, Request


class ReportReader(Protocol):
    """Puts reports of `report_bytes` each into its `tracker`."""

    report_bytes: int
    tracker: CsiTracker

    def read(self, tti: int, reports: bytearray, counts: Ints) -> None:
        """Take in the reports of one TTI, which lie end to end: `counts[rrh]` from each RRH."""

    def forget(self, user: int) -> None:
        """A user has left."""

    def add_to(self, request: Request) -> None:
        """Fill in the fields that only this kind of report has."""


class AmplitudeReader:
    """Reads complex amplitudes."""

    def __init__(self, codec: AmplitudeCodec, tracker: CsiTracker) -> None:
        self._codec = codec
        self.report_bytes = codec.report_bytes
        self.tracker = tracker

    def read(self, tti: int, reports: bytearray, counts: Ints) -> None:
        self.tracker.store(tti, self._codec.decode(reports), counts)

    def forget(self, user: int) -> None:
        self.tracker.forget(user)

    def add_to(self, request: Request) -> None:
        pass


class CqiReader:
    """Rebuilds gains from CQIs, and keeps each user's newest CQIs for the scheduler."""

    def __init__(self, codec: CqiCodec, tracker: CsiTracker, cell: Cell) -> None:
        self._codec = codec
        self.report_bytes = codec.report_bytes
        self.tracker = tracker
        self._off_beam = OffBeamErrors(cell) if cell.antennas > 1 else None
        self._newest = Cqi(
            wideband=np.zeros((cell.users, cell.rrhs), np.uint8),
            subband=np.zeros((cell.users, cell.cqi_subbands, cell.rrhs), np.uint8),
            power_w=np.zeros((cell.users, cell.rrhs)),
            beam=np.zeros((cell.users, cell.rrhs), np.uint8),
        )

    def read(self, tti: int, reports: bytearray, counts: Ints) -> None:
        csi, cqi = self._codec.decode(reports)
        if self._off_beam:
            csi = csi._replace(link_errors=self._off_beam.learn(csi, cqi))
        is_kept = self.tracker.store(tti, csi, counts)
        _keep_cqis(csi.users, csi.rrhs, is_kept, tuple(cqi), tuple(self._newest))

    def forget(self, user: int) -> None:
        self.tracker.forget(user)
        if self._off_beam:
            self._off_beam.forget(user)
        for values in self._newest:
            values[user] = 0

    def add_to(self, request: Request) -> None:
        request.wideband_cqi = self._newest.wideband.copy()
        request.subband_cqi = self._newest.subband.copy()
        request.cqi_power_w = self._newest.power_w.copy()
        if request.cell.antennas > 1:
            request.beam_index = self._newest.beam.copy()


@compiled_phase
def _keep_cqis(users: Ints, rrhs: Ints, is_kept: Flags, reported_fields: Fields, newest_fields: Fields) -> None:
    """Move CQIs from [report, link] to [user, rrh]. An RRH that is not reported gets 0."""
    reported = Cqi(*reported_fields)
    newest = Cqi(*newest_fields)
    for report, user in enumerate(users):
        if not is_kept[report]:
            continue
        link = 0
        for rrh in range(newest.wideband.shape[1]):
            is_reported = link < rrhs.shape[1] and rrhs[report, link] == rrh
            newest.wideband[user, rrh] = reported.wideband[report, link] if is_reported else 0
            newest.power_w[user, rrh] = reported.power_w[report, link] if is_reported else 0.0
            newest.beam[user, rrh] = reported.beam[report, link] if is_reported else 0
            for subband in range(newest.subband.shape[1]):
                newest.subband[user, subband, rrh] = reported.subband[report, subband, link] if is_reported else 0
            if is_reported:
                link += 1
