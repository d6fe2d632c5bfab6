"""The plots of one run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator
from numpy.typing import NDArray

from emulator.report.plots import BLACK, BLUE, GREEN, RED, draw_cdf, new_figure
from emulator.results.result import RunData
from protocols.arrays import Floats

_MAX_POINTS = 250


def run_figure(result: RunData) -> Figure:
    """Power and delivered rate over time, and how the users fared."""
    figure, (power, rate, user_power, user_rate) = new_figure(panels=4, size_in=(10, 6))
    _draw_over_time(result, power, rate)
    _draw_distribution(user_power, result.per_user["mean_power_w"], "Mean power per user", "W")
    _draw_distribution(user_rate, result.per_user["delivered_rate_bps"], "Throughput per user", "bit/s")
    return figure


def time_figure(result: RunData) -> Figure:
    """Power and delivered rate over time, and the users present if they come and go."""
    count = 3 if np.ptp(result.per_tti["users_present"]) else 2
    figure, panels = new_figure(panels=count, size_in=(11, 3.1), columns=count)
    _draw_over_time(result, *panels)
    return figure


def user_figure(result: RunData) -> Figure:
    """How power, rate and delay are spread over the users, and SINR over the layers."""
    table = result.per_user
    sinr_db = result._distributions.get("sinr_db")
    spreads = [(table["mean_power_w"], "Mean power", "W"), (table["delivered_rate_bps"], "Throughput", "bit/s")]
    if np.isfinite(table["delay_mean_s"]).any():
        spreads.append((table["delay_mean_s"], "Mean packet delay", "s"))
    count = len(spreads) if sinr_db is None else len(spreads) + 1
    figure, panels = new_figure(panels=count, size_in=(11, 2.9), columns=count)
    for axes, spread in zip(panels, spreads, strict=False):
        _draw_distribution(axes, *spread)
    if sinr_db is not None:
        draw_cdf(panels[-1], *sinr_db)
        panels[-1].set(ylabel="CDF over layers")
        panels[-1].set_title("SINR", loc="left")
        panels[-1].xaxis.set_major_formatter("{x:g} dB")
        panels[-1].xaxis.set_major_locator(MaxNLocator(3))
    return figure


def _draw_over_time(result: RunData, power_axes: Axes, rate_axes: Axes, users_axes: Axes | None = None) -> None:
    table = result.per_tti
    tti_s = result.scenario.run.tti_s
    window_ttis = (result.scenario.run.ttis or 1) if "window" in table and table["window"][-1] else 1
    width = -(-len(table["tti"]) // (_MAX_POINTS * window_ttis)) * window_ttis  # a point holds whole windows
    starts = np.arange(0, len(table["tti"]), width)

    def means(values: NDArray[Any]) -> Floats:
        return np.asarray(np.add.reduceat(values, starts) / np.diff([*starts, len(values)]), np.float64)

    time_s = means(table["time_s"])
    power_w = table["power_w"]
    marker = "." if len(starts) < 30 else ""
    if width > 1:
        extremes_w = np.minimum.reduceat(power_w, starts), np.maximum.reduceat(power_w, starts)
        power_axes.fill_between(time_s, *extremes_w, color=BLUE, alpha=0.2, linewidth=0, label="minimum to maximum")
    power_axes.plot(
        time_s,
        means(power_w),
        color=BLUE,
        label=f"mean of {width} TTIs" if width > 1 else "each TTI",
        marker=marker,
    )
    sent_w = power_w[power_w > 0]
    if len(sent_w) and sent_w.max() > 30 * np.median(sent_w):
        power_axes.set_yscale("log")
    rate_axes.plot(time_s, means(table["delivered_bits"]) / tti_s, color=GREEN, label="delivered", marker=marker)
    if not result.summary.get("full_buffer"):
        offered_bps = means(table["offered_bits"]) / tti_s
        rate_axes.plot(time_s, offered_bps, "--", color=BLACK, linewidth=1, label="offered")
    if users_axes is not None:
        users_axes.plot(time_s, means(table["users_present"].astype(float)), color=RED, marker=marker)
        users_axes.set(xlabel="Time (s)", ylim=(0, None))
        users_axes.set_title("Users present", loc="left")
    for axes, title, unit in ((power_axes, "Total transmit power", "W"), (rate_axes, "Total throughput", "bit/s")):
        axes.set(xlabel="Time (s)")
        axes.set_title(title, loc="left")
        if axes.get_yscale() == "linear":
            _, top = axes.get_ylim()
            axes.set_ylim(0, top * 1.05)
        axes.yaxis.set_major_formatter(EngFormatter(unit))
        axes.legend(frameon=False, ncols=2, fontsize="small", loc="lower center", borderaxespad=0)


def _draw_distribution(axes: Axes, values: Floats, title: str, unit: str) -> None:
    axes.set(ylabel="CDF over users", ylim=(0, 1.03))
    axes.set_title(title, loc="left")
    values = np.sort(values[np.isfinite(values)])
    if not len(values):
        return
    draw_cdf(axes, values)
    if values[0] > 0 and values[-1] > 100 * values[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=4))
    else:
        axes.set_xlim(0, values[-1] * 1.1 or 1)
        axes.xaxis.set_major_locator(MaxNLocator(2))
    axes.xaxis.set_major_formatter(EngFormatter(unit))
