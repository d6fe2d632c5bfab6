"""The cell, wired up and stepped one TTI at a time."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice, repeat

import numpy as np

from emulator.engine.heap import keep_freed_memory
from emulator.engine.interrupts import uninterrupted
from emulator.results.metrics import Metrics
from emulator.results.record import TtiRecord
from emulator.world.world import Frame, Window, World, cell_of
from nodes.air import Air
from nodes.bbu.csi.kinds import reporting_for
from nodes.bbu.demand import Demand
from nodes.bbu.process import Arrivals, Bbu
from nodes.fronthaul.link import Connection, Link
from nodes.rrh import Rrh
from nodes.runtime.clock import Clock
from nodes.runtime.counters import Counters
from nodes.runtime.random_streams import stream
from nodes.runtime.synchronisation import Synchronisation, has_sync_errors
from nodes.runtime.timeline import Timeline
from nodes.ue.phy import UePhy
from nodes.ue.process import live_as_ue
from protocols.arrays import Floats
from protocols.fronthaul import SocketPair, open_socket_pairs
from protocols.request import Scheduler

_MOST_PRECOMPILE_TTIS = 40
_PRECOMPILE_BITS = 1000
_FAILING_MARGIN_DB = -30.0


class Emulation:
    """One SimPy process for each UE, each RRH and the BBU, in a world of one window.

    `scheduler` must give validated answers. If it `needs_channel`, its requests always hold the complex estimate.
    """

    def __init__(self, world: World, scheduler: Scheduler, socket_pairs: list[SocketPair]) -> None:
        scenario = world.scenario
        cell = cell_of(scenario, world.user_groups)
        timeline = Timeline.of(scenario, cell)
        ttis = world.windows[0].all_ttis
        self._ttis = iter(ttis)
        self._frames = zip(ttis, world.frames(), strict=False)
        self._frames_ahead: dict[int, Frame] = {}
        self._counters_by_tti = defaultdict[int, Counters](Counters)
        self._always_online = None if scenario.fronthaul.outages else [True] * cell.rrhs

        connections = connections_of(socket_pairs, timeline, scenario.run.seed)
        reporting = reporting_for(scenario, cell, timeline, ttis.start)
        reporting.reader.tracker.states_channel |= getattr(scheduler, "needs_channel", False)
        demand = Demand(cell, scenario, timeline, world.peak_rates_bps, world.user_streams)
        counters = self._counters_by_tti
        self._air = Air(cell, Synchronisation(scenario, ttis.start) if has_sync_errors(cell) else None)
        self._phy = UePhy(cell, scenario, reporting.writer, timeline.ack_ttis, world.user_streams)
        self._rrhs = [Rrh(rrh, scenario, self._air, connections[rrh], counters) for rrh in range(cell.rrhs)]
        self._bbu = Bbu(cell, scenario, timeline, reporting.reader, demand, scheduler, connections, counters)

        self._clock = Clock(ttis, timeline.tti_ns, timeline.lead_ns, timeline.attach_ttis)
        for user, own_stream in enumerate(world.user_streams):
            self._clock.env.process(live_as_ue(user, own_stream, scenario, self._phy, self._rrhs, self._clock))
        for rrh in self._rrhs:
            self._clock.env.process(rrh.run(self._clock))
        self._clock.env.process(self._bbu.run(self._clock, self._arrivals))

    def step(self) -> TtiRecord:
        """Run the next TTI. With latency, the BBU meanwhile decides a later one, from older reports."""
        tti = next(self._ttis)
        air = self._air
        phy = self._phy
        frame = self._frame(tti)
        counters = self._counters_by_tti[tti]
        if tti == self._clock.ttis.start:
            self._attach_users(frame)

        air.begin(tti, frame.amplitudes, self._rrhs_online(tti))
        phy.measure(tti, air, frame.present, counters)
        # The processes wake in the order of the clock's phases:
        #   MEASURE    UEs report CSI and feedback through the RRH that they are attached to
        #   FORWARD    RRHs send what they gathered up the fronthaul
        #   DECIDE     the BBU allocates, and sends each RRH its share
        #   TRANSMIT   RRHs put on the air what reached them in time
        self._clock.run_through(tti)
        received = phy.receive(tti, air, counters)

        decision = self._bbu.decisions.pop(tti)
        delivered_bits, packets_done, packets_done_bits = self._bbu.queues.book_deliveries(tti, received.feedback)
        del self._frames_ahead[tti], self._counters_by_tti[tti]
        return TtiRecord(
            tti=tti,
            amplitudes=frame.amplitudes,
            gains=air.gains,
            positions_m=frame.positions_m,
            present=frame.present,
            packets_bits=decision.packets_bits,
            serving_rrh=phy.attachment.serving_rrh.copy(),
            request=decision.request,
            allocation=decision.allocation,
            on_air=received.on_air,
            blocks=received.blocks,
            reception=received.reception,
            delivered_bits=delivered_bits,
            dropped_bits=decision.dropped_bits,
            packets_done=packets_done,
            packets_done_bits=packets_done_bits,
            packets_lost=decision.packets_lost,
            tally=counters,
            sync_errors=air.sync_errors,
        )

    def set_margins_db(self, margins_db: Floats) -> None:
        """Set each user's margin, from the BBU's next decision on."""
        self._bbu.olla.margins_db[:] = margins_db

    def pending_bits(self) -> int:
        """Count the bits that are still queued or in flight."""
        return self._bbu.queues.pending_bits()

    def look_ahead(self) -> None:
        """Work out the frame that the next step will need, so that it has less to do."""
        self._frames_ahead.update(islice(self._frames, 1))

    def _attach_users(self, first: Frame) -> None:
        """Before the run, those who are there report its first channel, so that no queue builds up for want of CSI."""
        start = self._clock.ttis.start
        for tti in range(self._clock.live_ttis.start, start):
            self._air.begin(start, first.amplitudes, self._rrhs_online(start))
            self._phy.measure(tti, self._air, first.present, Counters())
            self._clock.run_through(tti)
            del self._counters_by_tti[tti]

    def _rrhs_online(self, tti: int) -> list[bool]:
        return self._always_online or [rrh.is_online(tti) for rrh in self._rrhs]

    def _frame(self, tti: int) -> Frame:
        if tti not in self._frames_ahead:
            self.look_ahead()
        return self._frames_ahead[tti]

    def _arrivals(self, tti: int) -> Arrivals:
        frame = self._frame(tti)
        return Arrivals(frame.packets_bits, frame.present)


def connections_of(socket_pairs: list[SocketPair], timeline: Timeline, seed: int) -> list[Connection]:
    """[rrh] The fronthaul, with each link's own random stream."""
    return [
        Connection(
            uplink=Link(pair.rrh, pair.bbu, quality, stream(seed, "uplink", rrh)),
            downlink=Link(pair.bbu, pair.rrh, quality, stream(seed, "downlink", rrh)),
        )
        for rrh, (pair, quality) in enumerate(zip(socket_pairs, timeline.links, strict=True))
    ]


