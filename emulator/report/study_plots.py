"""The plots of a comparison or a sweep: its measures over the seeds, and its CDFs."""

import json
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, MaxNLocator, PercentFormatter

from emulator.report.labels import literal, told_apart, wrapped
from emulator.report.plots import COLOURS, draw_cdf, draw_series, new_figure, use_log_scale
from emulator.report.study_measures import in_words, ratio_in_words, shown_measures
from emulator.report.study_wording import has_contestants, point_label, reference_label
from emulator.report.titles import axis_title_of, title_of, unit_of
from emulator.studies.details import USER_RATE
from emulator.studies.intervals import Interval
from emulator.studies.measures import is_share, value_of
from emulator.studies.study import Point, StudyData, as_text

_MAX_CURVES = 24
_MAX_ROWS = 40
_ROUND_STEPS = (1, 2, 5, 10)
_LEGEND_LETTERS = 125  # across a figure
_ROW_LETTERS = 28  # in a line of a row's label
_TICK_LETTERS = 18
_MIN_SHARE_AXIS = 0.1
_WIDEST_INTERVAL = 30  # a factor; two seeds can give one of many decades, which would squeeze all else
_CDFS = {
    USER_RATE: ("User throughput", "users"),
    "sinr_db": ("SINR", "layers"),
    "delay_s": ("Packet delay", "delivered packets"),
    "power_w": ("Total transmit power", "TTIs"),
}


class _Panel(NamedTuple):
    """A summary key, or its paired ratio."""

    key: str
    is_ratio: bool = False

    def estimate(self, point: Point) -> Interval:
        return point.ratio(self.key) if self.is_ratio else point.mean(self.key)

    def by_seed(self, point: Point) -> list[float]:
        if self.is_ratio:
            return [ours / theirs for ours, theirs in point.pairs(self.key) if theirs > 0]
        return [value for summary in point.summaries.values() if (value := value_of(summary, self.key)) is not None]


def study_figures(study: StudyData) -> dict[str, Figure]:
    """By the names of their files. They are laid out once, which takes longer than writing them in any format."""
    figures = {"plot": study_figure(study)} | ({"cdfs": cdf_figure(study)} if has_cdfs(study) else {})
    for figure in figures.values():
        figure.draw_without_rendering()
        figure.set_layout_engine(None)
    return figures


class _Mark(NamedTuple):
    x: Any
    estimate: Interval


