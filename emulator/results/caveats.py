"""What a reader of a run's figures must know, in words. A note that starts with WARNING is logged as one."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from emulator.readers.text.words import WARNING
from emulator.world.world import cell_of
from nodes.allocators import CENTRALISED
from nodes.runtime.timeline import Timeline
from protocols.log import log
from scenarios.schema import Scenario


def caveats_before(scenario: Scenario, allocator: str) -> Iterator[str]:
    """What follows from the settings alone."""
    csi = scenario.csi
    cell = cell_of(scenario)
    timeline = Timeline.of(scenario, cell)
    if csi.snr_db is not None and scenario.receiver.estimation_snr_db is None:
        yield (
            "The receivers are perfect: csi.snr_db spoils the reports alone. For an error in decoding and SIC too, "
            f"give --set receiver.estimation_snr_db={csi.snr_db:g}"
        )
    if csi.predict and csi.report == "cqi":
        yield "csi.predict is not used: a CQI has no phase to predict from."
    if not timeline.can_meet_budget:
        least_s = (timeline.lead_ns + timeline.tti_ns) / 1e9
        yield (
            f"{WARNING}traffic.delay_budget_s is {scenario.traffic.delay_budget_s:g}, but a packet takes at least "
            f"{least_s:g} s: a TTI and the fronthaul's lead. Each is sent once, and counts as late. Shorten run.tti_s, "
            f"or give --set traffic.delay_budget_s={least_s:g}"
        )
    if allocator in CENTRALISED and (csi.strongest_rrhs or cell.rrhs) < cell.rrhs:
        yield (
            f"{WARNING}{allocator} sends from RRH 0 alone, and never serves a user who does not report it among its "
            f"csi.strongest_rrhs. For a fair baseline, give --set csi.strongest_rrhs={cell.rrhs}"
        )


def caveats_after(summary: Mapping[str, Any]) -> Iterator[str]:
    """Why a run delivered nothing."""
    if summary["delivered_bits"] or not summary["ttis"]:
        return
    if not (summary["offered_bits"] or summary["full_buffer"]):
        why = "no packet arrived in it. Raise run.ttis, or see users.rate_bps and traffic.start_s"
    elif summary["mean_csi_age_s"] is None:
        why = (
            "no CSI report reached the BBU before it ended. Raise run.ttis, or see csi.loss, [fronthaul] and the gains"
        )
    elif not summary["layers_sent"]:
        why = "no layer went on the air. See the gains, cell.max_power_w and fronthaul.lead_s, or raise run.ttis"
    elif summary["layers_failed"] == summary["layers_sent"]:
        why = "no layer decoded. Raise link.margin_db, or run.ttis so that link adaptation can act"
    else:
        why = "the layers that decoded carry less than a bit a TTI. See the gains and cell.max_power_w"
    yield f"{WARNING}the run delivered no bit, as {why}."


def log_notes(notes: Iterable[str]) -> None:
    """Tell the user."""
    for note in notes:
        (log().warning if note.startswith(WARNING) else log().info)(note.removeprefix(WARNING))
