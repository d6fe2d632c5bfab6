"""A what-if replay beside the recorded run, as a table."""

from emulator.report.titles import title_of
from emulator.report.units import MISSING, percent, si
from emulator.report.wording import Summary, Table, allocator_title, satisfied_users

_ROUNDING_ERROR = 1e-9


def what_if_table(summary: Summary) -> Table | None:
    """A row for each of the two runs; None if the run was no what-if."""
    if not (recorded := summary.get("recorded")):
        return None
    runs = {"recorded": recorded, "what if": summary}
    has_mutual_sic = any(run["mutual_sic"] for run in runs.values())
    rows = [_row(label, run, recorded["mean_power_w"], has_mutual_sic) for label, run in runs.items()]
    return list(rows[0]), [list(row.values()) for row in rows]


def _row(label: str, run: Summary, recorded_w: float, has_mutual_sic: bool) -> dict[str, str]:
    # A full buffer offers only what is sent, so its share is near 100 % at any throughput.
    delivered = si(run["delivered_rate_bps"], "bit/s") if run.get("full_buffer") else percent(run["delivered_share"])
    row = {
        "": f"{label}: {allocator_title(run['allocator'])}",
        title_of("mean_power_w"): si(run["mean_power_w"], "W"),
        "Power saved": _power_saved(run["mean_power_w"], recorded_w),
        "Delivered": delivered,
        title_of("users_met_rate"): satisfied_users(run),
        title_of("packet_loss_share"): percent(run.get("packet_loss_share")),
        title_of("error_rate"): percent(run["error_rate"]),
        title_of("sic_failures"): f"{run['sic_failures']:,} of {run['sic_attempts']:,}",
        title_of("delay_p99_s"): si(run["delay_p99_s"], "s"),
    }
    if has_mutual_sic:
        for model in ("paper", "shannon"):
            decoded = percent(run["mutual_sic"][model]["decoded_share"]) if run["mutual_sic"] else ""
            row[title_of(f"mutual_sic.{model}.decoded_share")] = decoded
    return row


def _power_saved(power_w: float, recorded_w: float) -> str:
    """A share. If the power grew, by what share, or from twice as much by what factor."""
    if not recorded_w:
        return MISSING
    factor = power_w / recorded_w
    if factor < 1 + _ROUNDING_ERROR:
        return percent(max(1 - factor, 0.0))
    if factor < 2:
        return f"none: {percent(factor - 1)} more"
    return f"none: {float(f'{factor:.3g}'):,.12g} times as much"
