"""The summary keys that a study averages. A key's last word says what kind of quantity it is."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.studies.intervals import Interval, mean_interval, skewed_mean_interval
from scenarios.errors import InputError, shown, suggest

POWER = "mean_power_w"
ALWAYS_AVERAGED = (
    *(POWER, "delivered_share", "delivered_rate_bps", "error_rate", "energy_per_bit_j", "fairness"),
    *("delay_mean_s", "delay_p99_s", "users_met_rate", "shed_share", "mean_margin_db", "mean_csi_age_s"),
    *("outage_share", "packet_loss_share", "user_rate_p5_bps", "spectral_efficiency_bps_hz"),
    *("geometric_mean_rate_bps", "perceived_rate_bps"),
)
_GROUPS = "groups."


def group_key(group: str, key: str) -> str:
    """A group's own figure, such as "groups.video.delay_p95_s"."""
    return f"{_GROUPS}{group}.{key}"


def split_group(key: str) -> tuple[str | None, str]:
    """The group that a key names, if any, and the figure. A group's name may hold dots and capitals."""
    if not key.lower().startswith(_GROUPS):
        return None, key
    group, _, figure = key[len(_GROUPS) :].rpartition(".")
    return group, figure


def is_share(key: str) -> bool:
    """Whether it lies between 0 and 1."""
    return key.endswith(("_share", "error_rate", "fairness"))


def has_ratio(key: str) -> bool:
    """Decibels are logarithms already."""
    return not key.endswith("_db")


def ratio_name(key: str) -> str:
    """The column of a key's paired ratio."""
    return "power_ratio" if key == POWER else f"{key}_ratio"


def value_of(summary: Mapping[str, Any], key: str) -> float | None:
    """A number of the summary, such as "fronthaul.uplink_bps"; None if the run has none."""
    group, figure = split_group(key)
    value: Any = summary
    for name in key.split(".") if group is None else ("groups", group, figure):
        value = value.get(name) if isinstance(value, dict) else None
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def mean_of(summaries: Sequence[Mapping[str, Any]], key: str) -> Interval:
    """Over the runs that have the key. Power and energy are skewed: one badly placed user multiplies them."""
    values = [value for summary in summaries if (value := value_of(summary, key)) is not None]
    if key.endswith(("_w", "_j")):
        return skewed_mean_interval(values)
    return mean_interval(values, 0 if has_ratio(key) else -math.inf, 1 if is_share(key) else math.inf)


def flattened(figures: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys, joined by dots."""
    flat: dict[str, Any] = {}
    for key, value in figures.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def parse_measures(words: str | Sequence[str] | None) -> list[str]:
    """Keys, each once, from words that may hold several between commas."""
    text = words if isinstance(words, str) else ",".join(map(str, words or ()))
    return list(dict.fromkeys(filter(None, (_in_lower_case(word.strip()) for word in text.split(",")))))


def _in_lower_case(key: str) -> str:
    group, figure = split_group(key)
    return group_key(group, figure.lower()) if group else key.lower()


def check_measures(keys: Sequence[str], summaries: Sequence[Mapping[str, Any]]) -> None:
    """Refuse a key that is no number in summaries like these. What is null here may be one in another run."""
    if not (keys and summaries):
        return
    known = {key: value for summary in summaries for key, value in flattened(summary).items()}
    numbers = [key for key, value in known.items() if isinstance(value, int | float | None)]
    for key in keys:
        if key not in numbers and known.get(key.partition(".")[0], "absent") is not None:
            raise InputError(f"--measures: {shown(key)} is no number of a run's summary; {suggest(key, numbers)}")