@contextmanager
def open_fronthaul(transport: str, rrhs: int) -> Iterator[list[SocketPair]]:
    """No interrupt strikes as the sockets open or close: ZeroMQ would wait for ever for one that was left open."""
    with ExitStack() as stack:
        with uninterrupted():
            socket_pairs = stack.enter_context(open_socket_pairs(transport, rrhs))
        try:
            yield socket_pairs
        finally:
            with uninterrupted():
                stack.close()


@contextmanager
def open_emulation(world: World, scheduler: Scheduler) -> Iterator[Emulation]:
    """An emulation, with its fronthaul sockets open."""
    keep_freed_memory()
    scenario = world.scenario
    with open_fronthaul(scenario.fronthaul.transport, scenario.cell.rrhs) as socket_pairs:
        yield Emulation(world, scheduler, socket_pairs)


def precompile(world: World, scheduler: Scheduler) -> None:
    """Run a throw-away cell until feedback has come back, so that compiling is over before the clock starts.

    Real time cannot wait for the code of failures either. So there the cell goes on, with margins that make all fail.
    """
    first = next(world.frames())
    ttis = range(_MOST_PRECOMPILE_TTIS)
    if is_real_time := world.scenario.scheduler.clock == "real-time":
        first = first._replace(packets_bits=[(_PRECOMPILE_BITS,)] * len(first.present))
    still = replace(world, windows=(Window(ttis, 0, world.windows[0].users),), frames_of=lambda _: repeat(first))
    with open_emulation(still, scheduler) as emulation:
        for _ in ttis:
            record = emulation.step()
            if record.request.acked_bits.any() or record.request.failed_bits.any():
                if not is_real_time:
                    break
                emulation.set_margins_db(np.full(len(first.present), _FAILING_MARGIN_DB))
    metrics = Metrics(still)
    metrics.add(record)
    metrics.catch_up()
