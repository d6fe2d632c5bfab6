"""The built-in allocators: gains and demands in, an allocation out.

Importing this package is cheap. Numba loads when an allocator is made.
"""

from functools import partial
from typing import NamedTuple

from protocols.request import Scheduler
from scenarios.errors import InputError, shown, suggest
from scenarios.schema import AllocatorSettings


class AllocatorInfo(NamedTuple):
    """An allocator's name as the paper spells it, and one line on what it does."""

    label: str
    description: str


ALLOCATORS: dict[str, AllocatorInfo] = {
    "oma-cas": AllocatorInfo("OMA-CAS", "One user a subcarrier, all sent from the first RRH."),
    "noma-cas": AllocatorInfo("NOMA-CAS", "As srrh, all sent from the first RRH."),
    "oma-das": AllocatorInfo("OMA-DAS", "One user a subcarrier, each sent from its best RRH."),
    "srrh": AllocatorInfo("SRRH", "Pairs on one RRH, with fractional power allocation."),
    "srrh-lpo": AllocatorInfo("SRRH-LPO", "Pairs on one RRH, with the second user's power locally optimal."),
    "srrh-opa": AllocatorInfo("SRRH-OPA", "The pairs of srrh-lpo, with all powers optimised together."),
    "mutsic-uc": AllocatorInfo("MutSIC-UC", "A yardstick, not a schedule: mutual SIC with no power order."),
    "mutsic-dpa": AllocatorInfo("MutSIC-DPA", "Mutual SIC across two RRHs, adjusting the second power."),
    "mutsic-opad": AllocatorInfo("MutSIC-OPAd", "Mutual SIC, adjusting both powers of every candidate."),
    "mutsic-sopad": AllocatorInfo("MutSIC-SOPAd", "Mutual SIC, adjusting both powers of the chosen pair."),
    "mut-sing-sic": AllocatorInfo("Mut&SingSIC", "mutsic-sopad, then srrh-lpo on the subcarriers left."),
    "joint": AllocatorInfo("Joint", "Not in the paper: a priced search over all ways to share a subcarrier."),
}


def make_allocator(settings: AllocatorSettings) -> Scheduler:
    """The allocator for one run, to be called with a request each TTI.

    Raises:
        InputError: No allocator has that name.
    """
    if settings.name not in ALLOCATORS:
        raise InputError(f"allocator.name is {shown(settings.name)}; {suggest(settings.name, ALLOCATORS)}")
    if settings.name == "joint":
        from nodes.allocators.joint import JointAllocator

        return JointAllocator(settings)

    from nodes.allocators.paper.methods import allocate
    from nodes.allocators.power_cap import within_power_caps

    return partial(within_power_caps, partial(allocate, settings))
