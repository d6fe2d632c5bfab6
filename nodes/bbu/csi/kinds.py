"""Pick the kind of CSI report: what the UEs write, and what the BBU reads it with."""

from typing import NamedTuple

from nodes.bbu.csi.readers import AmplitudeReader, CqiReader, ReportReader
from nodes.bbu.csi.tracker import CsiTracker
from nodes.fronthaul.reports.amplitudes import AmplitudeCodec
from nodes.fronthaul.reports.cqi import CqiCodec
from nodes.fronthaul.reports.measurement import ReportWriter
from nodes.runtime.timeline import Timeline, csi_layout_of
from protocols.cqi import CqiLayout
from protocols.request import Cell
from scenarios.schema import Scenario
from scenarios.values import has_fresh_drops


class Reporting(NamedTuple):
    """The two ends of one kind of report. Only bytes pass between them."""

    writer: ReportWriter
    reader: ReportReader


def reporting_for(
    scenario: Scenario, cell: Cell, timeline: Timeline, first_tti: int, always_rsrp: bool = False
) -> Reporting:
    """By `csi.report`. With `always_rsrp`, a CQI report never states the band's gain, as in traces before version 3."""
    layout = csi_layout_of(scenario, cell)
    tracker = CsiTracker(cell, scenario.csi, layout.links, timeline.csi_is_always_fresh, first_tti)
    tracker.keeps_mean_gains = not (scenario.csi.report == "pilots" and has_fresh_drops(scenario))
    if isinstance(layout, CqiLayout):
        cqi_codec = CqiCodec(layout, cell, scenario.nr.mcs_table, always_rsrp)
        return Reporting(cqi_codec, CqiReader(cqi_codec, tracker, cell))
    codec = AmplitudeCodec(layout)
    return Reporting(codec, AmplitudeReader(codec, tracker))
