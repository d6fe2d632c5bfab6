"""What all plots share. They use no global Matplotlib state, and colours that the colour-blind tell apart."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from emulator.report.labels import literal
from emulator.results.writing import replacing

# Okabe and Ito's palette, without its yellow, which is faint on white. Markers tell the series apart too.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
ORANGE = "#E69F00"
SKY_BLUE = "#56B4E9"
BLACK = "#000000"
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY_BLUE, BLACK)
_MARKERS = "osD^vPX*<>hp"
_DASHES = ("-", "--", ":", "-.")
_MIN_LOG_SPAN = 2  # a factor, so that a few per cent do not fill an axis


class _ShownFigure(Figure):
    """Shows itself in a notebook even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(panels: int, size_in: tuple[float, float], columns: int = 2) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    figure = _ShownFigure(figsize=size_in, layout="constrained")
    columns = min(columns, panels)
    panels_drawn = [figure.add_subplot(-(-panels // columns), columns, n + 1) for n in range(panels)]
    for axes in panels_drawn:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, panels_drawn


def draw_series(axes: Axes, index: int, label: str, x: Sequence[Any], intervals: Sequence[Sequence[Any]]) -> None:
    """A line through (mean, low, high) at each x, with error bars. None leaves a gap."""
    mean, low, high = np.array(intervals, np.float64).T
    axes.errorbar(
        x,
        mean,
        np.nan_to_num(np.abs([mean - low, high - mean])),
        label=literal(label),
        color=COLOURS[index % len(COLOURS)],
        marker=_MARKERS[index % len(_MARKERS)],
        linestyle=_DASHES[index // len(COLOURS) % len(_DASHES)],
        markersize=5,
        capsize=2,
        linewidth=1.4,
    )


def draw_cdf(axes: Axes, values: ArrayLike, counts: ArrayLike | None = None, index: int = 0, label: str = "") -> None:
    """The share of the values at or below x, as steps in series `index`'s style. NaN and infinity are left out.

    `counts` says how often each value occurs, so a stored distribution is drawn by `draw_cdf(axes, *distribution)`.
    """
    axes.set_ylim(0, 1.03)
    values = np.asarray(values, np.float64)
    weights = np.ones(len(values)) if counts is None else np.asarray(counts, np.float64)
    kept = np.flatnonzero(np.isfinite(values) & (weights > 0))
    if not len(kept):
        return
    kept = kept[np.argsort(values[kept])]
    shares = weights[kept].cumsum() / weights[kept].sum()
    axes.step(
        np.r_[values[kept[0]], values[kept]],
        np.r_[0, shares],
        where="post",
        label=literal(label),
        color=COLOURS[index % len(COLOURS)],
        linestyle=_DASHES[(index + index // len(COLOURS)) % len(_DASHES)],  # curves that coincide still show
        linewidth=1.5,
    )


def use_log_scale(
    axes: Axes, along: Literal["x", "y"], unit: str | None, within: tuple[float, float] = (0, np.inf)
) -> None:
    """Make an axis logarithmic once it has positive data, with labels that can be read over any span."""
    axis = axes.xaxis if along == "x" else axes.yaxis
    least, most = within
    _, data_high = axis.get_data_interval()
    low = max(axis.get_minpos(), least)
    high = min(data_high, most)
    margin = max((high / low) ** 0.1, (_MIN_LOG_SPAN * low / high) ** 0.5)
    low = low / margin
    high = high * margin
    axes.set(**{f"{along}lim": (low, high)})
    axes.set(**{f"{along}scale": "log"})
    ticks_per_decade = (1,) if high > 40 * low else (1, 2, 5) if high > 5 * low else (1, 1.25, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=ticks_per_decade, numticks=6))
    axis.set_major_formatter(EngFormatter(unit) if unit else StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG or a PDF."""
    with replacing(path) as draft, rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(draft, dpi=130)


def as_data_url(figure: Figure) -> str:
    """An SVG for an <img> tag, in which no script can run."""
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
