"""Tables for the terminal. Users' text is never read as markup or as control codes."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from emulator.report.group_table import group_table
from emulator.report.wording import Summary, headline, summary_rows, what_if_comparison
from scenarios.errors import printable

_UNWRAPPED_WIDTH = 400


def print_table(title: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    """Print rows to standard output, under a title."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNWRAPPED_WIDTH
    table = Table(
        *(Column(Text(printable(name))) for name in header), box=None, show_header=bool(header), padding=(0, 0, 0, 2)
    )
    for label, *cells in rows:
        table.add_row(Text(printable(label), "cyan"), *(Text(printable(cell)) for cell in cells))
    for column in table.columns:
        column.overflow = "fold"
    with console.capture() as captured:
        console.print(Text(printable(title), "bold"), table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_summary(summary: Summary) -> None:
    """Print a run's key figures."""
    print_table(headline(summary), summary_rows(summary))
    if by_group := group_table(summary):
        header, rows = by_group
        print_table("By group", rows, header)
    if beside := what_if_comparison(summary):
        header, rows = beside
        print_table("Beside the recorded run", rows, header)
