"""The error of a run that started and could not finish."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.results.result import Result


class RunError(RuntimeError):
    """A run failed. `partial` holds the TTIs that were done, if there were any."""

    partial: "Result | None" = None
