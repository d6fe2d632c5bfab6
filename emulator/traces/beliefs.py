"""Work out what the BBU believed, from the channel and from what a trace recorded of its decisions.

Only the CSI's path runs again: UEs measure, RRHs forward, and the BBU reads. The margins, the handovers and what went
on the air are the recorded ones. So a later correction of OLLA, HARQ or handover does not change an old trace.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from emulator.engine.emulation import connections_of, open_fronthaul
from emulator.results.record import TtiRecord
from emulator.world.world import Frame, World, cell_of
from nodes.air import Air
from nodes.bbu.csi.belief import rule_out_rrhs
from nodes.bbu.csi.kinds import reporting_for
from nodes.bbu.uplinks import Uplinks
from nodes.fronthaul.grants import Transmission
from nodes.fronthaul.shares import Shares
from nodes.rrh import Rrh
from nodes.runtime.clock import DECIDE, Clock, Process
from nodes.runtime.counters import Counters
from nodes.runtime.synchronisation import Synchronisation, has_sync_errors
from nodes.runtime.timeline import Timeline
from nodes.ue.phy import UePhy
from nodes.ue.process import live_as_ue
from protocols.fronthaul import SocketPair
from protocols.request import Request


def with_requests_again(
    world: World, records: Iterator[TtiRecord], always_rsrp: bool
) -> Iterator[tuple[TtiRecord, Request]]:
    """Each record of a world's one window, from its start, beside its request with all that comes from CSI made anew.

    The PRBs that retransmissions close still have their gains. `always_rsrp` is as for `reporting_for`.
    """
    with open_fronthaul("inproc", world.scenario.cell.rrhs) as socket_pairs:
        yield from _CsiPath(world, records, always_rsrp, socket_pairs).run()


class _CsiPath:
    def __init__(
        self, world: World, records: Iterator[TtiRecord], always_rsrp: bool, socket_pairs: list[SocketPair]
    ) -> None:
        scenario = world.scenario
        cell = cell_of(scenario)
        timeline = Timeline.of(scenario, cell)
        ttis = world.windows[0].all_ttis
        self._records = records
        self._records_ahead: dict[int, TtiRecord] = {}
        self._newest_tti = -1
        self._frames = zip(ttis, world.frames(), strict=False)
        self._frames_ahead: dict[int, Frame] = {}
        self._requests: dict[int, Request] = {}
        self._counters_by_tti = defaultdict[int, Counters](Counters)

        connections = connections_of(socket_pairs, timeline, scenario.run.seed)
        writer, self._reports = reporting_for(scenario, cell, timeline, ttis.start, always_rsrp)
        self._shares = Shares(cell)
        self._air = Air(cell, Synchronisation(scenario, ttis.start) if has_sync_errors(cell) else None)
        self._phy = UePhy(cell, scenario, writer, timeline.ack_ttis, world.user_streams)
        self._rrhs = [
            Rrh(rrh, scenario, self._air, each, self._counters_by_tti) for rrh, each in enumerate(connections)
        ]
        self._clock = Clock(ttis, timeline.tti_ns, timeline.lead_ns, timeline.attach_ttis)
        self._uplinks = Uplinks(connections, cell, scenario.fronthaul.silence_ttis, self._reports.report_bytes)
        self._uplinks.expect_from(self._clock.live_ttis.start * timeline.tti_ns, timeline.links)

        ues = [live_as_ue(*ue, scenario, self._phy, self._rrhs, self._clock) for ue in enumerate(world.user_streams)]
        for process in (*ues, *(rrh.run(self._clock) for rrh in self._rrhs), self._listen(cell.users)):
            self._clock.env.process(process)

    def run(self) -> Iterator[tuple[TtiRecord, Request]]:
        start = self._clock.ttis.start
        for tti in range(self._clock.live_ttis.start, start):
            self._report(tti, start, None)  # as they attach, users report the first channel
        for tti in self._clock.ttis:
            record = self._record(tti)
            if record is None and self._newest_tti < tti:
                return
            self._report(tti, tti, record)
            if record:  # feedback shares the uplinks with the reports, and may delay them
                self._put_on_air(record)
            self._phy.receive(tti, self._air, Counters())
            del self._frames_ahead[tti]
            if record:
                yield self._records_ahead.pop(tti), self._requests.pop(tti)

    def _put_on_air(self, record: TtiRecord) -> None:
        sent = Transmission(record.on_air, record.blocks.tags() if record.blocks else None)
        split = self._shares.split(sent)
        for rrh, share in enumerate(split.shares):
            self._air.transmit(rrh, bytes(share), split.is_precoded)

    def _report(self, tti: int, channels_tti: int, record: TtiRecord | None) -> None:
        frame = self._frame(channels_tti)
        self._air.begin(channels_tti, frame.amplitudes, [rrh.is_online(channels_tti) for rrh in self._rrhs])
        self._phy.measure(tti, self._air, frame.present, Counters())
        if record:
            self._phy.attachment.serving_rrh[:] = record.serving_rrh
            self._phy.serving_rrh = record.serving_rrh.tolist()
        self._clock.run_through(tti)
        del self._counters_by_tti[tti]

    def _listen(self, users: int) -> Process:
        """The BBU's life, without its decisions."""
        was_present = np.zeros(users, np.bool_)
        for tti in self._clock.ttis:
            yield self._clock.at(tti, DECIDE)
            for heard in self._uplinks.receive(self._clock.now_ns):
                if heard.reports:
                    self._reports.read(heard.tti, heard.reports, heard.report_counts)
            present = self._frame(tti).present
            for user in np.flatnonzero(was_present & ~present).tolist():
                self._reports.forget(user)
            was_present = present
            if record := self._record(tti):
                self._requests[tti] = self._request_again(record.request)

    def _request_again(self, recorded: Request) -> Request:
        tracker = self._reports.tracker
        tracker.states_channel = recorded.channel is not None
        belief = tracker.believe(recorded.tti, recorded.margin_db)
        rule_out_rrhs(belief, ~recorded.rrh_up)
        request = replace(
            recorded,
            gains=belief.gains,
            channel=belief.channel if tracker.states_channel else None,
            gain_error=belief.gain_error,
            csi_age_s=belief.age_s,
            serving_rrh=tracker.serving_rrh.copy(),
        )
        self._reports.add_to(request)
        return request

    def _frame(self, tti: int) -> Frame:
        if tti not in self._frames_ahead:
            self._frames_ahead.update(islice(self._frames, 1))
        return self._frames_ahead[tti]

    def _record(self, tti: int) -> TtiRecord | None:
        """None where the trace has a gap."""
        while self._newest_tti < tti and (record := next(self._records, None)):
            self._newest_tti = record.tti
            self._records_ahead[record.tti] = record
        return self._records_ahead.get(tti)
