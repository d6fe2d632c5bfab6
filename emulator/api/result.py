"""A run's result, as Python programs see it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.engine.errors import RunError
from emulator.report.result_folder import ResultFolder
from emulator.results.result import RunData
from emulator.results.store import load_run_data
from emulator.results.writing import claim

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(RunData):
    """The result of `run` or `replay`.

    Attributes:
        scenario: The scenario that was run, with all its settings. Running it again gives the same result.
        summary: The key figures, such as `summary["mean_power_w"]`. It is the dict that `--json` prints.
        per_tti: Arrays with one value per TTI, by the column names of `ttis.csv`.
        per_user: Arrays with one value per user, by the column names of `users.csv`.
    """

    def plot(self) -> "Figure":
        """A Matplotlib figure: power and throughput over time, and their CDFs over the users."""
        from emulator.report.run_plots import run_figure

        return run_figure(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files of `--out`, which `load_result` reads back."""
        out = ResultFolder(Path(folder))
        claim(out.files(), overwrite)
        out.save(self)

    def _repr_html_(self) -> str:
        from emulator.report.notebook import run_html

        return run_html(self)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read back what `--out` or `Result.save` wrote.

    Raises:
        InputError: The folder has no result, or the result is damaged or has a newer format.
    """
    return as_result(load_run_data(folder))


def as_result(data: RunData) -> Result:
    """The same data, with the methods that draw and save it."""
    return Result(**vars(data))


@contextmanager
def partial_as_result() -> Iterator[None]:
    """Make the `partial` of a RunError a `Result`."""
    try:
        yield
    except RunError as error:
        error.partial = error.partial and as_result(error.partial)
        raise
