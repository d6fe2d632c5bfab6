"""Notes on what a reader of a run's figures must know."""

from collections.abc import Iterator, Mapping
from typing import Any

from emulator.readers.text.words import WARNING
from emulator.results.idle_keys import idle_key_notes, network_model_notes
from emulator.results.idle_keys.conditions import SchedulerKind
from emulator.results.metrics import Metrics
from emulator.world.world import cell_of
from nodes.allocators import ALLOCATORS, CENTRALISED, OVER_TIME, precodes
from nodes.runtime.timeline import Timeline
from protocols.allocation import LAYERS
from scenarios.schema import Scenario

_MAX_DELIVERED_SHARE = 0.95  # a run that delivers more is not short of spectrum
_MIN_SHED_SHARE = 0.1  # nor is one that sheds less
_CROWDED_BPS_HZ = 3.0  # above this, a single cell is limited by its bandwidth rather than by power


def caveats_before(scenario: Scenario, allocator: str, scheduler: SchedulerKind) -> Iterator[str]:
    """What follows from the settings alone."""
    yield from idle_key_notes(scenario, scheduler)
    yield from network_model_notes(scenario)
    csi = scenario.csi
    cell = cell_of(scenario)
    timeline = Timeline.of(scenario, cell)
    yield from _budgets_too_short(scenario, timeline)
    if csi.report == "cqi" and precodes(allocator) and (scenario.allocator.cluster_rrhs or 1) > 1:
        yield (
            f'{WARNING}allocator.cluster_rrhs is {scenario.allocator.cluster_rrhs}, but csi.report is "cqi", which has '
            "no phase between RRHs. So one RRH sends each layer. For joint transmission, give --set csi.report=pilots"
        )
    if allocator in CENTRALISED and (csi.strongest_rrhs or cell.rrhs) < cell.rrhs:
        yield (
            f"{WARNING}{allocator} sends from RRH 0 alone, and never serves a user who does not report it among its "
            f"csi.strongest_rrhs. For a fair baseline, give --set csi.strongest_rrhs={cell.rrhs}"
        )


def _budgets_too_short(scenario: Scenario, timeline: Timeline) -> Iterator[str]:
    least_s = (timeline.lead_ns + timeline.tti_ns) / 1e9
    why = (
        f"but a packet takes at least {least_s:g} s: one TTI plus fronthaul.lead_s. Each is sent once, and counts as "
        "late. Shorten run.tti_s, or give"
    )
    if not timeline.can_meet(budget_s := scenario.traffic.delay_budget_s):
        yield f"{WARNING}traffic.delay_budget_s is {budget_s:g}, {why} --set traffic.delay_budget_s={least_s:g}"
    for index, group in enumerate(scenario.users.groups):
        if group.delay_budget_s is not None and not timeline.can_meet(group.delay_budget_s):
            yield f"{WARNING}users.groups[{index}].delay_budget_s is {group.delay_budget_s:g}, {why} it {least_s:g}"


def caveats_after(summary: Mapping[str, Any], scenario: Scenario) -> Iterator[str]:
    """What follows from the figures."""
    yield from _nothing_delivered(summary)
    yield from _no_reuse(summary, scenario)
    yield from _precoding(summary, scenario)
    yield from _unsent_bits(summary)
    if (behaviour := summary.get("scheduler")) and behaviour["first_failure"] and behaviour["on_failure"] != "stop":
        yield (
            f"{WARNING}{summary['allocator']} did not schedule every TTI. The figures include the TTIs that were "
            f'handled by scheduler.on_failure = "{behaviour["on_failure"]}".'
        )


def assumptions(scenario: Scenario) -> Iterator[str]:
    """Where the settings are more ideal than they may seem. This is no reason to stop a run, so it is told after it."""
    csi = scenario.csi
    if csi.snr_db is not None and csi.report != "pilots" and scenario.receiver.estimation_snr_db is None:
        yield (
            "The CSI reports are noisy, but the UEs decode with a perfect channel estimate. To make that noisy too, "
            f"give --set receiver.estimation_snr_db={csi.snr_db:g}"
        )


