"""The allocation in the making, which every phase reads and improves."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.read_only import read_only
from nodes.allocators.receiver_limits import limits_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import LAYERS, NOBODY, Allocation
from protocols.arrays import Flags, Floats, Ints
from protocols.request import Cell, Request
from scenarios.schema import AllocatorSettings

Records = NDArray[Any]
Record = Any
PackedPlan = tuple[Any, ...]
"""A `Plan` as plain tuples, which cross into compiled code many microseconds faster than named ones.

It holds the gains, the `lasting_rules`, the TTI, the users, the layers and the shortlist, and then the orthogonal
phase's own arrays.
"""

# Together these keep every power below 1e151 W, so that a product of two is still a float.
FLOAT_LIMIT_NATS = 400 * math.log(2)
HIGHEST_FLOOR_W = 1e30

PAPERS_RHO_W = 1e-3
RHO_SHARE = 1e-3  # of the cell's power, where that is less
END = -1  # of a chain of layers
_INT = np.dtype(np.int64)
_FLAG = np.dtype(np.bool_)
_NATS_A_BIT = math.log(2)

USER = np.dtype(
    [
        ("need", "f8"),  # who is served next: the highest. Negative once dismissed from a phase (U_p)
        ("power_w", "f8"),
        ("fixed_w", "f8"),  # on paired subcarriers, whose powers no longer change
        ("water_nats", "f8"),  # what its waterfilled layers carry together
        ("unmet_nats", "f8"),  # demand beyond what its layers carry at the efficiency cap
        ("level_w", "f8"),  # the waterline
        ("count", "i8"),  # waterfilled layers that follow the waterline: N_sole, less those at the cap
        ("elasticity", "f8"),  # nats gained as the waterline's logarithm rises by 1: `count`, at a perfect receiver
        ("worst_floor_w", "f8"),
        ("next_worst_floor_w", "f8"),
        ("deepest_nats", "f8"),  # the highest rate of those that follow the waterline
        ("held", "i8"),  # layers of any kind
        ("chain", "i8"),  # its first waterfilled layer
        ("seat", "i8"),  # Worst-Best-H: its subcarrier, chosen or hoped for
    ]
)
LAYER = np.dtype(
    [
        ("user", "i8"),
        ("rrh", "i8"),
        ("power_w", "f8"),
        ("nats", "f8"),
        ("floor_w", "f8"),
        ("log_floor", "f8"),
        ("cancels", "i8"),
        ("chain", "i8"),  # the user's next waterfilled layer
    ]
)


class Rules(NamedTuple):
    """The cell's radio, its `ReceiverLimits`, and the allocator's settings."""

    tti: int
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
        layers: [2 * subcarrier + layer] of `LAYER`. The first user of a subcarrier is on layer 0.
        shortlist: [subcarriers * rrhs, 2] Room for the subcarriers and RRHs that one user might join.
    """

    gains: Floats
    rules: Rules
    users: Records
    layers: Records
    shortlist: Ints


def lasting_rules(cell: Cell, settings: AllocatorSettings) -> tuple[float, ...]:
    """The `Rules` but for the TTI, as a plain tuple."""
    rho = (PAPERS_RHO_W, RHO_SHARE) if settings.rho_w is None else (float(settings.rho_w), math.inf)
    limits = limits_of(cell, FLOAT_LIMIT_NATS)
    return cell.subcarrier_hz, cell.noise_w, *limits, float(settings.alpha), float(settings.mu), *rho


class _Room(threading.local):
    """What one TTI's plan leaves for the next to reuse. Nothing in it outlives a call but the rules."""

    cell: Cell | None = None
    settings: AllocatorSettings | None = None
    kept: tuple[tuple[float, ...], Floats, tuple[Any, ...]]


_room = _Room()


