"""A run's summary in words, for the terminal and the page alike.

A summary of an earlier release lacks some keys, which are therefore read with `get`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from emulator.readers.text.words import counted
from emulator.report.units import MISSING, percent, si

Summary = Mapping[str, Any]
Table = tuple[list[str], list[list[str]]]  # the header, and the rows
Rows = Iterator[tuple[str, str]]  # each a label and a text; an indented or empty label continues the row above

SHARING_WORDS = {
    "sole": "one user",
    "sic-one-rrh": "SIC on one RRH",
    "sic-two-rrhs": "SIC across RRHs",
    "reuse": "reuse (no SIC)",
    "mutual-sic": "mutual SIC",
    "idle": "no user",
}
FAILURE_WORDS = {
    "low_sinr": "SINR too low",
    "sic_power_order": "interferer too weak for SIC",
    "sic_rate": "SIC could not decode the interferer",
    "above_max_efficiency": "above the highest spectral efficiency",
}
_DROP_WORDS = {
    "delay_budget": "dropped at the delay budget",
    "retry_limit": "dropped after the last retransmission",
    "user_left": "dropped as the user left",
}
_MAX_RRHS_LISTED = 8
_NOTABLE_DROPPED_SHARE = 0.05


def allocator_title(name: str, label: str | None = None) -> str:
    """An allocator's name, or a label for it, with the warning that it needs wherever it shows."""
    return (label or name) + (" (ignores SIC constraints)" if name == "mutsic-uc" else "")


def headline(s: Summary) -> str:
    """What was run."""
    is_nr = s.get("link") == "nr"
    facts = [
        counted(s["ttis"], "TTI") + ("" if s["complete"] else " (stopped early)"),
        counted(s["users"], "user"),
        counted(s["subcarriers"], "PRB" if is_nr else "subcarrier"),
        counted(s["rrhs"], "RRH") + (f" with {s['antennas']} antennas" if s.get("antennas", 1) > 1 else ""),
        "NR link" if is_nr else f"{s['receiver']} receiver",
        f"seed {s['seed']}",
    ]
    return f"{s['scenario']} with {allocator_title(s['allocator'])}: {', '.join(facts)}"


def summary_rows(summary: Summary) -> list[tuple[str, str]]:
    """The key figures. With full buffers the throughput comes first, and otherwise the power."""
    leading = (_throughput, _service, _power) if summary.get("full_buffer") else (_power, _service)
    topics = (*leading, _sampling, _sharing, _decoding, _csi, _network, _run)
    return [row for topic in topics for row in topic(summary)]


def satisfied_users(s: Summary) -> str:
    """Such as "14 of 15". Users with no traffic or a full buffer have no rate to meet, and are left out."""
    with_target = s.get("users_with_target", s["users"])
    return f"{s['users_met_rate'] - (s['users'] - with_target)} of {with_target}" if with_target else MISSING


def _power(s: Summary) -> Rows:
    energy = f"{si(s['energy_per_bit_j'], 'J')} per delivered bit"
    yield "Transmit power", f"{si(s['mean_power_w'], 'W')} on average; {energy}"
    if s["mean_lower_bound_w"] is not None:
        yield "  lower bound", f"{si(s['mean_lower_bound_w'], 'W')}, as the allocator gives it"
    if "power_p50_w" in s:
        names = {"p50": "median", "p95": "95th percentile", "max": "peak"}
        yield "  per TTI", ", ".join(f"{word} {si(s[f'power_{key}_w'], 'W')}" for key, word in names.items())
    if len(powers_w := s["rrh_power_w"]) > _MAX_RRHS_LISTED and s["ttis"]:
        yield "  per RRH", f"{si(min(powers_w), 'W')} to {si(max(powers_w), 'W')}"
    else:
        yield "  per RRH", ", ".join(si(power_w, "W") for power_w in powers_w)
    if s["rrhs_clipped"]:
        yield "  clipped", f"{counted(s['rrhs_clipped'], 'time')}, an RRH scaled its power down to its limit"
    if s.get("consumed_power_w") is not None:
        yield "Consumed power", f"{si(s['consumed_power_w'], 'W')}, by the EARTH model"


def _throughput(s: Summary) -> Rows:
    efficiency = s["spectral_efficiency_bps_hz"] or 0
    yield "Throughput", si(s["delivered_rate_bps"], "bit/s")
    yield "Spectral efficiency", f"{efficiency:.3g} bit/s/Hz in total, {efficiency / s['rrhs']:.3g} per RRH"
    rates = f"5th percentile {si(s['user_rate_p5_bps'], 'bit/s')}"
    if "geometric_mean_rate_bps" in s:
        rates += f", geometric mean {si(s['geometric_mean_rate_bps'], 'bit/s')}"
    yield "User rates", rates
    yield "Fairness", MISSING if s["fairness"] is None else f"{s['fairness']:.3f} (Jain's index of the users' rates)"


