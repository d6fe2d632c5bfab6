"""Which summary keys a study shows, and how each is named and written."""

from typing import NamedTuple

from emulator.report.titles import unit_of
from emulator.report.units import MISSING, percent, si
from emulator.studies.measures import POWER, group_key, has_ratio, is_share, value_of
from emulator.studies.study import StudyData, Summary

_SERVICE = ("delivered_share", "outage_share", "packet_loss_share", "error_rate", "delay_p99_s")
_CAPACITY = ("delivered_rate_bps", "spectral_efficiency_bps_hz", "user_rate_p5_bps", "fairness")
_OF_ONE_RUN = ("users_met_rate", "sic_failures")
_MAX_GROUPS = 4
_MUTUAL_SIC = ("mutual_sic.paper.decoded_share", "mutual_sic.shannon.decoded_share")


class Shown(NamedTuple):
    """Summary keys: those in the table, those of them with a paired ratio beside them, and those in the plot."""

    tabled: list[str]
    with_ratio: list[str]
    plotted: list[str]


def shown_measures(study: StudyData) -> Shown:
    """The user's choice. By default, power and quality of service; or with full buffers, throughput and fairness."""
    summaries = [run["summary"] for run in study.runs if "summary" in run]

    def present(*keys: str) -> list[str]:
        return [key for key in keys if any(value_of(summary, key) is not None for summary in summaries)]

    if study.measures:
        tabled = study.measures
        leading = study.measures
        plotted = study.measures
    elif summaries and all(summary.get("full_buffer") for summary in summaries):
        plotted = present(*_CAPACITY)
        leading = [key for key in plotted if key != "spectral_efficiency_bps_hz"]  # its ratio is the throughput's
        tabled = [*plotted, *present(*_of_groups(summaries), "error_rate", POWER)]
    else:
        counts = _OF_ONE_RUN if study.kind == "compare" and seeds_of(study) == 1 else ()
        tabled = [POWER, *present(*_SERVICE, *_of_groups(summaries), *counts, *_MUTUAL_SIC)]
        leading = [POWER]
        plotted = [POWER, "delivered_share"]
    return Shown(tabled, list(filter(has_ratio, leading)) if len(study._points) > 1 else [], plotted)


def _of_groups(summaries: list[Summary]) -> list[str]:
    """One key for each of the first groups: its packet loss or, if it has no packets, its throughput."""
    groups = {name: figures for summary in summaries for name, figures in summary.get("groups", {}).items()}
    keys = [
        group_key(name, "delivered_rate_bps" if figures["packet_loss_share"] is None else "packet_loss_share")
        for name, figures in groups.items()
    ]
    return keys[:_MAX_GROUPS]


def seeds_of(study: StudyData) -> int:
    """The number of seeds per point."""
    return len(study.runs) // len(study._points)


def in_words(key: str, value: float | None) -> str:
    """A value of that key, with its unit."""
    if value is None:
        return MISSING
    if is_share(key) and key != "fairness":
        return percent(value)
    if (unit := unit_of(key)) and unit != "bit/s/Hz":
        return si(value, unit)
    return f"{_plain(value)} {'dB' if key.endswith('_db') else unit or ''}".rstrip()


def ratio_in_words(ratio: float | None) -> str:
    """With enough digits to show on which side of 1 it lies."""
    if ratio is None:
        return MISSING
    return f"{ratio:.4f}".rstrip("0").rstrip(".") if abs(ratio - 1) < 0.01 else _plain(ratio)


def _plain(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
