"""The keys of a summary and of a scenario in words, for tables and plots. Their values carry the units."""

from emulator.studies.measures import split_group

_PERCENTILES = {"p50": "median", "p95": "95th percentile", "p99": "99th percentile"}
_OF_SUMMARY = {
    "mean_power_w": "Mean power",
    **{f"power_{key}_w": f"Power, {words}" for key, words in (_PERCENTILES | {"max": "peak"}).items()},
    "consumed_power_w": "Consumed power",
    "mean_lower_bound_w": "Lower bound on the power",
    "energy_per_bit_j": "Energy per bit",
    "delivered_share": "Bits delivered",
    "shed_share": "Shed demand",
    "outage_share": "Outage",
    "outage_tti_share": "TTIs with an outage",
    "packet_loss_share": "Packets lost",
    "error_rate": "Layer error rate",
    "block_error_rate": "BLER at first attempt",
    "delay_mean_s": "Mean delay",
    **{f"delay_{key}_s": f"Delay, {words}" for key, words in (_PERCENTILES | {"max": "worst"}).items()},
    "offered_rate_bps": "Offered load",
    "delivered_rate_bps": "Cell throughput",
    "user_rate_p5_bps": "User rate, 5th percentile",
    "geometric_mean_rate_bps": "Geometric-mean user rate",
    "perceived_rate_bps": "User-perceived throughput",
    "users_met_rate": "Satisfied users",
    "size_bytes": "Size in bytes",
    "fairness": "Jain's fairness",
    "layers_failed": "Number of failed layers",
    "feedback_per_user_bps": "Feedback rate per user",
    "mutual_sic.paper.decoded_share": "Decoded, paper receiver",
    "mutual_sic.shannon.decoded_share": "Decoded, shannon receiver",
}
_OF_GROUP = {"delivered_rate_bps": "Throughput"}
_OF_SCENARIO = {
    "allocator.name": "Allocator",
    "users.count": "Number of users",
    "users.rate_bps": "Offered rate per user",
    "users.speed_kmh": "User speed",
    "cell.rrhs": "Number of RRHs",
    "cell.subcarriers": "Number of subcarriers",
    "cell.max_power_w": "Power limit per RRH",
    "csi.period_ttis": "CSI period in TTIs",
    "traffic.delay_budget_s": "Delay budget",
}
_UNITS = {"_bps_hz": "bit/s/Hz", "_bps": "bit/s", "_hz": "Hz", "_s": "s", "_w": "W", "_j": "J"}
_UNITS_WITHOUT_PREFIX = {"_kmh": "km/h", "_db": "dB", "_deg": "degrees", "_m": "m"}
_SPELLINGS = {
    **{word: word.upper() for word in ("bler", "csi", "harq", "mcs", "nr", "rrh", "sic", "sinr", "snr", "tti")},
    **{word: word[:-1].upper() + "s" for word in ("prbs", "rrhs", "ttis")},
}


def title_of(key: str) -> str:
    """A key of the summary, such as "Packets lost (video)"."""
    group, figure = split_group(key)
    if group is None:
        return _OF_SUMMARY.get(key) or _spelled_out(key)
    return f"{_OF_GROUP.get(figure) or title_of(figure)} ({group})"


def axis_title_of(key: str) -> str:
    """A key of the scenario, with its unit where the ticks do not show that."""
    words = _OF_SCENARIO.get(key) or _spelled_out(key)
    unit = next((unit for ending, unit in _UNITS_WITHOUT_PREFIX.items() if key.endswith(ending)), None)
    return f"{words} ({unit})" if unit else words


def unit_of(key: str) -> str | None:
    """From a key's last word, if that is a unit that takes an SI prefix."""
    return next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), None)


def _spelled_out(key: str) -> str:
    """The key's own words, without its unit: "fronthaul.uplink_bps" is "Fronthaul uplink"."""
    ending = next((ending for ending in (*_UNITS, *_UNITS_WITHOUT_PREFIX) if key.endswith(ending)), "")
    words = key.removesuffix(ending).replace(".", "_").split("_")
    text = " ".join(_SPELLINGS.get(word, word) for word in words)
    return text[:1].upper() + text[1:]
