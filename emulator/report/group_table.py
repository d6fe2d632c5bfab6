"""A run's results by group, as a table."""

from emulator.report.units import percent, si
from emulator.report.wording import Summary, Table

_MAX_GROUPS = 40
_COLUMNS = {
    "users": "Users",
    "delivered_rate_bps": "Throughput",
    "geometric_mean_rate_bps": "User rate, geometric mean",
    "perceived_rate_bps": "User-perceived throughput",
    "packet_loss_share": "Packets lost",
    "delay_p50_s": "Delay, median",
    "delay_p95_s": "Delay, 95th percentile",
}


def group_table(summary: Summary) -> Table | None:
    """The header, and a row for each of the first groups; None if the run has none."""
    groups = list(summary.get("groups", {}).items())[:_MAX_GROUPS]
    rows = [[name, *(_in_words(key, figures[key]) for key in _COLUMNS)] for name, figures in groups]
    return (["", *_COLUMNS.values()], rows) if rows else None


def _in_words(key: str, value: float | None) -> str:
    if key == "users":
        return f"{value:,}"
    return percent(value) if key.endswith("_share") else si(value, "s" if key.endswith("_s") else "bit/s")
