"""`nomaran report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emulator.cli import options


def report(
    source: Annotated[Path, Argument(metavar="SOURCE", help="A trace, or the folder of a run, comparison or sweep.")],
    out: Annotated[Path, Option("--out", metavar="FILE", help="The page to write.")] = Path("report.html"),
    overwrite: options.Overwrite = False,
) -> None:
    """Write an HTML report, as one file that works offline."""
    from emulator.cli.console import progress_bar, start_logging
    from emulator.report.sources import page_of
    from emulator.results.writing import claim, write_text
    from protocols.log import log

    start_logging(as_json=False, verbose=False)
    page = out if out.suffix.lower() in (".html", ".htm") else out / "report.html"
    claim([page], overwrite, [source])
    write_text(page, page_of(source, progress_bar))
    log().info(f"Wrote {page}.")
