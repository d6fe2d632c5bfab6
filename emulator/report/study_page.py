"""The page of a comparison or a sweep."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from emulator.report.html import render
from emulator.report.plots import as_data_url
from emulator.report.study_plots import study_figures
from emulator.report.study_wording import study_caption, study_table, study_title
from emulator.studies.study import StudyData


def study_page(study: StudyData, figures: Mapping[str, Figure] | None = None) -> str:
    """Its table and plots. `figures` are its `study_figures`, if they have been drawn."""
    images = {name: as_data_url(figure) for name, figure in (figures or study_figures(study)).items()}
    table = study_table(study)
    in_full = study_table(study, all_intervals=True)
    return render(
        "study.html",
        title=study_title(study),
        caption=study_caption(study),
        table=table,
        in_full=in_full if in_full != table else None,
        plot=images["plot"],
        cdfs=images.get("cdfs"),
        notes=study.notes,
        failures=study.failures,
    )
