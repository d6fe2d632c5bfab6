"""A comparison or a sweep in words, for the terminal, the page and a notebook alike."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from emulator.readers.text.words import counted
from emulator.report.study_measures import in_words, ratio_in_words, seeds_of, shown_measures
from emulator.report.titles import title_of
from emulator.report.wording import Table, allocator_title
from emulator.studies.intervals import Interval
from emulator.studies.study import ALLOCATOR_KEY, StudyData, as_text


def point_label(values: Mapping[str, Any]) -> str:
    """A point of the grid. An allocator's name speaks for itself."""
    words = (
        allocator_title(as_text(v)) if key == ALLOCATOR_KEY else f"{key}={as_text(v)}" for key, v in values.items()
    )
    return ", ".join(words) or "all seeds"


def has_contestants(study: StudyData) -> bool:
    """Whether it sets allocators against each other."""
    return len(study.grid.get(ALLOCATOR_KEY, ())) > 1


def reference_label(study: StudyData) -> str:
    """The baseline of the ratios."""
    return as_text(study.grid[ALLOCATOR_KEY][0]) if ALLOCATOR_KEY in study.grid else "the first point"


def study_title(study: StudyData) -> str:
    """What was run."""
    points = len(study._points)
    seeds = counted(seeds_of(study), "seed")
    if study.kind == "compare":
        return f"{study.scenario}: {counted(points, 'allocator')} on the same channels and traffic, {seeds}"
    return f"{study.scenario}: sweep of {counted(points, 'point')}, {seeds} per point"


def study_caption(study: StudyData) -> str:
    """How to read the table."""
    if seeds_of(study) == 1:
        sentences = ["One seed gives no confidence interval."]
        pairing = ""
    else:
        sentences = ["Values are means over the seeds, with 95 % confidence intervals in brackets."]
        pairing = ", seed by seed"
    if shown_measures(study).with_ratio:
        sentences.append(f"A ratio is the value on its left divided by that of {reference_label(study)}{pairing}.")
    return " ".join(sentences)


def study_table(study: StudyData, all_intervals: bool = False) -> Table:
    """The header and the rows. Between contestants the paired interval is the one to read, so it stands alone."""
    shown = shown_measures(study)
    seeds = seeds_of(study)
    is_uneven = any(len(point.summaries) != seeds for point in study._points)
    columns = [("", [point_label(point.values) for point in study._points])]
    if is_uneven:
        columns.append(("Seeds", [str(len(point.summaries)) for point in study._points]))
    for key in shown.tabled:
        means = [point.mean(key) for point in study._points]
        if not all_intervals and (has_contestants(study) or key not in shown.plotted):
            means = [Interval(mean.value) for mean in means]
        columns.append((title_of(key), [_with_interval(mean, partial(in_words, key)) for mean in means]))
        if key in shown.with_ratio:
            columns.append(("Ratio", [_with_interval(point.ratio(key), ratio_in_words) for point in study._points]))
    header, cells = zip(*columns, strict=True)
    return list(header), [list(row) for row in zip(*cells, strict=True)]


def _with_interval(interval: Interval, write: Callable[[float | None], str]) -> str:
    value, low, high = map(write, interval)
    return value if interval.low is None or low == high else f"{value} ({low} to {high})"