def new_plan(request: Request, settings: AllocatorSettings) -> PackedPlan:
    """Room for a plan, which the orthogonal phase clears and fills. It holds until this thread's next plan."""
    if request.cell is not _room.cell or settings is not _room.settings:
        users, subcarriers, rrhs = request.gains.shape
        rates_bps = np.empty(users)
        offered = np.empty((users, subcarriers))
        records = np.zeros(users, USER), np.zeros(LAYERS * subcarriers, LAYER)
        shortlist = np.empty((subcarriers * rrhs, 2), np.int64)
        lists = np.empty((3, users), np.int64)
        arrays = *records, shortlist, rates_bps, offered, offered.view(np.int64), lists
        _room.kept = lasting_rules(request.cell, settings), rates_bps, arrays
        _room.cell = request.cell
        _room.settings = settings
    rules, rates_bps, arrays = _room.kept
    rates_bps[...] = request.rates_bps
    return read_only(request.gains), rules, request.tti, *arrays


def allocation_of(plan: PackedPlan) -> tuple[Allocation, float]:
    """The finished plan in the units of the wire, and its power."""
    shape = (len(plan[4]) // LAYERS, LAYERS)
    arrays = np.empty(shape, _INT), np.empty(shape, _INT), np.empty(shape), np.empty(shape), np.empty(shape, _FLAG)
    return Allocation(*arrays), _write(plan[4], plan[1][0] / _NATS_A_BIT, *arrays)


@compiled_phase
def _write(
    layers: Records,
    bps_a_nat: float,
    user: Ints,
    rrh: Ints,
    power_w: Floats,
    rate_bps: Floats,
    cancels: Flags,
) -> float:
    total_w = 0.0
    for n in range(len(user)):
        first = layers[2 * n]
        second = layers[2 * n + 1]
        if first.nats == 0:  # a layer that the waterline has left dry is not sent
            first, second = second, first
        for i in range(LAYERS):
            layer = second if i else first
            sent = layer.nats > 0
            user[n, i] = layer.user if sent else NOBODY
            rrh[n, i] = layer.rrh if sent else NOBODY
            power_w[n, i] = layer.power_w if sent else 0.0
            rate_bps[n, i] = layer.nats * bps_a_nat
            cancels[n, i] = layer.cancels != 0 and second.nats > 0
            total_w += power_w[n, i]
    return total_w


@compiled_step
def unpack(packed: PackedPlan) -> Plan:
    return Plan(packed[0], Rules(packed[2], *packed[1]), packed[3], packed[4], packed[5])


@compiled_step
def floor_of(rules: Rules, gain: float) -> float:
    """Infinite where there is no path."""
    floor_w = rules.noise_w * rules.snr_gap / gain
    return floor_w if floor_w <= HIGHEST_FLOOR_W else math.inf


@compiled_step
def nats_at(sinr: float, error: float) -> float:
    """The rate of a layer that would have this SINR, over the gap, at a perfect receiver."""
    return math.log1p(sinr / (1 + error * sinr))


@compiled_step
def sinr_for(nats: float, error: float) -> float:
    """The inverse of `nats_at`."""
    sinr = math.expm1(nats)
    return sinr / (1 - error * sinr)


@compiled_step
def neediest(plan: Plan) -> tuple[int, float]:
    """The most power-consuming user still in U_p, or NOBODY; and rho, the least saving worth a subcarrier."""
    chosen = NOBODY
    highest = 0.0
    cell_w = 0.0
    for k in range(len(plan.users)):
        user = plan.users[k]
        cell_w += user.power_w
        if user.need > highest:
            chosen = k
            highest = user.need
    return chosen, min(plan.rules.rho_w, plan.rules.rho_share * cell_w)


@compiled_step
def recall_everyone(plan: Plan) -> None:
    """U_p is all users again."""
    for k in range(len(plan.users)):
        plan.users[k].need = abs(plan.users[k].need)


@compiled_step
def dismiss(user: Record) -> None:
    user.need = -user.need