def study_figure(study: StudyData) -> Figure:
    """One panel per measure, and one for the ratio of the first measure.

    A comparison has one row per allocator. A sweep has lines over its first key that takes numbers.
    """
    shown = shown_measures(study)
    panels = [_Panel(key) for key in shown.plotted]
    if has_contestants(study) and shown.with_ratio:
        leading = shown.with_ratio[0]
        panels.insert(shown.plotted.index(leading) + 1, _Panel(leading, is_ratio=True))
    has_rows = study.kind == "compare" or not study.grid
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    height_in = 4.2 if len(panels) < 4 else 3.4
    if has_rows:
        height_in = 1 + 0.45 * min(len(study._points), _MAX_ROWS)
    figure, all_axes = new_figure(len(panels), (11, height_in * -(-len(panels) // columns)), columns)
    for n, (axes, panel) in enumerate(zip(all_axes, panels, strict=True)):
        title = f"Divided by {reference_label(study)}" if panel.is_ratio else title_of(panel.key)
        axes.set_title(literal(title), loc="left")
        (_draw_rows if has_rows else _draw_lines)(axes, study, panel)
        _scale(axes, "x" if has_rows else "y", panel, [panel.estimate(point) for point in study._points])
        if has_rows and n % columns:
            axes.tick_params(labelleft=False)
    _add_legend(figure, all_axes)
    return figure


def cdf_figure(study: StudyData) -> Figure:
    """The CDFs of user throughput, SINR, delay and power: a curve for each point, over all its seeds."""
    figure, all_axes = new_figure(len(_CDFS), (11, 7))
    for axes, (quantity, (title, population)) in zip(all_axes, _CDFS.items(), strict=True):
        axes.set_title(title, loc="left")
        axes.set_ylabel(f"CDF over {population}")
        pooled = [study._details.pooled(quantity, point.runs) for point in study._points[:_MAX_CURVES]]
        every = np.concatenate([values for values, _ in pooled])
        is_log = quantity == "power_w" and (every > 0).any()
        # A silent TTI has no place on a log axis, but it counts: the curve starts at its share.
        floor = every[every > 0].min() if is_log else -np.inf
        for index, (label, (values, counts)) in enumerate(zip(_point_labels(study), pooled, strict=False)):
            draw_cdf(axes, np.maximum(values, floor), counts, index, label)
        if is_log:
            use_log_scale(axes, "x", "W")
        elif quantity == "sinr_db":
            axes.xaxis.set_major_formatter("{x:g} dB")
        else:
            axes.set_xlim(0, 1.08 * np.nanmax(every, initial=0) or 1)
            _use_unit(axes.xaxis, quantity)
    if len(study._points) > _MAX_CURVES:
        figure.suptitle(f"The first {_MAX_CURVES} of {len(study._points):,} points")
    _add_legend(figure, all_axes)
    return figure


def has_cdfs(study: StudyData) -> bool:
    """Runs of the first release have none."""
    return bool(len(study._details.users))


def _point_labels(study: StudyData) -> list[str]:
    return told_apart([point_label(point.values) for point in study._points])


def _draw_rows(axes: Axes, study: StudyData, panel: _Panel) -> None:
    for row, point in enumerate(study._points):
        colour = COLOURS[row % len(COLOURS)]
        estimate = panel.estimate(point)
        seeds = panel.by_seed(point)
        if estimate.value is None:
            continue
        if len(seeds) > 1:
            axes.plot(seeds, [row + 0.2] * len(seeds), "|", color=colour, alpha=0.6, markersize=5)
        if estimate.low is not None and estimate.high is not None:
            axes.plot([estimate.low, estimate.high], [row, row], color=colour, linewidth=2)
        axes.plot(estimate.value, row, "o", color=colour)
        words = ratio_in_words(estimate.value) if panel.is_ratio else in_words(panel.key, estimate.value)
        axes.annotate(words, (estimate.value, row), (0, 5), textcoords="offset points", ha="center", fontsize=9)
    labels = _point_labels(study)
    axes.set_yticks(range(len(labels)), [wrapped(label, _ROW_LETTERS) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.7)
    axes.margins(x=0.12)
    axes.grid(False, axis="y")


def _draw_lines(axes: Axes, study: StudyData, panel: _Panel) -> None:
    numeric = [key for key, values in study.grid.items() if all(type(v) in (int, float) for v in values)]
    x_key = next(iter([key for key in numeric if len(study.grid[key]) > 1] or study.grid))
    x_values = study.grid[x_key]
    series: dict[str, list[_Mark]] = {}  # by the other keys' values, as JSON
    for point in study._points:
        x = point.values[x_key] if x_key in numeric else x_values.index(point.values[x_key])
        others = {key: value for key, value in point.values.items() if key != x_key}
        series.setdefault(json.dumps(others), []).append(_Mark(x, panel.estimate(point)))
    labels = told_apart([point_label(json.loads(others)) for others in series])
    for index, (label, marks) in enumerate(zip(labels, series.values(), strict=True)):
        if x_key in numeric:
            marks.sort(key=lambda mark: mark.x)
        draw_series(axes, index, label, [mark.x for mark in marks], [mark.estimate for mark in marks])
    axes.set_xlabel(literal(axis_title_of(x_key)))
    if x_key in numeric:
        _use_unit(axes.xaxis, x_key, are_whole=all(type(value) is int for value in x_values))
    else:
        ticks = told_apart([as_text(value) for value in x_values])
        axes.set_xticks(range(len(ticks)), [wrapped(tick, _TICK_LETTERS) for tick in ticks])


def _scale(axes: Axes, along: Literal["x", "y"], panel: _Panel, estimates: list[Interval]) -> None:
    """Powers and ratios are logarithmic. All else starts at zero, so that noise does not look like a finding."""
    values = [estimate.value for estimate in estimates if estimate.value is not None]
    highest = max((end for estimate in estimates for end in estimate if end is not None), default=0)
    axis, limits = (axes.xaxis, axes.set_xlim) if along == "x" else (axes.yaxis, axes.set_ylim)
    if panel.is_ratio:
        (axes.axvline if along == "x" else axes.axhline)(1, color="grey", linewidth=0.8, zorder=0)
    if (panel.is_ratio or unit_of(panel.key) in ("W", "J")) and values and min(values) > 0:
        widest = (min(values) / _WIDEST_INTERVAL, max(values) * _WIDEST_INTERVAL)
        use_log_scale(axes, along, None if panel.is_ratio else unit_of(panel.key), widest)
    elif panel.is_ratio:
        limits(0, None)
    elif is_share(panel.key):
        top = 1 if highest > 0.5 else max(1.2 * highest, _MIN_SHARE_AXIS)
        limits(-0.02 * top, top * (1.12 if along == "x" else 1.03))
        axis.set_major_locator(
            FixedLocator([t for t in MaxNLocator(5, steps=_ROUND_STEPS).tick_values(0, top) if t <= 1])
        )
        axis.set_major_formatter("{x:g}" if panel.key == "fairness" else PercentFormatter(1, decimals=0))
    elif panel.key.endswith("_db"):
        axis.set_major_formatter("{x:g} dB")
    else:
        _, data_high = axis.get_data_interval()
        top = 1.12 * max(highest, data_high) or 1
        limits(-0.1 * top if along == "x" else 0, top)  # room for a small value's label
        _use_unit(axis, panel.key)


def _use_unit(axis: Axis, key: str, are_whole: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(4, integer=are_whole, steps=_ROUND_STEPS))
    if unit := unit_of(key):
        axis.set_major_formatter(EngFormatter(unit))


def _labelled_curves(axes: Axes) -> int:
    _, labels = axes.get_legend_handles_labels()
    return len(labels)


def _add_legend(figure: Figure, all_axes: list[Axes]) -> None:
    handles, labels = max(all_axes, key=_labelled_curves).get_legend_handles_labels()
    if 1 < len(labels) <= _MAX_CURVES:
        columns = min(len(labels), _LEGEND_LETTERS // (max(map(len, labels)) + 8))
        figure.legend(handles, labels, frameon=False, loc="outside lower center", ncols=columns)
