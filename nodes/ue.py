"""A user's device: it measures, reports through its strongest RRH, and acknowledges what it decodes."""

from collections.abc import Mapping, Sequence

from nodes.air import Air
from nodes.clock import DECODE, MEASURE, Clock, Process
from nodes.rrh import Rrh
from nodes.streams import stream, uniforms
from nodes.tally import Tally
from protocols.allocation import NOBODY
from scenarios.schema import Scenario

_HANDOVER_RATIO = 10 ** (1 / 10)  # 1 dB of hysteresis


class Ue:
    """One user. `serving_rrh` is the RRH that it reports through, or -1."""

    def __init__(
        self,
        index: int,
        own_stream: int,
        scenario: Scenario,
        air: Air,
        rrhs: Sequence[Rrh],
        tallies: Mapping[int, Tally],
    ) -> None:
        self._index, self._air, self._rrhs, self._tallies = index, air, rrhs, tallies
        self._period_ttis, self._report_loss = scenario.csi.period_ttis, scenario.csi.loss
        self._chance = uniforms(stream(scenario.run.seed, "report loss", own_stream))
        self._turn = own_stream
        self._feedback = b""
        self.serving_rrh = NOBODY

    def run(self, clock: Clock) -> Process:
        """The UE's life."""
        air, index = self._air, self._index
        for tti in clock.ttis:
            yield clock.at(tti, MEASURE)
            is_new = self.serving_rrh == NOBODY
            self._attach(tti)
            if self.serving_rrh != NOBODY:
                self._report(tti, is_new)
            yield clock.at(tti, DECODE)
            self._feedback = air.feedback[index].tobytes() if air.has_heard[index] else b""

    def _attach(self, tti: int) -> None:
        strength = self._air.strength[self._index]
        strongest = max(strength)
        if not self._air.present[self._index] or strongest == 0:
            self.serving_rrh = NOBODY
        elif self.serving_rrh == NOBODY:
            self.serving_rrh = strength.index(strongest)
        elif strongest > strength[self.serving_rrh] * _HANDOVER_RATIO:
            self.serving_rrh = strength.index(strongest)
            self._tallies[tti].handovers += 1

    def _report(self, tti: int, is_new: bool) -> None:
        # Users take turns within the period, which spreads the load on the fronthaul.
        is_due = is_new or (tti + self._turn) % self._period_ttis == 0
        is_lost = self._report_loss and next(self._chance) < self._report_loss
        rrh = self._rrhs[self.serving_rrh]
        if is_due and not is_lost:
            rrh.csi.append(self._air.measure(self._index))
        rrh.feedback.append(self._feedback)
