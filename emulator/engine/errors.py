"""The error of a run that started and could not finish."""

from typing import Any

from scenarios.errors import printable


class RunError(RuntimeError):
    """A run failed. `partial` is the result of the TTIs that were done, or None if there were none."""

    partial: Any = None

    def __str__(self) -> str:
        return printable(super().__str__())
