"""The result of a run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import NDArray

from protocols.arrays import Floats
from scenarios.errors import InputError, shown
from scenarios.schema import Scenario

if TYPE_CHECKING:
    import pyarrow

FORMAT_VERSION = 1

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class RunData:
    """What a run measured. Its public subclass `emulator.Result` explains the attributes."""

    scenario: Scenario
    summary: dict[str, Any]
    per_tti: Columns
    per_user: Columns
    _rrh_positions_m: Floats
    _samples: Columns = field(default_factory=dict)
    # `sinr_db` of layers, `delay_s` of packets and `power_w` of TTIs, as `distributions` lays them out. A result of the
    # first release has none.
    _distributions: Columns = field(default_factory=dict)

    def __repr__(self) -> str:
        keys = ("scenario", "allocator", "ttis", "mean_power_w", "delivered_share")
        return f"<{type(self).__name__} {', '.join(f'{key}={self.summary[key]!r}' for key in keys)}>"

    def table(self, by: Literal["tti", "user"] = "tti") -> "pyarrow.Table":
        """The per-TTI or per-user arrays as an Arrow table; its `to_pandas()` gives a data frame."""
        import pyarrow

        if by not in ("tti", "user"):
            raise InputError(f"by is {shown(by)}; it must be 'tti' or 'user'")
        return pyarrow.table(self.per_tti if by == "tti" else self.per_user)
