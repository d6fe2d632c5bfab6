"""The paper's methods, each a sequence of shared phases. A phase is compiled when it is first used."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nodes.allocators import CENTRALISED
from nodes.allocators.paper.least_powers import optimise_powers
from nodes.allocators.paper.mutual_sic import DIRECT, OPTIMAL, SEMI_OPTIMAL, pair_mutually, pair_unconstrained
from nodes.allocators.paper.orthogonal import assign_orthogonally
from nodes.allocators.paper.plan import PackedPlan, allocation_of, new_plan
from nodes.allocators.paper.single_sic import FRACTIONAL, LOCALLY_OPTIMAL, pair_on_one_rrh
from nodes.allocators.paper.superposition import superpose
from nodes.allocators.power_cap import fit_to_caps, keeps_caps, log_utility
from protocols.allocation import LAYERS, Allocation, arrays_of
from protocols.request import Request
from scenarios.schema import AllocatorSettings

Pairing = Callable[[PackedPlan], None]

_ROUNDING = 1 + 1e-9  # sums in another order differ by less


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


def allocate(settings: AllocatorSettings, request: Request) -> Allocation:
    """One TTI by the method that `settings` names, within the RRHs' power caps."""
    cell = request.cell
    pairing = _PAIRING[settings.name] if request.cell.layers > 1 else oma
    answer, power_w = allocation_of(_plan(settings, pairing, request))
    if not (power_w * _ROUNDING < min(cell.max_power_w) or keeps_caps(answer, cell)):
        answer = _under_caps(settings, pairing, request, answer)
    return answer if cell.layers == LAYERS else _with_layers(answer, cell.layers)


def _without_caps(settings: AllocatorSettings, pairing: Pairing, request: Request) -> Allocation:
    return allocation_of(_plan(settings, pairing, request))[0]


def _plan(settings: AllocatorSettings, pairing: Pairing, request: Request) -> PackedPlan:
    if settings.name in CENTRALISED:
        request = replace(request, gains=np.ascontiguousarray(request.gains[:, :, :1]))
    plan = new_plan(request, settings)
    assign_orthogonally(plan)
    pairing(plan)
    if settings.optimise_powers or settings.name == "srrh-opa":
        optimise_powers(plan)
    return plan


def _under_caps(settings: AllocatorSettings, pairing: Pairing, request: Request, first: Allocation) -> Allocation:
    """A method that pairs has OMA's answer to fall back on, so it never does worse."""
    unpaired = partial(_without_caps, settings, oma)
    if pairing is oma:
        return fit_to_caps(unpaired, request, first).trimmed
    rival = fit_to_caps(unpaired, request, unpaired(request))
    own = fit_to_caps(partial(_without_caps, settings, pairing), request, first, rival).trimmed
    orthogonal = rival.trimmed
    users = request.cell.users
    least_bps = orthogonal.rate_bps.sum() * (1 - 1e-9)
    if pairing in (srrh, srrh_lpo, mut_sing_sic):
        for answer in (own, orthogonal):
            superpose(answer, request, settings, FRACTIONAL if pairing is srrh else LOCALLY_OPTIMAL)
    own_lead = log_utility(own.user_rates_bps(users)) - log_utility(orthogonal.user_rates_bps(users))
    is_better = own_lead > 0 if abs(own_lead) > 1e-7 else own.total_power_w <= orthogonal.total_power_w
    return own if is_better and own.rate_bps.sum() >= least_bps else orthogonal


def _with_layers(pairs: Allocation, layers: int) -> Allocation:
    """The same allocation, in the shape of a cell with another number of layers."""
    shaped = Allocation.empty(len(pairs.user), layers)
    kept = min(layers, LAYERS)
    for target, source in zip(arrays_of(shaped), arrays_of(pairs), strict=True):
        target[:, :kept] = source[:, :kept]
    return shaped
