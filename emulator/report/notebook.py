"""How a run and a study show themselves in a notebook, and when printed."""

from emulator.report.html import render
from emulator.report.study_wording import study_caption, study_table, study_title
from emulator.report.wording import headline, summary_rows
from emulator.results.result import RunData
from emulator.studies.study import StudyData
from scenarios.errors import printable

_MAX_FAILURES = 8


def run_html(result: RunData) -> str:
    """The summary that the terminal shows."""
    summary = result.summary
    return render(
        "notebook.html", title=headline(summary), header=(), rows=summary_rows(summary), remarks=summary["notes"]
    )


def study_html(study: StudyData) -> str:
    """The table that the terminal shows."""
    header, rows = study_table(study)
    return render("notebook.html", title=study_title(study), header=header, rows=rows, remarks=_remarks(study))


def study_text(study: StudyData) -> str:
    """The same as plain text."""
    header, rows = study_table(study)
    table = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    return printable("\n".join([study_title(study), *lines, *_remarks(study)]))


def _remarks(study: StudyData) -> list[str]:
    return [study_caption(study), *study.notes, *(f"Failed: {run}" for run in study.failures[:_MAX_FAILURES])]
