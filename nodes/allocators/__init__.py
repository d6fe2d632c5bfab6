"""The built-in allocators: gains and demands in, an allocation out.

Importing this package is cheap. Numba loads when an allocator is made.
"""

from functools import partial

from nodes.allocators.catalogue import ALLOCATORS, CENTRALISED, usual_layers
from protocols.allocation import Allocation
from protocols.request import Request, Scheduler
from scenarios.errors import InputError, shown, suggest
from scenarios.schema import AllocatorSettings

__all__ = ["ALLOCATORS", "CENTRALISED", "make_allocator", "usual_layers"]


def make_allocator(settings: AllocatorSettings) -> Scheduler:
    """The allocator for one run, to be called with a request each TTI.

    Raises:
        InputError: No allocator has that name.
    """
    if settings.name not in ALLOCATORS:
        raise InputError(f"allocator.name is {shown(settings.name)}; {suggest(settings.name, ALLOCATORS)}")
    allocator = _on_shannon(settings)
    minimises_power = not ALLOCATORS[settings.name].layers_per_rrh

    def schedule(request: Request) -> Allocation:
        if request.cell.nr is None:
            return allocator(request)
        from nodes.allocators.on_nr import on_nr

        return on_nr(allocator, minimises_power, request)

    return schedule


def _on_shannon(settings: AllocatorSettings) -> Scheduler:
    """The allocator as it runs on the Shannon link. Only the one that is asked for is imported."""
    if settings.name == "joint":
        from nodes.allocators.joint import JointAllocator

        return JointAllocator(settings)

    if ALLOCATORS[settings.name].layers_per_rrh:
        from nodes.allocators.baselines.noma import serve_pairs_by_weight
        from nodes.allocators.baselines.schedulers import ProportionalFair, max_rate, round_robin

        baselines: dict[str, Scheduler] = {
            "round-robin": round_robin,
            "max-rate": max_rate,
            "proportional-fair": ProportionalFair(settings.average_ttis),
            "proportional-fair-noma": ProportionalFair(settings.average_ttis, serve_pairs_by_weight),
        }
        return baselines[settings.name]

    from nodes.allocators.paper.methods import allocate

    return partial(allocate, settings)
