"""The plan: the allocation in the making, which every phase reads and improves."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.receiver_limits import limits_of
from nodes.runtime.compiled import compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats
from protocols.request import Cell
from scenarios.schema import AllocatorSettings

Records = NDArray[Any]
Record = Any

# Together these keep every power below 1e151 W, so that a product of two is still a float.
FLOAT_LIMIT_NATS = 400 * math.log(2)
HIGHEST_FLOOR_W = 1e30

PAPERS_RHO_W = 1e-3
RHO_SHARE = 1e-3  # of the cell's power; this is rho where it is less than the paper's

FIRST = 0  # the position of a subcarrier's first user
SECOND = 1
NOWHERE = -1  # in place of the index of a subcarrier or a layer

USER = np.dtype(
    [
        ("priority", "f8"),  # the highest is served next. It is the user's power, unless demand is unmet
        ("power_w", "f8"),  # on all its layers
        ("fixed_w", "f8"),  # on paired subcarriers, whose powers no longer change
        ("waterfilled_nats", "f8"),  # what its waterfilled layers carry together: R_sole
        ("unmet_nats", "f8"),  # demand beyond what its layers carry at the efficiency cap
        ("waterline_w", "f8"),
        ("uncapped_layers", "i8"),  # waterfilled layers below the efficiency cap: N_sole, if there is no cap
        ("nats_slope", "f8"),  # d nats / d ln(waterline). At a perfect receiver it equals `uncapped_layers`
        ("highest_nats", "f8"),  # the highest rate of an uncapped layer
        ("worst_floor_w", "f8"),  # the highest floor of its waterfilled layers
        ("next_worst_floor_w", "f8"),
        ("layers_held", "i8"),  # waterfilled or paired
        ("first_waterfilled", "i8"),  # the head of a linked list in `Plan.layers`, or NOWHERE
        ("first_subcarrier", "i8"),  # in phase 1: the one that it has, or else the one that it wants
        ("asked_by", "i8"),  # in phase 1: the user who wants its subcarrier, or NOBODY
        ("is_active", "?"),  # in the set U_p: it may still be given a layer in this phase
    ],
    align=True,
)
LAYER = np.dtype(
    [
        ("user", "i8"),
        ("rrh", "i8"),
        ("power_w", "f8"),
        ("nats", "f8"),
        ("floor_w", "f8"),
        ("log_floor", "f8"),
        ("next_waterfilled", "i8"),  # of the same user, or NOWHERE
        ("cancels", "?"),  # its user removes the subcarrier's other layer by SIC
    ],
    align=True,
)
CANDIDATE = np.dtype([("subcarrier", "i8"), ("rrh", "i8")], align=True)


class Rules(NamedTuple):
    """What stays the same in every TTI: the cell's radio, its `ReceiverLimits`, and the allocator's settings."""

    subcarrier_hz: float
    noise_w: float
    snr_gap: float
    sic_residue: float
    error: float
    max_nats: float
    alpha: float
    mu: float
    rho_w: float
    rho_share: float


class Plan(NamedTuple):
    """Who holds what so far.

    Attributes:
        gains: [user, subcarrier, rrh]
        users: [user] of `USER`.
        layers: [2 * subcarrier + position] of `LAYER`, where the position is FIRST or SECOND.
        candidates: [subcarriers * rrhs] of `CANDIDATE`. Room to list the links on which one user might be second.
    """

    gains: Floats
    rules: Rules
    tti: int
    users: Records
    layers: Records
    candidates: Records


PackedPlan = tuple[Floats, tuple[float, ...], int, Records, Records, Records]
"""A `Plan` as plain tuples, which cross into compiled code quicker than named ones. `unpack` names it there."""


def rules_of(cell: Cell, settings: AllocatorSettings) -> Rules:
    """If `allocator.rho_w` is set, rho is that whatever the cell's power."""
    limits = limits_of(cell, FLOAT_LIMIT_NATS)
    return Rules(
        subcarrier_hz=cell.subcarrier_hz,
        noise_w=cell.noise_w,
        snr_gap=limits.snr_gap,
        sic_residue=limits.sic_residue,
        error=limits.error,
        max_nats=limits.max_nats,
        alpha=float(settings.alpha),
        mu=float(settings.mu),
        rho_w=PAPERS_RHO_W if settings.rho_w is None else float(settings.rho_w),
        rho_share=RHO_SHARE if settings.rho_w is None else math.inf,
    )


@compiled_step
def unpack(packed: PackedPlan) -> Plan:
    gains, rules, tti, users, layers, candidates = packed
    return Plan(gains, Rules(*rules), tti, users, layers, candidates)


@compiled_step
def floor_of(rules: Rules, gain: float) -> float:
    """The floor of a link with this gain. It is infinite where there is no path."""
    floor_w = rules.noise_w * rules.snr_gap / gain
    return floor_w if floor_w <= HIGHEST_FLOOR_W else math.inf


@compiled_step
def next_user(plan: Plan) -> tuple[int, float]:
    """The most power-consuming user in U_p, or NOBODY; and rho at the cell's present power."""
    chosen = NOBODY
    highest = 0.0
    cell_w = 0.0
    for k in range(len(plan.users)):
        user = plan.users[k]
        cell_w += user.power_w
        priority = user.priority if user.is_active else 0.0
        if priority > highest:
            chosen = k
            highest = priority
    return chosen, min(plan.rules.rho_w, plan.rules.rho_share * cell_w)


@compiled_step
def activate_everyone(users: Records) -> None:
    """Start a phase: U_p is all users again."""
    for k in range(len(users)):
        users[k].is_active = True
