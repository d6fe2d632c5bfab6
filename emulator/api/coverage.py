"""Coverage from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.api.destinations import File
from emulator.report.coverage import FILES, coverage_figure, headline, save_coverage
from emulator.results.caveats import log_notes
from emulator.results.writing import claim
from emulator.studies.coverage import CoverageData, measure_coverage
from scenarios.errors import printable
from scenarios.loader import load_scenario, with_shortcuts
from scenarios.schema import Scenario
from scenarios.values import input_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Coverage(CoverageData):
    """What `coverage` measured.

    Attributes:
        scenario: The scenario, with its sites.
        summary: The object that `--json` prints: `coupling_gain_db`, `sir_db` and `sinr_db` are percentiles 0 to 100.
        per_user: Arrays of those three, and `best_rrh`, with one value for each dropped user.
        map: `x_m`, `y_m`, and `best_rrh` and `sinr_db` as [y, x]. It is worked out on first use.
    """

    def plot(self) -> "Figure":
        """A Matplotlib figure: maps of the best server and its SINR, and the CDFs."""
        return coverage_figure(self)

    def __repr__(self) -> str:
        return printable(f"<Coverage of {headline(self)}>")


def coverage(
    scenario: Scenario | File = "uma",
    *,
    users: int = 50_000,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> Coverage:
    """Measure a scenario's coverage with no TTIs run, as `nomaran coverage` does.

    Args:
        users: How many to drop. Every hundred of them meet a world of their own.

    The other arguments are those of `run`.

    Raises:
        InputError: A file or a setting will not do.
    """
    loaded = load_scenario(scenario, with_shortcuts(settings, seed=seed))
    if out is not None:
        sources = [] if isinstance(scenario, Scenario) else [scenario]
        claim([Path(out, name) for name in FILES], overwrite, [*sources, *input_files(loaded)])
    measured = Coverage(**vars(measure_coverage(loaded, users)))
    log_notes(measured.summary["notes"])
    if out is not None:
        save_coverage(measured, Path(out))
    return measured
