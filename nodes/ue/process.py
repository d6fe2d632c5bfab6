"""A user's device: it reports its CSI through the RRH that it is attached to, and acknowledges what it decodes."""

from collections.abc import Sequence

from nodes.rrh import Rrh
from nodes.runtime.clock import MEASURE, Clock, Process
from nodes.runtime.random_streams import stream, uniforms
from nodes.ue.phy import UePhy
from protocols.allocation import NOBODY
from scenarios.schema import Scenario


def live_as_ue(
    user: int, own_stream: int, scenario: Scenario, phy: UePhy, rrhs: Sequence[Rrh], clock: Clock
) -> Process:
    """One user's life."""
    report = phy.reports[user]
    feedback = phy.feedback[user]
    loss = scenario.csi.loss
    chance = uniforms(stream(scenario.run.seed, "report loss", own_stream)) if loss else None
    for tti in clock.live_ttis:
        yield clock.at(tti, MEASURE)
        if (serving := phy.serving_rrh[user]) != NOBODY:
            is_lost = chance and next(chance) < loss
            if phy.has_report[user] and not is_lost:
                rrhs[serving].csi.append(report)
            if phy.has_feedback[user]:
                rrhs[serving].feedback.append(feedback)
