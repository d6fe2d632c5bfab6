"""The names of the built-in allocators, and what is known of each without loading it."""

from typing import NamedTuple

from nodes.allocators.default_layers import LayerNeeds


class AllocatorInfo(NamedTuple):
    """An allocator's name as the paper spells it, and one line on what it does.

    Attributes:
        needs: Its layers where `cell.layers` is unset.
        spends_cap: It sends at full power for the most throughput. The others meet each demand with the least power.
    """

    label: str
    description: str
    needs: LayerNeeds = LayerNeeds()
    spends_cap: bool = False

    @property
    def precodes(self) -> bool:
        """Whether it gives precoders, and so needs `Request.channel`."""
        return self.needs.per_antenna > 0


def _baseline(label: str, description: str, layers_per_rrh: int = 1) -> AllocatorInfo:
    return AllocatorInfo(label, description, LayerNeeds(per_rrh=layers_per_rrh), spends_cap=True)


ALLOCATORS: dict[str, AllocatorInfo] = {
    "oma-cas": AllocatorInfo("OMA-CAS", "One user per subcarrier, all sent from the first RRH."),
    "noma-cas": AllocatorInfo("NOMA-CAS", "As srrh, all sent from the first RRH."),
    "oma-das": AllocatorInfo("OMA-DAS", "One user per subcarrier, each sent from its best RRH."),
    "srrh": AllocatorInfo("SRRH", "Pairs on one RRH, with fractional power allocation."),
    "srrh-lpo": AllocatorInfo("SRRH-LPO", "Pairs on one RRH, with the second user's power locally optimal."),
    "srrh-opa": AllocatorInfo("SRRH-OPA", "The pairs of srrh-lpo, with all powers optimised together."),
    "mutsic-uc": AllocatorInfo("MutSIC-UC", "Mutual SIC that ignores the SIC constraints; much of it does not decode."),
    "mutsic-dpa": AllocatorInfo("MutSIC-DPA", "Mutual SIC across two RRHs, adjusting the second power."),
    "mutsic-opad": AllocatorInfo("MutSIC-OPAd", "Mutual SIC, adjusting both powers of every candidate."),
    "mutsic-sopad": AllocatorInfo("MutSIC-SOPAd", "Mutual SIC, adjusting both powers of the chosen pair."),
    "mut-sing-sic": AllocatorInfo("Mut&SingSIC", "mutsic-sopad, then srrh-lpo on the subcarriers left."),
    "joint": AllocatorInfo("Joint", "Not in the paper: a Lagrangian search over all ways to share a subcarrier."),
    "queue-aware": AllocatorInfo("Queue-aware", "Not in the paper: the least power over time, within a delay budget."),
    "coherent": AllocatorInfo(
        "Coherent", "Not in the paper: the least power by precoding over all RRHs, with SIC.", LayerNeeds(per_antenna=2)
    ),
    "round-robin": _baseline("Round robin", "Full power: each RRH deals its subcarriers to its users in turn."),
    "max-rate": _baseline("Max rate", "Full power: each subcarrier to the RRH's user with the best rate."),
    "proportional-fair": _baseline("PF", "Full power: to the user with the best rate over its mean rate."),
    "proportional-fair-noma": _baseline("PF-NOMA", "As proportional-fair, with two users superposed on an RRH.", 2),
    "m-lwdf": _baseline("M-LWDF", "As proportional-fair, with more weight as a packet nears its deadline."),
    "mu-mimo": AllocatorInfo(
        "MU-MIMO", "As proportional-fair, with several users at once, each in a beam.", LayerNeeds(per_antenna=1), True
    ),
    "mu-mimo-noma": AllocatorInfo(
        "MU-MIMO-NOMA", "As mu-mimo, with two users superposed in a beam.", LayerNeeds(per_antenna=2), True
    ),
}
CENTRALISED = ("oma-cas", "noma-cas")  # only the first RRH sends
MU_MIMO = ("mu-mimo", "mu-mimo-noma")
OVER_TIME = ("queue-aware",)  # they let bits wait, so they need a delay budget, and one request a TTI


def layer_needs(name: str) -> LayerNeeds:
    """Those of the built-in allocator with this name, or else none."""
    return ALLOCATORS[name].needs if name in ALLOCATORS else LayerNeeds()


def precodes(name: str) -> bool:
    """Whether this is the name of a built-in allocator that gives precoders."""
    return name in ALLOCATORS and ALLOCATORS[name].precodes
