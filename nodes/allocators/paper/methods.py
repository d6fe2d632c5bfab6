"""The paper's methods, each a sequence of shared phases. A phase is compiled when it is first used."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nodes.allocators.paper.least_powers import optimise_powers
from nodes.allocators.paper.mutual_sic import DIRECT, OPTIMAL, SEMI_OPTIMAL, pair_mutually, pair_unconstrained
from nodes.allocators.paper.orthogonal import assign_orthogonally
from nodes.allocators.paper.plan import PackedPlan, allocation_of, new_plan
from nodes.allocators.paper.single_sic import FRACTIONAL, LOCALLY_OPTIMAL, pair_on_one_rrh
from protocols.allocation import Allocation
from protocols.request import Request
from scenarios.schema import AllocatorSettings


def oma(plan: PackedPlan) -> None:
    """Nobody is paired."""


def srrh(plan: PackedPlan) -> None:
    pair_on_one_rrh(plan, FRACTIONAL)


def srrh_lpo(plan: PackedPlan) -> None:
    pair_on_one_rrh(plan, LOCALLY_OPTIMAL)


def mutsic_dpa(plan: PackedPlan) -> None:
    pair_mutually(plan, DIRECT)


def mutsic_opad(plan: PackedPlan) -> None:
    pair_mutually(plan, OPTIMAL)


def mutsic_sopad(plan: PackedPlan) -> None:
    pair_mutually(plan, SEMI_OPTIMAL)


def mut_sing_sic(plan: PackedPlan) -> None:
    """Pair across RRHs first, then on one RRH among the subcarriers that are left."""
    pair_mutually(plan, SEMI_OPTIMAL)
    pair_on_one_rrh(plan, LOCALLY_OPTIMAL)


_PAIRING: dict[str, Callable[[PackedPlan], None]] = {
    "oma-cas": oma,
    "noma-cas": srrh,
    "oma-das": oma,
    "srrh": srrh,
    "srrh-lpo": srrh_lpo,
    "srrh-opa": srrh_lpo,
    "mutsic-uc": pair_unconstrained,
    "mutsic-dpa": mutsic_dpa,
    "mutsic-opad": mutsic_opad,
    "mutsic-sopad": mutsic_sopad,
    "mut-sing-sic": mut_sing_sic,
}
_CENTRALISED = ("oma-cas", "noma-cas")


def allocate(settings: AllocatorSettings, request: Request) -> Allocation:
    """One TTI by the method that `settings` names, with no regard for power caps."""
    if settings.name in _CENTRALISED:
        request = replace(request, gains=np.ascontiguousarray(request.gains[:, :, :1]))
    plan = new_plan(request, settings)
    assign_orthogonally(plan, request.rates_bps)
    if request.cell.layers > 1:
        _PAIRING[settings.name](plan)
    if settings.optimise_powers or settings.name == "srrh-opa":
        optimise_powers(plan)
    return allocation_of(plan)
