"""The paper's figures and tables, as files."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from emulator.report.plots import draw_series, new_figure, save_figure
from emulator.report.wording import allocator_title
from emulator.results.writing import write_csv
from emulator.studies.paper.drops import Setup
from emulator.studies.paper.figures import FIGURES, Outcomes, PaperFigure, methods_by_setup
from emulator.studies.paper.quotes import QUOTE_HEADER, Quote, mean_of, power_quotes, quote_row, table_ii_quotes
from nodes.allocators import ALLOCATORS

_PICTURES = [f"{name}.{kind}" for name in (*FIGURES, "table2") for kind in ("png", "pdf")]
FILES = (*_PICTURES, "quotes.csv", "curves.csv")


def write_paper(outcomes: Outcomes, out: Path) -> list[Quote]:
    """Write FILES to a claimed folder, and return the quotes."""
    table_ii = list(table_ii_quotes(outcomes))
    quotes = [*power_quotes(outcomes), *table_ii]
    write_csv(out / "quotes.csv", dict(zip(Quote._fields, zip(*quotes, strict=True), strict=True)))
    points = [(s, method) for s, methods in methods_by_setup().items() for method in methods]
    powers_w = {(setup, method): mean_of(outcomes[setup][method].power_w) for setup, method in points}
    header = ("allocator", *Setup._fields, "mean_power_w", "mean_power_w_low", "mean_power_w_high")
    rows = ((method, *setup, *power_w) for (setup, method), power_w in powers_w.items())
    write_csv(out / "curves.csv", dict(zip(header, zip(*rows, strict=True), strict=True)))
    pictures = {name: _draw(figure, powers_w) for name, figure in FIGURES.items()} | {"table2": _draw_table(table_ii)}
    for file in _PICTURES:
        save_figure(pictures[Path(file).stem], out / file)
    return quotes


def _draw(figure: PaperFigure, powers_w: dict[Any, tuple[float, float, float]]) -> Figure:
    drawn, (axes,) = new_figure(panels=1, size_in=(6.4, 4.4))
    for index, curve in enumerate(figure.curves):
        x = [getattr(setup, figure.x) for setup in curve.setups]
        label = allocator_title(curve.method, ALLOCATORS[curve.method].label) + curve.suffix
        draw_series(axes, index, label, x, [powers_w[setup, curve.method] for setup in curve.setups])
    axes.set(title=figure.title, xlabel=figure.x_label, ylabel="Total transmit power (W)", yscale="log", xticks=x)
    axes.legend(frameon=False, fontsize="small")
    return drawn


def _draw_table(quotes: list[Quote]) -> Figure:
    drawn, (axes,) = new_figure(panels=1, size_in=(7.2, 3.8))
    axes.set_axis_off()
    axes.set_title("Table II: use of the subcarriers (15 users, 64 subcarriers, 4 RRHs)")
    rows = list(map(quote_row, quotes))
    axes.table(rows, colLabels=QUOTE_HEADER, colWidths=[0.56, 0.11, 0.11, 0.22], cellLoc="left", bbox=Bbox.unit())
    return drawn
