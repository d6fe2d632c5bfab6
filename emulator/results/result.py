"""The result of a run."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import NDArray

from emulator.outputs import claim
from protocols.arrays import Floats
from scenarios.errors import InputError, shown
from scenarios.schema import Scenario

if TYPE_CHECKING:
    import pyarrow
    from matplotlib.figure import Figure

FORMAT_VERSION = 1

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a run measured.

    Attributes:
        scenario: The resolved scenario; running it again gives the same fingerprint.
        summary: The object that `--json` prints.
        per_tti: Arrays with one value a TTI, by column name.
        per_user: Arrays with one value a user, by column name.
    """

    scenario: Scenario
    summary: dict[str, Any]
    per_tti: Columns
    per_user: Columns
    _rrh_positions_m: Floats
    _samples: Columns = field(default_factory=dict)

    def __repr__(self) -> str:
        keys = ("scenario", "allocator", "ttis", "mean_power_w", "delivered_share")
        return f"<Result {', '.join(f'{key}={self.summary[key]!r}' for key in keys)}>"

    def table(self, by: Literal["tti", "user"] = "tti") -> "pyarrow.Table":
        """The per-TTI or per-user arrays as an Arrow table; its `to_pandas()` gives a data frame."""
        import pyarrow

        if by not in ("tti", "user"):
            raise InputError(f"by is {shown(by)}; it must be 'tti' or 'user'")
        return pyarrow.table(self.per_tti if by == "tti" else self.per_user)

    def plot(self) -> "Figure":
        """A Matplotlib figure: power and rate over time, and how they are spread over the users."""
        from emulator.report.run_plots import run_figure

        return run_figure(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files of `--out`, which `load_result` reads back."""
        from emulator.results.store import files_in, save_result

        claim(files_in(Path(folder)), overwrite)
        save_result(self, Path(folder))
