"""From running totals to a result: the summary, and the tables by TTI and by user."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.results.caveats import caveats_after, phase_notes
from emulator.results.counting import DROPPED_BITS, OFFERED_BITS, PACKETS, SHARING, USER_COUNTS
from emulator.results.distributions import distribution_of, sinr_distribution_db
from emulator.results.groups import groups_summary, user_rates
from emulator.results.metrics import EVENTS, Metrics
from emulator.results.packets import delay_figures, delays_s
from emulator.results.per_user import per_user_table
from emulator.results.result import FORMAT_VERSION, Columns, RunData
from emulator.results.settling import settling_notes
from emulator.results.statistics import jain_index, ratio
from emulator.results.windows import window_numbers, windows_summary
from nodes.runtime.counters import DROP_CAUSES
from nodes.runtime.timeline import csi_layout_of
from nodes.ue.reception import Verdict


def summarise(
    metrics: Metrics, allocator: str, ttis_per_second: float | None, pending_bits: int | None, extra: Mapping[str, Any]
) -> RunData:
    """The result of the TTIs added so far.

    Args:
        allocator: The name of whatever scheduled them.
        ttis_per_second: How fast they ran, warm-up included.
        pending_bits: As counted in the queues; None to take what is neither delivered nor dropped.
        extra: Further keys for the summary.
    """
    metrics.catch_up()
    world = metrics.world
    cell = metrics.cell
    ttis = metrics.ttis
    by_user = dict(zip(USER_COUNTS, metrics.by_user.T, strict=True))
    # Bits from the warm-up may be delivered while it is measured, but a user's share must not exceed 1.
    by_user["offered_bits"] = np.maximum(by_user["offered_bits"], by_user["delivered_bits"] + by_user["dropped_bits"])
    total = {name: float(values.sum()) for name, values in by_user.items()}
    per_user = per_user_table(metrics, by_user)
    summary: dict[str, Any] = {
        "format": FORMAT_VERSION,
        "scenario": world.scenario.name,
        "allocator": allocator,
        "link": world.scenario.link.model,
        "receiver": cell.receiver,
        "seed": world.scenario.run.seed,
        "ttis": ttis,
        "complete": ttis == world.measured_ttis,
        "warmup_ttis": world.windows[0].warmup_ttis,
        "windows": windows_summary(metrics) if world.scenario.run.windows and ttis else None,
        "users": cell.users,
        "subcarriers": cell.subcarriers,
        "rrhs": cell.rrhs,
        "antennas": cell.antennas,
        "layers": cell.layers,
        "precoded": metrics.has_precoded,
        "full_buffer": bool(metrics.full_buffer.any()),
        "mean_power_w": ratio(total["power_w"], ttis),
        **_power(metrics),
        "rrh_power_w": [ratio(power_w, ttis) for power_w in metrics.rrh_power_w],
        "mean_lower_bound_w": ratio(metrics.lower_bound_w, metrics.bounded_ttis),
        "energy_per_bit_j": ratio(total["power_w"] * cell.tti_s, total["delivered_bits"]),
        **_bits(metrics, total, pending_bits),
        **_service(metrics, per_user, total),
        **_delays(metrics),
        "groups": groups_summary(metrics, per_user, by_user),
        **_layers(metrics, total),
        **_blocks(metrics, total),
        **_feedback(metrics, total),
        "mean_csi_age_s": ratio(total["csi_age_s"], total["csi_ttis"]),
        "mean_margin_db": ratio(total["margin_db"], total["present_ttis"]),
        **_events(metrics),
        "fingerprint": str(metrics.fingerprint),
        "ttis_per_second": ttis_per_second,
        **extra,
    }
    summary["notes"] = [
        *world.notes,
        *caveats_after(summary, world.scenario),
        *settling_notes(metrics),
        *phase_notes(metrics),
    ]
    numbers = metrics.rows["tti"][:ttis]
    per_tti: Columns = {"tti": numbers, "time_s": world.start_s + numbers * cell.tti_s}
    per_tti |= {"window": window_numbers(metrics)} if world.scenario.run.windows else {}
    per_tti |= {name: metrics.rows[name][:ttis] for name in metrics.rows.dtype.names or ()}
    waits_ttis = np.flatnonzero(metrics.packets_by_delay)
    distributions = {
        "sinr_db": sinr_distribution_db(metrics.layers_by_sinr),
        "delay_s": np.array([delays_s(metrics.timeline, waits_ttis), metrics.packets_by_delay[waits_ttis]]),
        "power_w": distribution_of(per_tti["power_w"]),
    }
    samples = metrics.samples.arrays()
    return RunData(world.scenario, summary, per_tti, per_user, world.rrh_positions_m, samples, distributions)


def _power(metrics: Metrics) -> dict[str, Any]:
    ttis = metrics.ttis
    model = metrics.world.scenario.consumption
    powers_w = metrics.rows["power_w"][:ttis]
    p50_w, p95_w, max_w = np.percentile(powers_w, [50, 95, 100]).tolist() if ttis else [None] * 3
    consumed_w = None
    if model.static_w is not None:
        sleep_w = model.static_w if model.sleep_w is None else model.sleep_w
        awake_ttis = metrics.rrh_sending_ttis.sum()
        idle_w = model.static_w * awake_ttis + sleep_w * (ttis * metrics.cell.rrhs - awake_ttis)
        consumed_w = ratio(idle_w + model.slope * powers_w.sum(), ttis)
    return {"power_p50_w": p50_w, "power_p95_w": p95_w, "power_max_w": max_w, "consumed_power_w": consumed_w}


def _bits(metrics: Metrics, total: Mapping[str, float], pending_bits: int | None) -> dict[str, Any]:
    duration_s = metrics.ttis * metrics.cell.tti_s
    offered, delivered = (int(metrics.rows[name].sum()) for name in ("offered_bits", "delivered_bits"))
    offered += round(total["offered_bits"] - metrics.by_user[:, OFFERED_BITS].sum())
    dropped = dict(zip(DROP_CAUSES, metrics.dropped_bits.tolist(), strict=True))
    return {
        "offered_bits": offered,
        "delivered_bits": delivered,
        "dropped_bits": sum(dropped.values()),
        "dropped_bits_by_cause": dropped,
        "pending_bits": offered - delivered - sum(dropped.values()) if pending_bits is None else pending_bits,
        "delivered_share": ratio(delivered, offered),
        "offered_rate_bps": ratio(offered, duration_s),
        "delivered_rate_bps": ratio(delivered, duration_s),
        "spectral_efficiency_bps_hz": ratio(delivered, duration_s * metrics.world.scenario.cell.bandwidth_hz),
        "shed_bits": round(total["shed_bits"]),
        "shed_share": ratio(total["shed_bits"], total["demanded_bits"]),
    }


def _service(metrics: Metrics, per_user: Columns, total: Mapping[str, float]) -> dict[str, Any]:
    is_full = metrics.full_buffer & (per_user["present_ttis"] > 0)
    rates_bps = per_user["delivered_rate_bps"]
    has_traffic = (per_user["offered_bits"] > 0) | is_full
    is_served = per_user["delivered_bits"] > 0
    outage_ttis = int(np.count_nonzero(metrics.rows["users_in_outage"]))
    return {
        "users_with_traffic": int(has_traffic.sum()),
        "users_served": int(is_served.sum()),
        "users_unserved": int((has_traffic & ~is_served).sum()),
        "users_met_rate": int(per_user["met_rate"].sum()),
        "users_with_target": int((has_traffic & ~is_full).sum()),
        "unserved_user_ttis": int(total["unserved_ttis"]),
        "outage_share": ratio(total["outage_ttis"], total["demand_ttis"]),
        "outage_tti_share": ratio(outage_ttis, metrics.ttis) if total["demand_ttis"] else None,
        **user_rates(metrics, per_user, has_traffic),
        "fairness": jain_index(rates_bps[is_full] if is_full.any() else per_user["delivered_share"][has_traffic]),
    }


def _delays(metrics: Metrics) -> dict[str, Any]:
    waits_ttis = np.flatnonzero(metrics.packets_by_delay)
    packets_each = metrics.packets_by_delay[waits_ttis]
    delays = delay_figures(delays_s(metrics.timeline, waits_ttis), packets_each)
    delivered = int(packets_each.sum())
    lost = int(metrics.events[EVENTS.index("packets_lost")])
    late = int(metrics.by_user[~metrics.budgets.can_be_met, PACKETS].sum())
    is_counted = lost or not metrics.by_user[~metrics.full_buffer, DROPPED_BITS].any()  # a version 1 trace does not say
    return {
        "packets_offered": metrics.packets_offered,
        "packets_delivered": delivered,
        "packets_late": late,
        "packet_loss_share": ratio(lost + late, lost + delivered) if is_counted else None,
        **delays,
    }


def _layers(metrics: Metrics, total: Mapping[str, float]) -> dict[str, Any]:
    failures = (verdict for verdict in Verdict if verdict > Verdict.DECODED)
    return {
        **{name: int(total[name]) for name in ("layers_sent", "layers_failed", "sic_attempts", "sic_failures")},
        "error_rate": ratio(total["layers_failed"], total["layers_sent"]),
        "layers_failed_by_cause": {verdict.name.lower(): int(metrics.verdicts[verdict]) for verdict in failures},
        "subcarriers_by_sharing": {
            way: ratio(n, metrics.ttis) for way, n in zip(SHARING, metrics.ways.tolist(), strict=True)
        },
        "mutual_sic": metrics.mutual_sic.summary(),
    }


def _blocks(metrics: Metrics, total: Mapping[str, float]) -> dict[str, Any]:
    sent = metrics.blocks_sent_by_attempt.tolist()
    failed = metrics.blocks_failed_by_attempt.tolist()
    means = {
        "mean_mcs": ratio(total["block_mcs"], total["blocks"]),
        "mean_prbs": ratio(total["block_prbs"], total["blocks"]),
    }
    return {
        "block_error_rate": ratio(total["blocks_failed"], total["blocks"]),
        "blocks": {"sent_by_attempt": sent, "failed_by_attempt": failed, **means} if metrics.cell.nr else None,
    }


def _feedback(metrics: Metrics, total: Mapping[str, float]) -> dict[str, Any]:
    """Over the air: the CSI reports, and a bit for each block or layer."""
    report_bits = csi_layout_of(metrics.world.scenario, metrics.cell).air_bits
    reports = metrics.events[EVENTS.index("csi_reports")]
    acknowledgements = metrics.blocks_sent_by_attempt.sum() if metrics.cell.nr else total["layers_sent"]
    rate_bps = ratio(reports * report_bits + acknowledgements, total["present_ttis"] * metrics.cell.tti_s)
    return {"csi_report_bits": report_bits, "feedback_per_user_bps": rate_bps if reports else None}


def _events(metrics: Metrics) -> dict[str, Any]:
    events = dict(zip(EVENTS, metrics.events.tolist(), strict=True))
    duration_s = metrics.ttis * metrics.cell.tti_s
    del events["packets_lost"], events["csi_reports"]
    ways = ["uplink", "downlink"]
    if metrics.world.scenario.fronthaul.split is None:
        del events["payload_bytes"]
    else:
        ways.append("payload")
    return {
        "handovers": events.pop("handovers"),
        "ping_pongs": events.pop("ping_pongs"),
        "rrhs_clipped": events.pop("rrhs_clipped"),
        "fronthaul": events | {f"{way}_bps": ratio(8 * events[f"{way}_bytes"], duration_s) for way in ways},
    }
