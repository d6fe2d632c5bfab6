"""The built-in allocators: gains and demands in, an allocation out.

Importing this package is cheap. Numba loads when an allocator is made.
"""

from functools import cached_property, partial

from nodes.allocators.catalogue import ALLOCATORS, CENTRALISED, MU_MIMO, OVER_TIME, layer_needs, precodes
from nodes.allocators.default_layers import DefaultLayers
from protocols.allocation import Allocation
from protocols.request import Request, Scheduler
from scenarios.errors import InputError, shown, suggest
from scenarios.schema import AllocatorSettings

__all__ = [
    "ALLOCATORS",
    "CENTRALISED",
    "MU_MIMO",
    "OVER_TIME",
    "BuiltIn",
    "layer_needs",
    "make_allocator",
    "precodes",
    "shannon_allocator",
]


class BuiltIn:
    """A built-in allocator for one run, to be called with a request each TTI.

    Where `cell.layers` is unset, it has the same layers however it is called: by name, from a user's function, or in
    another process. `is_alone` says that no user's code stands around it that might need more of them.

    Raises:
        InputError: No allocator has that name.
    """

    def __init__(self, settings: AllocatorSettings, is_alone: bool = False) -> None:
        if settings.name not in ALLOCATORS:
            raise InputError(f"allocator.name is {shown(settings.name)}; {suggest(settings.name, ALLOCATORS)}")
        self.__name__ = settings.name
        self.needs_channel = precodes(settings.name)
        self._settings = settings
        self._allocator = shannon_allocator(settings)
        self._layers = DefaultLayers(ALLOCATORS[settings.name].needs, is_alone)

    def __call__(self, request: Request) -> Allocation:
        if self.needs_channel and request.channel is None:
            raise InputError(f"{self.__name__} gives precoders, so it needs the complex channel, not only its gains")
        if request.cell.layers_are_default:
            request = self._layers.claim(request)
        if request.cell.nr is None:
            return self._allocator(request)
        return self._on_nr(request)

    @cached_property
    def _on_nr(self) -> Scheduler:
        from nodes.allocators.on_nr import AtLeastPower, at_full_power

        if self.__name__ in MU_MIMO:  # they plan PRBs themselves
            return self._allocator
        if ALLOCATORS[self.__name__].spends_cap:
            return partial(at_full_power, self._allocator)
        if self.__name__ == "coherent":
            from nodes.allocators.coherent.on_nr import CoherentOnNr

            return CoherentOnNr(self._settings)
        return AtLeastPower(self._allocator, asks_once=self.__name__ in OVER_TIME)


def make_allocator(settings: AllocatorSettings) -> Scheduler:
    """The allocator for one run. Raises InputError if none has that name."""
    return BuiltIn(settings)


def shannon_allocator(settings: AllocatorSettings) -> Scheduler:
    """The allocator as it runs on the Shannon link. Only the one that is asked for is imported."""
    if settings.name == "joint":
        from nodes.allocators.joint import JointAllocator

        return JointAllocator(settings)

    if settings.name == "coherent":
        from nodes.allocators.coherent import Coherent

        return Coherent(settings)

    if settings.name == "queue-aware":
        from nodes.allocators.queue_aware import QueueAware

        return QueueAware(settings)

    if settings.name in MU_MIMO:
        from nodes.allocators.baselines.schedulers import proportional_fair
        from nodes.allocators.mu_mimo import mu_mimo

        return mu_mimo(proportional_fair, settings)

    if ALLOCATORS[settings.name].spends_cap:
        from nodes.allocators.baselines import schedulers

        by_weight = partial(schedulers.single_antenna, average_ttis=settings.average_ttis)
        baselines: dict[str, Scheduler] = {
            "round-robin": schedulers.round_robin,
            "max-rate": by_weight(schedulers.max_rate),
            "proportional-fair": by_weight(schedulers.proportional_fair),
            "proportional-fair-noma": by_weight(schedulers.proportional_fair, noma=True),
            "m-lwdf": by_weight(schedulers.m_lwdf),
        }
        return baselines[settings.name]

    from nodes.allocators.paper.methods import allocate

    return partial(allocate, settings)
