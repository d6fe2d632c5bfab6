"""The paper's methods. Each assigns one user to a subcarrier, then pairs users, and may then optimise the powers.

They differ in how they pair. A phase is compiled when it is first used.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nodes.allocators.catalogue import CENTRALISED
from nodes.allocators.layer_count import with_layers
from nodes.allocators.paper.least_powers import optimise_powers
from nodes.allocators.paper.mutual_sic import DPA, OPAD, SOPAD, pair_mutually, pair_unconstrained
from nodes.allocators.paper.orthogonal import assign_orthogonally
from nodes.allocators.paper.plan import PackedPlan
from nodes.allocators.paper.single_sic import FTPA, LPO, pair_on_one_rrh
from nodes.allocators.paper.superposition import pair_for_rate
from nodes.allocators.paper.workspace import workspace_for
from nodes.allocators.power_cap import fit_to_caps, keeps_caps, log_utility
from protocols.allocation import Allocation
from protocols.request import Request
from scenarios.schema import AllocatorSettings

Pairing = Callable[[PackedPlan], None]

_ROUNDING = 1e-9  # sums in another order differ by a smaller share
_EQUAL_UTILITY = 1e-7


def oma(plan: PackedPlan) -> None:
    """Nobody is paired."""


def srrh(plan: PackedPlan) -> None:
    """Algorithm 1: pair on one RRH, with fractional transmit power allocation."""
    pair_on_one_rrh(plan, FTPA)


def srrh_lpo(plan: PackedPlan) -> None:
    """Pair on one RRH, with local power optimisation."""
    pair_on_one_rrh(plan, LPO)


def mutsic_dpa(plan: PackedPlan) -> None:
    """Algorithm 2: pair across RRHs, with direct power adjustment."""
    pair_mutually(plan, DPA)


def mutsic_opad(plan: PackedPlan) -> None:
    """Pair across RRHs, with optimal power adjustment."""
    pair_mutually(plan, OPAD)


def mutsic_sopad(plan: PackedPlan) -> None:
    """Pair across RRHs, with semi-optimal power adjustment."""
    pair_mutually(plan, SOPAD)


def mut_sing_sic(plan: PackedPlan) -> None:
    """Pair across RRHs first, then on one RRH among the subcarriers that are left."""
    pair_mutually(plan, SOPAD)
    pair_on_one_rrh(plan, LPO)


_PAIRING: dict[str, Pairing] = {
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
_POWER_RULE_ON_ONE_RRH: dict[Pairing, int] = {srrh: FTPA, srrh_lpo: LPO, mut_sing_sic: LPO}


def allocate(settings: AllocatorSettings, request: Request) -> Allocation:
    """One TTI by the method that `settings` names, within the RRHs' power caps."""
    cell = request.cell
    pairing = _PAIRING[settings.name] if cell.layers > 1 else oma
    allocation, total_w = _run_phases(settings, pairing, request)
    is_below_every_cap = total_w * (1 + _ROUNDING) < min(cell.max_power_w)
    if not (is_below_every_cap or keeps_caps(allocation, cell)):
        allocation = _under_caps(settings, pairing, request, allocation)
    return with_layers(allocation, cell.layers)


def _run_phases(settings: AllocatorSettings, pairing: Pairing, request: Request) -> tuple[Allocation, float]:
    """The method as the paper has it, with no power caps. Returns the allocation and its total power in W."""
    if settings.name in CENTRALISED:
        request = replace(request, gains=np.ascontiguousarray(request.gains[:, :, :1]))
    workspace = workspace_for(request, settings)
    plan = workspace.new_plan(request)
    assign_orthogonally(plan, workspace.orthogonal_arrays)
    pairing(plan)
    if settings.optimise_powers or settings.name == "srrh-opa":
        optimise_powers(plan)
    return workspace.finish()


def _without_caps(settings: AllocatorSettings, pairing: Pairing, request: Request) -> Allocation:
    allocation, _ = _run_phases(settings, pairing, request)
    return allocation


def _under_caps(settings: AllocatorSettings, pairing: Pairing, request: Request, uncapped: Allocation) -> Allocation:
    """Bring the method within the caps.

    A method that pairs is fitted to the caps twice: as it is, and without pairing. Its own answer is sent only if it
    carries no less than that OMA answer, and is fairer or needs less power. So it never does worse than OMA.
    """
    schedule_oma = partial(_without_caps, settings, oma)
    if pairing is oma:
        return fit_to_caps(schedule_oma, request, uncapped).trimmed
    oma_attempt = fit_to_caps(schedule_oma, request, schedule_oma(request))
    own = fit_to_caps(partial(_without_caps, settings, pairing), request, uncapped, oma_attempt).trimmed
    fallback = oma_attempt.trimmed
    oma_bps = fallback.rate_bps.sum()
    if pairing in _POWER_RULE_ON_ONE_RRH:
        pair_for_rate(own, request, settings, _POWER_RULE_ON_ONE_RRH[pairing])
        pair_for_rate(fallback, request, settings, _POWER_RULE_ON_ONE_RRH[pairing])
    carries_as_much = own.rate_bps.sum() >= oma_bps * (1 - _ROUNDING)
    return own if carries_as_much and _is_better(own, fallback, request.cell.users) else fallback


def _is_better(own: Allocation, other: Allocation, users: int) -> bool:
    """Proportional fairness decides. Where that is equal, the power does."""
    lead = log_utility(own.user_rates_bps(users)) - log_utility(other.user_rates_bps(users))
    if abs(lead) > _EQUAL_UTILITY:
        return lead > 0
    return own.total_power_w <= other.total_power_w
