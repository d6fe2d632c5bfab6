"""Coverage from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.api.destinations import File
from emulator.report.coverage import FILES, coverage_figure, headline, save_coverage
from emulator.results.notes import log_notes
from emulator.results.writing import claim
from emulator.studies.coverage import CoverageData, measure_coverage
from scenarios.errors import printable
from scenarios.loader import load_scenario, with_shortcuts
from scenarios.schema import Scenario
from scenarios.values import input_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Coverage(CoverageData):
    """The result of `coverage`.

    Attributes:
        scenario: The scenario, with its sites.
        summary: The dict that `--json` prints. Its `coupling_gain_db`, `sir_db` and `sinr_db` list the percentiles
            from 0 to 100.
        per_user: Arrays with one value per user: `coupling_gain_db`, `sir_db`, `sinr_db` and `best_rrh`.
        map: A grid over the area: its axes `x_m` and `y_m`, and `best_rrh` and `sinr_db` as [y, x]. It is computed
            on first use.
    """

    def plot(self) -> "Figure":
        """A Matplotlib figure: maps of the strongest RRH and its SINR, and the CDFs."""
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
    """Measure coupling gain, SIR and SINR over a scenario's area, as `nomaran coverage` does.

    Every RRH sends at full power. There is no fast fading, and no TTI is run.

    Args:
        users: The number of users to place at random. Shadowing and line of sight are drawn anew for every 100 users.

    The other arguments are those of `run`.

    Raises:
        InputError: A file or a setting is not valid.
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
