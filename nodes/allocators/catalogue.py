"""The names of the built-in allocators, and what is known of each without loading it."""

from typing import NamedTuple

from nodes.allocators.default_layers import default_layers


class AllocatorInfo(NamedTuple):
    """An allocator's name as the paper spells it, and one line on what it does.

    `layers_per_rrh` is what a full-power baseline needs. It is 0 for the allocators that minimise power.
    """

    label: str
    description: str
    layers_per_rrh: int = 0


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
    "joint": AllocatorInfo("Joint", "Not in the paper: a Lagrangian search over all ways to share a subcarrier."),
    "queue-aware": AllocatorInfo("Queue-aware", "Not in the paper: the least power over time, within a delay budget."),
    "round-robin": AllocatorInfo("Round robin", "Full power: each RRH deals its subcarriers to its users in turn.", 1),
    "max-rate": AllocatorInfo("Max rate", "Full power: each subcarrier to the RRH's user with the best rate.", 1),
    "proportional-fair": AllocatorInfo("PF", "Full power: to the user with the best rate over its mean rate.", 1),
    "proportional-fair-noma": AllocatorInfo("PF-NOMA", "As proportional-fair, with two users superposed on an RRH.", 2),
    "m-lwdf": AllocatorInfo("M-LWDF", "As proportional-fair, with more weight as a packet nears its deadline.", 1),
}
CENTRALISED = ("oma-cas", "noma-cas")  # only the first RRH sends
OVER_TIME = ("queue-aware",)  # they let bits wait, so they need a delay budget, and one request a TTI


def usual_layers(name: str, rrhs: int) -> int:
    """The value of `cell.layers` where it is unset."""
    return default_layers(ALLOCATORS[name].layers_per_rrh if name in ALLOCATORS else 0, rrhs)
