"""A study, as Python programs see it."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from emulator.results.writing import claim
from emulator.studies import study as stored
from emulator.studies.measures import check_measures, parse_measures
from emulator.studies.study import FILES, StudyData
from scenarios.errors import InputError, shown, suggest

if TYPE_CHECKING:
    import pyarrow
    from matplotlib.figure import Figure


class Study(StudyData):
    """The result of `compare` or `sweep`. Print it, or leave it last in a notebook's cell, to see its table.

    A *point* is one combination of the varied settings, or one scheduler of a comparison.

    Attributes:
        kind: "compare" or "sweep".
        scenario: The scenario's name.
        grid: The values of each varied key. The compared schedulers are the values of "allocator.name".
        runs: One dict per run, with its varied `values`, its `seed`, and either its `summary` or an `error`.
        means: One dict per point, with the means over the seeds and the ratios to the baseline. The keys that end in
            `_low` and `_high` give 95 % confidence intervals.
        measures: The summary keys that were chosen for the table and the plot, if any.
        notes: What you should know to read the results.
        failures: A description of each run that failed.
    """

    def table(self, by: Literal["means", "runs", "users", "distributions"] = "means") -> "pyarrow.Table":
        """One of the tables that `--out` writes, as an Arrow table. Its `to_pandas()` gives a data frame."""
        tables = stored.arrow_tables(self)
        if by not in tables:
            raise InputError(f"by is {shown(by)}; {suggest(str(by), tables)}")
        return tables[by]()

    def with_measures(self, measures: Sequence[str]) -> "Study":
        """The same runs, with these summary keys in the table and the plot."""
        keys = parse_measures(measures)
        check_measures(keys, [run["summary"] for run in self.runs if "summary" in run])
        return replace(self, measures=keys)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the measures and the ratio to the baseline, with confidence intervals."""
        from emulator.report.study_plots import study_figure

        return study_figure(self)

    def plot_cdfs(self) -> "Figure":
        """A Matplotlib figure of the CDFs of user throughput, SINR, delay and power, a curve for each point."""
        from emulator.report.study_plots import cdf_figure, has_cdfs

        if not has_cdfs(self):
            raise InputError(
                "this study is from nomaran 0.1, which kept no distributions; run it again with --overwrite"
            )
        return cdf_figure(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files of `--out`, which `load_study` reads back. A study cannot be resumed from them."""
        from emulator.report.study_folder import save_study_report

        claim((Path(folder) / name for name in FILES), overwrite)
        stored.save_study(self, Path(folder))
        save_study_report(self, Path(folder))

    def __repr__(self) -> str:
        from emulator.report.notebook import study_text

        return study_text(self)

    def _repr_html_(self) -> str:
        from emulator.report.notebook import study_html

        return study_html(self)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Read back what `--out` of `compare` or `sweep`, or `Study.save`, wrote.

    Raises:
        InputError: The folder has no study, or the study is damaged or has a newer format.
    """
    return as_study(stored.load_study(Path(folder)))


def as_study(data: StudyData) -> Study:
    """The same data, with the methods that show and save it."""
    return Study(*(getattr(data, field.name) for field in fields(data)))
