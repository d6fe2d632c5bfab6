"""Which scheduler the caller wants. It is never read from a file, since it may name code to run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from scenarios.errors import InputError

if TYPE_CHECKING:
    from protocols.request import Cell, Scheduler


@dataclass(frozen=True)
class SchedulerChoice:
    """With nothing set, the scenario's own allocator runs.

    Attributes:
        allocator: A built-in allocator's name, an entry point's name, "module:function", or a callable.
        endpoint: Where an external scheduler listens.
        command: A command that starts one.
        keys, insecure: Allow an endpoint beyond this machine.
        beside: Built-in allocators that this scheduler is compared with. It gets at least their layers.
    """

    allocator: "str | Scheduler | None" = None
    endpoint: str | None = None
    command: str | Sequence[str] | None = None
    keys: str | os.PathLike[str] | None = None
    insecure: bool = False
    beside: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.endpoint is not None and self.command is not None:
            raise InputError("--scheduler and --scheduler-command both name a scheduler; give one")
        if self.is_external and self.plugin is not None:
            raise InputError(
                "beside an external scheduler, --allocator names the fallback, which must be in `nomaran list`"
            )
        if self.keys is not None and self.endpoint is None:
            raise InputError("--keys protects the connection of --scheduler; give that too, or leave it out")

    @property
    def is_external(self) -> bool:
        """Whether another process schedules."""
        return self.endpoint is not None or self.command is not None

    @property
    def kind(self) -> Literal["built-in", "plug-in", "external"]:
        """Whose code schedules."""
        if self.is_external:
            return "external"
        return "built-in" if self.plugin is None else "plug-in"

    @property
    def built_in_name(self) -> str | None:
        """What `allocator.name` becomes, if anything."""
        from nodes.allocators import ALLOCATORS

        name = self.allocator.strip().lower() if isinstance(self.allocator, str) else None
        return name if name in ALLOCATORS else None

    @property
    def plugin(self) -> "str | Scheduler | None":
        """The allocator, unless it is built in."""
        return None if self.built_in_name else self.allocator

    def first_layers(self, cell: "Cell") -> int:
        """The layers to start with, in a cell that has the default ones."""
        from nodes.allocators import BuiltIn, layer_needs

        if isinstance(self.allocator, BuiltIn):
            return layer_needs(self.allocator.__name__).layers_in(cell)
        return max([cell.layers, *(layer_needs(name).layers_in(cell) for name in self.beside)])