def _service(s: Summary) -> Rows:
    if s.get("full_buffer") and not s["users_with_target"]:
        yield "Users served", f"{s['users_served']} of {s['users_served'] + s['users_unserved']}"
        return
    yield from _bits(s)
    yield from _users(s)
    yield from _packets(s)


def _bits(s: Summary) -> Rows:
    rates = f"{si(s['delivered_rate_bps'], 'bit/s')} of {si(s['offered_rate_bps'], 'bit/s')} offered"
    remark = "; a full buffer offers only what is sent" if s.get("full_buffer") else ""
    yield "Delivered", f"{rates} ({percent(s['delivered_share'])}){remark}"
    fates = {_DROP_WORDS[cause]: bits for cause, bits in s["dropped_bits_by_cause"].items()}
    fates["still queued at the end"] = s["pending_bits"]
    if any(fates.values()):
        yield "Not delivered", ", ".join(f"{percent(n / s['offered_bits'])} {why}" for why, n in fates.items() if n)
    is_often_late = s["dropped_bits_by_cause"]["delay_budget"] > _NOTABLE_DROPPED_SHARE * s["offered_bits"]
    if s["shed_bits"]:
        yield "Shed demand", f"{percent(s['shed_share'])} of the demand was not scheduled in its TTI"
    elif is_often_late and s["users_served"]:
        yield "", "all demand was scheduled, so check the CSI's age, traffic.delay_budget_s and users.peak_rate_bps"


def _users(s: Summary) -> Rows:
    has_targets = s.get("users_with_target", 1)
    words = [f"{satisfied_users(s)} got at least 99 % of their bits" if has_targets else "none has a rate to meet"]
    if idle := s["users"] - s.get("users_with_traffic", s["users"]):
        words.append(f"{idle} had no traffic")
    if s["users_unserved"]:
        words.append(f"{s['users_unserved']} got nothing")
    yield "Satisfied users", "; ".join(words)
    if s["fairness"] is not None and not s.get("full_buffer"):
        if "user_rate_p5_bps" in s:
            yield "User rates", f"5th percentile {si(s['user_rate_p5_bps'], 'bit/s')}"
        yield "Fairness", f"{s['fairness']:.3f} (Jain's index of the users' delivered shares)"
    if s.get("outage_share"):
        of_users = f"a user lost bits in {percent(s['outage_share'])} of its TTIs"
        yield "Outage", f"{of_users}; at least one user did in {percent(s['outage_tti_share'])} of all TTIs"


def _packets(s: Summary) -> Rows:
    if s.get("packets_offered"):
        late = f" ({s['packets_late']:,} arrived too late)" if s["packets_late"] else ""
        arrived = f"{percent(min(s['packets_delivered'] / s['packets_offered'], 1))} of {s['packets_offered']:,}"
        yield "Packets", f"{arrived} delivered, {percent(s['packet_loss_share'])} lost{late}"
    if s["packets_delivered"]:
        yield "  delay if delivered", _percentiles(s, "delay")


def _sampling(s: Summary) -> Rows:
    if w := s.get("windows"):
        span = f"from {w['start_s']:.12g} s to {w['end_s']:.12g} s"
        yield "Windows", f"{w['count']:,} {span}, which measure {percent(w['sampled_share'])} of that time"
        if w["mean_power_w_low"] is not None:
            power, rate = (
                f"{si(w[f'{key}_low'], unit)} to {si(w[f'{key}_high'], unit)}"
                for key, unit in (("mean_power_w", "W"), ("delivered_rate_bps", "bit/s"))
            )
            yield "  95 % interval", f"power {power} and throughput {rate}, over the whole time"
    if s.get("warmup_ttis"):
        yield "Warm-up", f"{counted(s['warmup_ttis'], 'TTI')}{' before each window' if w else ''}, not measured"


def _percentiles(figures: Summary, prefix: str) -> str:
    names = {"p50": "median", "p95": "95th percentile", "p99": "99th", "max": "worst"}
    return ", ".join(f"{word} {si(figures[f'{prefix}_{key}_s'], 's')}" for key, word in names.items())


