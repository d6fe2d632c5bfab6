"""Tables for the terminal. Users' text is never read as markup or as control codes."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from emulator.report.group_table import group_table
from emulator.report.what_if_table import what_if_table
from emulator.report.wording import Summary, headline, summary_rows
from scenarios.errors import printable

_UNWRAPPED_WIDTH = 400
_GAP = 2  # spaces before each column


def print_table(title: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    """Print rows to standard output, under a title. A table that is too wide for the terminal is printed in parts."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNWRAPPED_WIDTH
    header = list(map(printable, header))
    cells = [list(map(printable, row)) for row in rows]
    with console.capture() as captured:
        console.print(Text(printable(title), "bold"))
        if header:
            for columns in _parts(header, cells, console.width):
                console.print(_table([header[n] for n in columns], [[row[n] for n in columns] for row in cells]))
        else:
            console.print(_table([], cells))
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _parts(header: list[str], rows: list[list[str]], width: int) -> list[list[int]]:
    """The columns of each part of a table. Every part starts with the labels, and has as many others as fit."""
    widths = [_GAP + max(map(len, column)) for column in zip(header, *rows, strict=True)]
    parts = [[0]]
    for column in range(1, len(header)):
        if len(parts[-1]) > 1 and sum(widths[n] for n in (*parts[-1], column)) > width:
            parts.append([0])
        parts[-1].append(column)
    return parts


def _table(header: list[str], rows: list[list[str]]) -> Table:
    table = Table(*(Column(Text(name)) for name in header), box=None, show_header=bool(header), padding=(0, 0, 0, _GAP))
    for label, *cells in rows:
        table.add_row(Text(label, "cyan"), *map(Text, cells))
    for column in table.columns:
        column.overflow = "fold"
    return table


def print_summary(summary: Summary) -> None:
    """Print a run's key figures."""
    print_table(headline(summary), summary_rows(summary))
    if by_group := group_table(summary):
        header, rows = by_group
        print_table("By group", rows, header)
    if beside := what_if_table(summary):
        header, rows = beside
        print_table("Compared with the recorded run", rows, header)
