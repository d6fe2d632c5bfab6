"""A run's summary in words, for the terminal and the page alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emulator.readers.text.words import counted
from emulator.report.units import MISSING, percent, si

Summary = Mapping[str, Any]

SHARING_WORDS = {
    "sole": "one user",
    "sic-one-rrh": "SIC on one RRH",
    "sic-two-rrhs": "SIC across RRHs",
    "reuse": "shared without SIC",
    "mutual-sic": "mutual SIC",
    "idle": "idle",
}
FAILURE_WORDS = {
    "low_sinr": "SINR too low",
    "sic_power_order": "SIC: other layer too weak",
    "sic_rate": "SIC: other layer undecodable",
    "above_max_efficiency": "above the efficiency cap",
}
_MOST_RRHS_LISTED = 8
_DROP_WORDS = {"delay_budget": "past the delay budget", "retry_limit": "out of retries", "user_left": "user left"}


def allocator_title(name: str, label: str | None = None) -> str:
    """An allocator's name, or a label for it, with the warning that it needs wherever it shows."""
    return (label or name) + (" (a yardstick, not a schedule)" if name == "mutsic-uc" else "")


def headline(summary: Summary) -> str:
    """What was run."""
    partial = "" if summary["complete"] else " (stopped early)"
    is_nr = summary.get("link") == "nr"
    link = "NR link" if is_nr else f"{summary['receiver']} receiver"
    things = {"users": "user", "subcarriers": "PRB" if is_nr else "subcarrier", "rrhs": "RRH"}
    return (
        f"{summary['scenario']}: {allocator_title(summary['allocator'])}, {counted(summary['ttis'], 'TTI')}{partial}, "
        f"{', '.join(counted(summary[key], thing) for key, thing in things.items())}, "
        f"{link}, seed {summary['seed']}"
    )


def summary_rows(summary: Summary) -> list[tuple[str, str]]:
    """The key figures, each as a label and a text."""
    leading = (_throughput, _service, _power) if summary.get("full_buffer") else (_power, _service)
    first = [row for rows in leading for row in rows(summary)]
    return [*first, *_sampling(summary), *_radio(summary), *_network(summary), *_run(summary)]


def met_rate_words(s: Summary) -> str:
    """Such as "14 of 15". Users with no traffic or a full buffer have no rate to meet, and are left out."""
    with_target = s.get("users_with_target", s["users"])
    return f"{s['users_met_rate'] - (s['users'] - with_target)} of {with_target}" if with_target else MISSING


