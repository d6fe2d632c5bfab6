"""Coverage as a table, a figure and a folder."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.readers.text.words import counted
from emulator.report.labels import literal
from emulator.report.terminal import print_table
from emulator.results.writing import write_csv, write_text
from emulator.studies.coverage import MEASURES, CoverageData
from emulator.world.area import as_xy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FILES = ("coverage.png", "percentiles.csv", "map.csv", "coverage.json")
_SHOWN_PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_SECTOR_MARK = 0.025  # of the map's width


def headline(coverage: CoverageData) -> str:
    """What was measured."""
    summary = coverage.summary
    layout = f"{counted(summary['sites'], 'site')}, {counted(summary['rrhs'], 'RRH')}"
    users = f"{counted(summary['users'], 'user')} in {counted(summary['worlds'], 'independent drop')}"
    return f"{summary['scenario']}: {layout}; {users}"


def print_coverage(coverage: CoverageData) -> None:
    """Print some percentiles."""
    rows = [
        [f"{label} (dB)", *(f"{coverage.summary[name][at]:z.1f}" for at in _SHOWN_PERCENTILES)]
        for name, label in MEASURES.items()
    ]
    print_table(headline(coverage), rows, ["Percentile", *map(str, _SHOWN_PERCENTILES)])


def save_coverage(coverage: CoverageData, folder: Path) -> None:
    """Write `FILES` to a claimed folder."""
    from emulator.report.plots import save_figure

    figure, percentiles, points, summary = (folder / name for name in FILES)
    save_figure(coverage_figure(coverage), figure)
    write_csv(percentiles, {"percentile": range(101)} | {name: coverage.summary[name] for name in MEASURES})
    x_m, y_m, best_rrh, sinr_db = coverage.map
    inside = np.nonzero(best_rrh >= 0)
    rows, columns = inside
    places = {"x_m": x_m[columns].round(2), "y_m": y_m[rows].round(2)}
    write_csv(points, places | {"best_rrh": best_rrh[inside], "sinr_db": sinr_db[inside].round(2)})
    write_text(summary, json.dumps(coverage.summary) + "\n")


def coverage_figure(coverage: CoverageData) -> "Figure":
    """Maps of the best server and its SINR, above the CDFs."""
    from matplotlib import colormaps

    from emulator.report.plots import COLOURS, new_figure

    figure, (servers, sinr, gain_cdf, sinr_cdf) = new_figure(4, (10, 8))
    figure.suptitle(literal(headline(coverage)))
    x_m, y_m, best_rrh, sinr_db = coverage.map
    colours = colormaps["tab20"](best_rrh * 7 % 20)  # so that neighbours differ in hue
    colours[best_rrh < 0] = 0
    extent = (x_m[0], x_m[-1], y_m[0], y_m[-1])
    servers.imshow(colours, origin="lower", extent=extent, interpolation="nearest")
    low_db, high_db = np.nanpercentile(sinr_db, [1, 99])
    image = sinr.imshow(sinr_db, origin="lower", extent=extent, vmin=low_db, vmax=high_db, interpolation="nearest")
    figure.colorbar(image, cax=sinr.inset_axes((1.03, 0, 0.04, 1)), label="SINR (dB)")
    for axes, title in ((servers, "Strongest RRH"), (sinr, "SINR")):
        _draw_sites(axes, coverage, _SECTOR_MARK * (x_m[-1] - x_m[0]))
        axes.set(
            title=f"{title} (no penetration loss), seed {coverage.summary['seed']}",
            xlabel="East (m)",
            ylabel="North (m)",
        )
        axes.grid(False)
    has_interference = coverage.summary["rrhs"] > 1
    for index, (name, label) in enumerate(MEASURES.items()):
        if name != "sir_db" or has_interference:
            axes = sinr_cdf if index else gain_cdf
            shares = np.arange(1, 100) / 100
            on_top: dict[str, Any] = {"linestyle": "--", "zorder": 3} if name == "sir_db" else {}  # SINR may hide it
            axes.plot(coverage.summary[name][1:-1], shares, color=COLOURS[index], label=label, **on_top)
    gain_cdf.set(xlabel="Coupling gain to the strongest RRH (dB)", ylabel="CDF over users", ylim=(0, 1))
    sinr_cdf.set(xlabel="SIR and SINR with every RRH at full power (dB)", ylim=(0, 1))
    sinr_cdf.legend(frameon=False)
    return figure


def _draw_sites(axes: "Axes", coverage: CoverageData, mark_m: float) -> None:
    layout = coverage._layout
    for outline in layout.area.outlines:
        axes.fill(outline.real, outline.imag, fill=False, edgecolor="black", linewidth=0.4)
    masts = layout.area.sites[layout.site_of]
    tips = masts + 1j * mark_m * np.exp(-1j * np.radians(layout.azimuths_deg))
    axes.plot(*as_xy(np.array([masts, tips])).transpose(2, 0, 1), color="black", linewidth=1.3)
    axes.plot(masts.real, masts.imag, "o", color="white", markeredgecolor="black", markersize=4)