def _sharing(s: Summary) -> Rows:
    unit = "PRB" if s.get("link") == "nr" else "subcarrier"
    ways = s["subcarriers_by_sharing"]
    counts = ", ".join(f"{ways[way]:.1f} with {words}" for way, words in SHARING_WORDS.items() if ways[way])
    yield f"{unit[0].upper()}{unit[1:]}s per TTI", counts
    if s.get("layers", 2) > 2 and s["ttis"]:
        mean = s["layers_sent"] / s["ttis"] / s["subcarriers"]
        yield f"Users per {unit}", f"{mean:.1f} on average; the limit is {s['layers']}"


def _decoding(s: Summary) -> Rows:
    if blocks := s.get("blocks"):
        yield from _blocks(blocks, s["block_error_rate"])
    else:
        sent = f"{counted(s['layers_sent'], 'layer')} (a layer is one user's signal on one subcarrier)"
        yield "Layer error rate", f"{percent(s['error_rate'])} of {sent}"
        causes = [f"{FAILURE_WORDS[cause]}: {n:,}" for cause, n in s["layers_failed_by_cause"].items() if n]
        if causes:
            yield "  causes", "; ".join(causes)
    if s["sic_attempts"]:
        yield "SIC failures", f"{s['sic_failures']:,} of {counted(s['sic_attempts'], 'attempt')}"
    if mutual := s["mutual_sic"]:
        for label, model in (("Mutual SIC", "paper"), ("", "shannon")):
            worked = percent(mutual[model]["cancelled"] / mutual["attempts"])
            decoded = percent(mutual[model]["decoded_share"])
            yield label, f"with the {model} receiver, {worked} of attempts succeed and {decoded} of sent bits decode"


def _blocks(blocks: Summary, error_rate: float | None) -> Rows:
    first, *again = blocks["sent_by_attempt"]
    *_, given_up = blocks["failed_by_attempt"]
    sizes = f", on average with MCS {blocks['mean_mcs']:.1f} on {blocks['mean_prbs']:.1f} PRBs" if first else ""
    yield "Transport blocks", f"{first:,}{sizes}"
    yield "BLER", f"{percent(error_rate)} at the first attempt"
    yield "HARQ", f"{counted(sum(again), 'retransmission')}; {counted(given_up, 'block')} failed every attempt"


def _csi(s: Summary) -> Rows:
    yield "CSI age", f"{si(s['mean_csi_age_s'], 's')} on average, when it is used"
    if s["mean_margin_db"]:
        yield "Link margin", f"{s['mean_margin_db']:z.1f} dB on average"
    if s.get("feedback_per_user_bps"):
        rate = si(s["feedback_per_user_bps"], "bit/s")
        yield "Uplink feedback", f"{rate} per user; {s['csi_report_bits']:,} bits per CSI report"


def _network(s: Summary) -> Rows:
    fronthaul = s["fronthaul"]
    load = f"{si(fronthaul['uplink_bps'], 'bit/s')} uplink, {si(fronthaul['downlink_bps'], 'bit/s')} downlink"
    if "payload_bps" in fronthaul:
        load += f" (of which {si(fronthaul['payload_bps'], 'bit/s')} is user data)"
    faults = f"{fronthaul['messages_lost']:,} lost, {fronthaul['allocations_late']:,} late"
    yield "Fronthaul", f"{load}; {fronthaul['messages']:,} messages, {faults}"
    handovers = f"{s['handovers']:,}"
    if s.get("ping_pongs"):
        handovers += f", {s['ping_pongs']:,} of them ping-pongs"
    if s.get("windows"):
        handovers += "; those between windows are not counted"
    yield "Handovers", handovers


def _run(s: Summary) -> Rows:
    if behaviour := s.get("scheduler"):
        counts = ("answered", "late", "invalid", "errors", "missing", "stray", "restarts")
        answers = ", ".join(f"{behaviour[name]:,} {name}" for name in counts)
        if behaviour["first_failure"]:
            answers += f"; on failure: {behaviour['on_failure']}"
        yield "Scheduler", answers
        yield "  time to answer", _percentiles(behaviour, "round_trip")
    if pace := s.get("real_time"):
        missed = f"{pace['missed_deadlines']:,} deadlines missed ({percent(pace['missed_share'])})"
        yield "Real time", f"{missed}, the worst by {si(pace['worst_lag_s'], 's')}"
    if s["ttis_per_second"]:
        yield "Emulation speed", f"{s['ttis_per_second']:,.0f} TTIs per second"
    yield "Fingerprint", f"{s['fingerprint']} (equal for identical runs)"
    if s.get("verified"):
        yield "Verified", "every TTI decodes as recorded"
