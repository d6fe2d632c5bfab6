"""The page of a run."""

import numpy as np

from emulator.report.explorer import explorer_data
from emulator.report.group_table import group_table
from emulator.report.html import render
from emulator.report.plots import as_data_url
from emulator.report.run_plots import time_figure, user_figure
from emulator.report.units import MISSING, percent, si
from emulator.report.what_if_table import what_if_table
from emulator.report.wording import Summary, headline, satisfied_users, summary_rows
from emulator.results.result import RunData
from scenarios.writer import to_toml

_MAX_USERS_LISTED = 200
_USER_HEADER = (
    "User",
    "Index",
    "Group",
    "Bits delivered",
    "Throughput",
    "Mean power",
    "Mean delay",
    "Layer error rate",
    "Link margin",
)


def run_page(result: RunData) -> str:
    """The page of a run. Its size does not grow with the run's length."""
    summary = result.summary
    return render(
        "run.html",
        title=headline(summary),
        cards=_cards(summary),
        notes=[*summary["notes"], *(f"The trace is incomplete: {p}." for p in summary.get("problems", ()))],
        rows=summary_rows(summary),
        groups=group_table(summary),
        beside=what_if_table(summary),
        over_time=as_data_url(time_figure(result)),
        by_user=as_data_url(user_figure(result)),
        users=(_USER_HEADER, _user_rows(result)),
        users_left_out=max(summary["users"] - _MAX_USERS_LISTED, 0),
        scenario=to_toml(result.scenario),
        explorer=explorer_data(result),
    )


def _cards(s: Summary) -> list[tuple[str, str]]:
    failed = ("Layer error rate", percent(s["error_rate"]))
    if s.get("blocks"):
        failed = ("BLER at first attempt", percent(s["block_error_rate"]))
    if s.get("full_buffer"):
        return [
            ("Throughput", si(s["delivered_rate_bps"], "bit/s")),
            ("bit/s/Hz per RRH", f"{s['spectral_efficiency_bps_hz'] / s['rrhs']:.3g}"),
            ("User rate, 5th percentile", si(s["user_rate_p5_bps"], "bit/s")),
            ("Fairness (Jain's index)", MISSING if s["fairness"] is None else f"{s['fairness']:.2f}"),
            failed,
        ]
    return [
        ("Mean transmit power", si(s["mean_power_w"], "W")),
        ("Bits delivered", percent(s["delivered_share"])),
        ("Users who got 99 % of their bits", satisfied_users(s)),
        ("Packets lost", percent(s.get("packet_loss_share"))),
        ("Delay of delivered packets, 99th percentile", si(s["delay_p99_s"], "s")),
        failed,
    ]


def _user_rows(result: RunData) -> list[list[str]]:
    """Those who fared worst come first."""
    table = result.per_user
    fared = table["delivered_rate_bps"] if result.summary.get("full_buffer") else table["delivered_share"].round(3)
    return [
        [
            str(table["id"][k]),
            str(k),
            str(table["group"][k]),
            percent(table["delivered_share"][k]),
            si(table["delivered_rate_bps"][k], "bit/s"),
            si(table["mean_power_w"][k], "W"),
            si(table["delay_mean_s"][k], "s"),
            percent(table["error_rate"][k]),
            f"{table['mean_margin_db'][k]:z.1f} dB" if np.isfinite(table["mean_margin_db"][k]) else MISSING,
        ]
        for k in np.argsort(fared, kind="stable")[:_MAX_USERS_LISTED]
    ]
