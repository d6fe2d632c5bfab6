"""The plot of a comparison or a sweep: power and delivered share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter, PercentFormatter

from emulator.report.plots import COLOURS, draw_series, literal, new_figure
from emulator.report.study_wording import point_label
from emulator.report.units import percent, si
from emulator.studies.study import Study, as_text, interval

_MEASURES = {"mean_power_w": "Mean power", "delivered_share": "Share of offered bits delivered"}
_UNITS = {"s": "s", "bps": "bit/s", "hz": "Hz", "w": "W"}
_MOST_IN_LEGEND = 24


def study_figure(study: Study) -> Figure:
    """Bars for a comparison; for a sweep, lines against its first key that takes numbers."""
    points = study.by_point()
    is_bars = study.kind == "compare" or not study.grid
    figure, panels = new_figure(panels=2, size_in=(11, 1.2 + 0.32 * min(len(points), 40) if is_bars else 4.2))
    for axes, (measure, title) in zip(panels, _MEASURES.items(), strict=True):
        axes.set_title(title, loc="left")
        (_draw_bars if is_bars else _draw_lines)(axes, study, measure)
        means = [mean for _, summaries in points if (mean := interval(summaries, measure).mean)]
        axis = axes.xaxis if is_bars else axes.yaxis
        is_power = measure == "mean_power_w"
        if is_power and means and max(means) > 100 * min(means):
            (axes.set_xscale if is_bars else axes.set_yscale)("log")
            axis.set_minor_formatter(NullFormatter())
        axis.set_major_formatter(EngFormatter("W") if is_power else PercentFormatter(1))
    handles, labels = panels[0].get_legend_handles_labels()
    if is_bars:
        panels[1].set(yticklabels=[], xlim=(0, 1.14), xticks=np.linspace(0, 1, 6))
    elif 1 < len(labels) <= _MOST_IN_LEGEND:
        figure.legend(handles, labels, frameon=False, loc="outside lower center", ncols=min(len(labels), 3))
    return figure


def _draw_bars(axes: Axes, study: Study, measure: str) -> None:
    points = study.by_point()
    means = [interval(summaries, measure).mean for _, summaries in points]
    is_power = measure == "mean_power_w"
    bars = axes.barh(
        range(len(points)), [mean or 0 for mean in means], color=COLOURS[0 if is_power else 2], height=0.65
    )
    axes.bar_label(bars, [si(mean, "W") if is_power else percent(mean) for mean in means], padding=3)
    axes.set_yticks(range(len(points)), [literal(point_label(values)) for values, _ in points])
    axes.invert_yaxis()
    axes.margins(x=0.18)
    axes.grid(False, axis="y")


def _draw_lines(axes: Axes, study: Study, measure: str) -> None:
    numeric = [key for key, values in study.grid.items() if all(type(v) in (int, float) for v in values)]
    x_key = next(iter([key for key in numeric if len(study.grid[key]) > 1] or study.grid))
    series: dict[str, list[tuple[Any, Any]]] = {}
    for values, summaries in study.by_point():
        x = values[x_key] if x_key in numeric else literal(as_text(values[x_key]))
        label = point_label({key: value for key, value in values.items() if key != x_key})
        # Student's interval knows no limits, but a power or a share does.
        most = 1 if measure == "delivered_share" else np.inf
        series.setdefault(label, []).append((x, np.clip(np.array(interval(summaries, measure), float), 0, most)))
    for index, (label, points) in enumerate(series.items()):
        ordered = sorted(points, key=lambda point: point[0]) if x_key in numeric else points
        draw_series(axes, index, label, [x for x, _ in ordered], [value for _, value in ordered])
    axes.set_xlabel(literal(x_key))
    if x_key in numeric and (unit := _UNITS.get(x_key.rpartition("_")[2])):
        axes.xaxis.set_major_formatter(EngFormatter(unit))
        axes.xaxis.set_major_locator(MaxNLocator(5))