def _unsent_bits(summary: Mapping[str, Any]) -> Iterator[str]:
    """Bits that still wait have cost no power yet."""
    if summary["allocator"] not in OVER_TIME or summary["full_buffer"]:
        return
    settled_bits = summary["delivered_bits"] + summary["dropped_bits"]
    if settled_bits < _MAX_DELIVERED_SHARE * summary["offered_bits"]:
        yield (
            f"{WARNING}the queues grew by over 5 % of the offered bits, so the mean power is underestimated. "
            "Raise run.warmup_ttis and run.ttis, or lower allocator.delay_s."
        )


def _precoding(summary: Mapping[str, Any], scenario: Scenario) -> Iterator[str]:
    """What had no effect without precoders, and what the fronthaul could not carry."""
    sync = scenario.sync
    if summary["layers_sent"] and not summary["precoded"]:
        if scenario.cell.antennas > 1:
            yield (
                f"{summary['allocator']} gave no precoder, so each RRH sent from its first antenna, and its other "
                f"{scenario.cell.antennas - 1} were idle."
            )
        if sync.phase_error_deg or sync.time_error_s:
            yield "sync.phase_error_deg and sync.time_error_s had no effect, as no layer was sent by several RRHs."
    late = summary["fronthaul"]["allocations_late"]
    if late and scenario.fronthaul.capacity_bps is not None and (summary["precoded"] or scenario.fronthaul.split):
        yield (
            f"{WARNING}{late:,} allocations did not reach their RRH in time, and were not sent. Precoders and user "
            "data take time on the fronthaul; raise fronthaul.capacity_bps or fronthaul.lead_s."
        )


def _no_reuse(summary: Mapping[str, Any], scenario: Scenario) -> Iterator[str]:
    """If demand is left over because most RRHs must stay silent on each subcarrier."""
    name = summary["allocator"]
    if name not in ALLOCATORS or not summary["delivered_bits"]:
        return
    can_reuse = name == "joint" or ALLOCATORS[name].spends_cap or ALLOCATORS[name].precodes
    sharers = summary["layers"] if can_reuse else min(summary["layers"], LAYERS)
    waits_on_purpose = name in OVER_TIME and not summary["dropped_bits"]
    is_short = summary["full_buffer"] or (
        summary["delivered_share"] < _MAX_DELIVERED_SHARE
        and (summary["shed_share"] or 0) > _MIN_SHED_SHARE
        and not waits_on_purpose
    )
    is_band_the_limit = scenario.cell.layout != "cell" or summary["spectral_efficiency_bps_hz"] > _CROWDED_BPS_HZ
    rrhs = summary["rrhs"]
    if not (is_short and is_band_the_limit and sharers < rrhs):
        return
    if can_reuse:
        yield (
            f"{WARNING}cell.layers is {sharers}, so at most {sharers} of the {rrhs} RRHs send on a subcarrier, and "
            f"some demand is not met. To let all RRHs reuse it, give --set cell.layers={rrhs}"
        )
    else:
        who = f"{name} puts" if name in OVER_TIME else "the paper's methods put"
        yield (
            f"{WARNING}{who} at most two users on a subcarrier, so the {rrhs} RRHs share one band "
            "and cannot each reuse it. Some demand is not met. For reuse, use proportional-fair, or joint with "
            f"--set cell.layers={rrhs}"
        )


def _nothing_delivered(summary: Mapping[str, Any]) -> Iterator[str]:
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
        why = "nothing was transmitted. See the gains, cell.max_power_w and fronthaul.lead_s, or raise run.ttis"
    elif summary["layers_failed"] == summary["layers_sent"]:
        why = "nothing was decoded. Raise link.margin_db, or run.ttis so that link adaptation can act"
    else:
        why = "the layers that decoded carry less than one bit per TTI. See the gains and cell.max_power_w"
    yield f"{WARNING}the run delivered no bit, as {why}."


def phase_notes(metrics: Metrics) -> Iterator[str]:
    """Precoders on a logged channel that has no phase."""
    if metrics.has_precoded and not metrics.has_phase and metrics.world.scenario.channel.file and metrics.cell.rrhs > 1:
        yield (
            f"{WARNING}channel.file has no phase, so all its links count as in phase, and RRHs that send together add "
            "and cancel as real ones would not. Save complex amplitudes, or give --set channel.fill=fade"
        )