def comparison(labelled: Sequence[tuple[str, Summary]]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table that sets runs side by side. Savings are against the first."""
    _, first = labelled[0]
    first_w = first["mean_power_w"]
    has_mutual_sic = any(summary["mutual_sic"] for _, summary in labelled)
    header = [
        "",
        "Power",
        "Saving",
        "Delivered",
        "Met rate",
        "Packets lost",
        "Layers failed",
        "SIC failures",
        "Delay, 99th",
    ]
    rows = []
    for label, s in labelled:
        saving = percent(1 - s["mean_power_w"] / first_w if first_w else None)
        # A full buffer offers only what is sent, so its share is near 100 % at any throughput.
        delivered = si(s["delivered_rate_bps"], "bit/s") if s.get("full_buffer") else percent(s["delivered_share"])
        row = [label, si(s["mean_power_w"], "W"), saving, delivered]
        row += [met_rate_words(s), percent(s.get("packet_loss_share")), percent(s["error_rate"])]
        row += [f"{s['sic_failures']:,} of {s['sic_attempts']:,}", si(s["delay_p99_s"], "s")]
        if has_mutual_sic:
            mutual = s["mutual_sic"]
            row += [percent(mutual[model]["decoded_share"]) if mutual else "" for model in ("paper", "shannon")]
        rows.append(row)
    if has_mutual_sic:
        header += ["Decodes, paper", "Decodes, Shannon"]
    return header, rows


def what_if_comparison(summary: Summary) -> tuple[list[str], list[list[str]]] | None:
    """A replay beside the recorded run, if it was a what-if."""
    if not (recorded := summary.get("recorded")):
        return None
    runs = {"recorded": recorded, "what if": summary}
    return comparison([(f"{label}: {allocator_title(s['allocator'])}", s) for label, s in runs.items()])


def _power(s: Summary) -> Iterator[tuple[str, str]]:
    bound = "" if s["mean_lower_bound_w"] is None else f" (allocator's bound {si(s['mean_lower_bound_w'], 'W')})"
    yield "Power", f"{si(s['mean_power_w'], 'W')}{bound}, {si(s['energy_per_bit_j'], 'J')} radiated a delivered bit"
    if "power_p50_w" in s:
        names = {"p50": "median", "p95": "95th", "max": "peak"}
        yield "By TTI", ", ".join(f"{word} {si(s[f'power_{key}_w'], 'W')}" for key, word in names.items())
    if len(powers_w := s["rrh_power_w"]) > _MOST_RRHS_LISTED and s["ttis"]:
        yield "By RRH", f"{si(min(powers_w), 'W')} to {si(max(powers_w), 'W')}"
    else:
        yield "By RRH", ", ".join(si(power_w, "W") for power_w in powers_w)
    if s.get("consumed_power_w") is not None:
        yield "Consumed", f"{si(s['consumed_power_w'], 'W')}, by the EARTH model"
    if s["rrhs_clipped"]:
        yield "Clipped", f"{s['rrhs_clipped']:,} times an RRH scaled its share down to its cap"


def _throughput(s: Summary) -> Iterator[tuple[str, str]]:
    efficiency = s["spectral_efficiency_bps_hz"] or 0
    yield "Throughput", si(s["delivered_rate_bps"], "bit/s")
    yield "Spectral efficiency", f"{efficiency:.3g} bit/s/Hz, or {efficiency / s['rrhs']:.3g} an RRH"
    yield "5th-percentile user", si(s["user_rate_p5_bps"], "bit/s")
    yield "Fairness", MISSING if s["fairness"] is None else f"{s['fairness']:.3f} (Jain's index of the users' rates)"
    if "geometric_mean_rate_bps" in s:
        yield "Geometric mean", f"{si(s['geometric_mean_rate_bps'], 'bit/s')} a user"


def _service(s: Summary) -> Iterator[tuple[str, str]]:
    if s.get("full_buffer") and not s["users_with_target"]:
        yield "Users", f"{s['users_served']} served, {s['users_unserved']} unserved"
        return
    rates = f"{si(s['delivered_rate_bps'], 'bit/s')} of {si(s['offered_rate_bps'], 'bit/s')} offered"
    drawn = "; a full buffer offers only what is sent" if s.get("full_buffer") else ""
    yield "Delivered", f"{rates} ({percent(s['delivered_share'])}){drawn}"
    fates = {_DROP_WORDS[cause]: bits for cause, bits in s["dropped_bits_by_cause"].items()}
    fates["still on their way"] = s["pending_bits"]
    if any(fates.values()):
        yield ("Other bits", ", ".join(f"{percent(n / s['offered_bits'])} {why}" for why, n in fates.items() if n))
    if (
        not s["shed_bits"]
        and s["dropped_bits_by_cause"]["delay_budget"] > 0.05 * s["offered_bits"]
        and s["users_served"]
    ):
        yield "", "nothing was shed: see the CSI's age, traffic.delay_budget_s and users.peak_rate_bps"
    if s["shed_bits"]:
        yield "Shed", f"{percent(s['shed_share'])} of the demand got no place in its TTI"
    yield from _users(s)
    if s.get("outage_share"):
        short = f"{percent(s['outage_share'])} of user-TTIs lost bits"
        yield "Outage", f"{short}; {percent(s['outage_tti_share'])} of TTIs had such a user"
    if s.get("packets_offered"):
        late = f" ({s['packets_late']:,} late)" if s["packets_late"] else ""
        arrived = percent(min(s["packets_delivered"] / s["packets_offered"], 1))
        yield "Packets", f"{percent(s['packet_loss_share'])} lost{late}; {arrived} of {s['packets_offered']:,} arrived"
    if s["packets_delivered"]:
        yield "Packet delay", f"{_percentiles(s, 'delay')}, of those that arrived"


def _users(s: Summary) -> Iterator[tuple[str, str]]:
    words = [
        f"{met_rate_words(s)} met their rate (99 % of their bits)"
        if s.get("users_with_target", 1)
        else "none has a rate to meet"
    ]
    if idle := s["users"] - s.get("users_with_traffic", s["users"]):
        words.append(f"{idle} had no traffic")
    words.append(f"{s['users_served']} served, {s['users_unserved']} unserved")
    if s["fairness"] is not None and not s.get("full_buffer"):
        fifth = f"5th percentile {si(s['user_rate_p5_bps'], 'bit/s')}, " if "user_rate_p5_bps" in s else ""
        words.append(f"{fifth}fairness {s['fairness']:.3f}")
    yield "Users", "; ".join(words)


def _sampling(s: Summary) -> Iterator[tuple[str, str]]:
    if w := s.get("windows"):
        span = f"from {w['start_s']:.12g} s to {w['end_s']:.12g} s"
        yield "Windows", f"{w['count']:,} {span}, which measure {percent(w['sampled_share'])} of that time"
        if w["mean_power_w_low"] is not None:
            power, rate = (
                f"{si(w[f'{key}_low'], unit)} to {si(w[f'{key}_high'], unit)}"
                for key, unit in (("mean_power_w", "W"), ("delivered_rate_bps", "bit/s"))
            )
            yield "95 % interval", f"over all that time, {power} and {rate}"
    if s.get("warmup_ttis"):
        yield "Warm-up", f"{counted(s['warmup_ttis'], 'TTI')}{' before each window' if w else ''}, in no figure"


def _percentiles(figures: Summary, prefix: str) -> str:
    names = {"p50": "median", "p95": "95th", "p99": "99th", "max": "worst"}
    return ", ".join(f"{word} {si(figures[f'{prefix}_{key}_s'], 's')}" for key, word in names.items())


def _radio(s: Summary) -> Iterator[tuple[str, str]]:
    ways = s["subcarriers_by_sharing"]
    yield ("Subcarriers", ", ".join(f"{ways[way]:.1f} {words}" for way, words in SHARING_WORDS.items() if ways[way]))
    if s.get("layers", 2) > 2 and s["ttis"]:
        yield "Layers", f"{s['layers_sent'] / s['ttis'] / s['subcarriers']:.1f} a subcarrier, of at most {s['layers']}"
    causes = ", ".join(f"{n:,} {FAILURE_WORDS[cause]}" for cause, n in s["layers_failed_by_cause"].items() if n)
    if blocks := s.get("blocks"):
        yield from _blocks(blocks, s["block_error_rate"])
    else:
        yield "Layers failed", f"{percent(s['error_rate'])} of {s['layers_sent']:,}" + (causes and f" ({causes})")
    yield "SIC failures", f"{s['sic_failures']:,} of {s['sic_attempts']:,}"
    if mutual := s["mutual_sic"]:
        for model, rule in (("paper", "the paper's rule"), ("shannon", "Shannon's rule")):
            worked = percent(mutual[model]["cancelled"] / mutual["attempts"])
            decoded = percent(mutual[model]["decoded_share"])
            yield "Mutual SIC", f"by {rule}, {worked} of cancellations work and {decoded} of sent bits decode"
    margin = f", mean margin {s['mean_margin_db']:z.1f} dB" if s["mean_margin_db"] else ""
    yield "CSI age", f"{si(s['mean_csi_age_s'], 's')}{margin}"
    if s.get("feedback_per_user_bps"):
        yield (
            "Feedback",
            f"{si(s['feedback_per_user_bps'], 'bit/s')} a user; {s['csi_report_bits']:,} bits a CSI report",
        )


def _blocks(blocks: Summary, error_rate: float | None) -> Iterator[tuple[str, str]]:
    (first, *again) = blocks["sent_by_attempt"]
    failed = blocks["failed_by_attempt"]
    sizes = f"; mean MCS {blocks['mean_mcs']:.1f} on {blocks['mean_prbs']:.1f} PRBs" if first else ""
    yield "Blocks", f"{percent(error_rate)} of {first:,} fail at first{sizes}"
    yield "HARQ", f"{counted(sum(again), 'retransmission')}; {failed[-1]:,} blocks ran out of attempts"


def _network(s: Summary) -> Iterator[tuple[str, str]]:
    fronthaul = s["fronthaul"]
    load = f"{si(fronthaul['uplink_bps'], 'bit/s')} up, {si(fronthaul['downlink_bps'], 'bit/s')} down"
    faults = f"{fronthaul['messages_lost']:,} lost, {fronthaul['allocations_late']:,} late"
    yield "Fronthaul", f"{load}; {fronthaul['messages']:,} messages, {faults}"
    yield (
        "Handovers",
        f"{s['handovers']:,}"
        + (f", {s['ping_pongs']:,} of them ping-pongs" if s.get("ping_pongs") else "")
        + ("; those between windows are not counted" if s.get("windows") else ""),
    )


def _run(s: Summary) -> Iterator[tuple[str, str]]:
    if behaviour := s.get("scheduler"):
        counts = ("answered", "late", "invalid", "errors", "missing", "stray", "restarts")
        answers = ", ".join(f"{behaviour[name]:,} {name}" for name in counts)
        yield (
            "Scheduler",
            answers + (f"; on failure: {behaviour['on_failure']}" if behaviour["first_failure"] else ""),
        )
        yield "Round trip", _percentiles(behaviour, "round_trip")
    if pace := s.get("real_time"):
        missed = f"{pace['missed_deadlines']:,} deadlines missed ({percent(pace['missed_share'])})"
        yield "Real time", f"{missed}, worst by {si(pace['worst_lag_s'], 's')}"
    if s["ttis_per_second"]:
        yield "Speed", f"{s['ttis_per_second']:,.0f} TTIs a second"
    yield "Fingerprint", s["fingerprint"]
    if s.get("verified"):
        yield "Verified", "every TTI decodes as recorded"
