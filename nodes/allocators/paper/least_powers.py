"""Appendices B and C: the least powers for a fixed assignment, with every cancellation kept possible."""

import math

import numpy as np

from nodes.allocators.paper.interior_point import LIMIT, POWER, ROW, Problem, solve
from nodes.allocators.paper.mutual_sic import links_of
from nodes.allocators.paper.plan import FLOAT_LIMIT_NATS, PackedPlan, Plan, Records, sinr_for, unpack
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Floats

_LIMITS_A_LAYER = 3  # a least power, a power order, the efficiency cap
_DRY = 1e-4  # of its first power: such a layer is on its way to zero


def optimise_powers(plan: PackedPlan) -> None:
    """Keep users, RRHs and each user's total rate. The plan stays as it is unless something is gained.

    A plan that breaks its mutual-SIC windows (MutSIC-UC) is brought within them, which costs power.
    """
    rows = len(plan[3]) + 1
    layers = len(plan[4])
    room = np.zeros(layers, POWER), np.empty(_LIMITS_A_LAYER * layers, LIMIT), np.zeros(rows, ROW)
    _optimise(plan, *room, np.empty((rows, rows + 1)))


@compiled_phase
def _optimise(packed: PackedPlan, powers: Records, limits: Records, rows: Records, system: Floats) -> None:
    plan = unpack(packed)
    count = 0
    before_w = 0.0
    decodes = True
    for i in range(len(powers)):
        layer = plan.layers[i]
        power = powers[i]
        power.row = len(rows) - 1
        power.x = 1.0
        if layer.nats > 0:
            power.row = layer.user
            power.unit_w = layer.power_w
            rows[layer.user].demand += layer.nats
            rows[layer.user].target += layer.nats
            before_w += layer.power_w
    for i in range(0, len(powers), 2):
        least_w = 0.0, 0.0
        if powers[i].unit_w > 0 and powers[i + 1].unit_w > 0:
            if plan.layers[i + 1].cancels:
                count, least_w, kept = _state_mutual_sic(plan, powers, limits, count, i)
                decodes &= kept
            else:
                count = _state_single_sic(plan, powers, limits, count, i)
        for own in range(i, i + 2):
            if powers[own].unit_w > 0:
                count = _state_layer(plan, Problem(powers, limits, rows, system), count, own, least_w[own - i])
    if count == 0 or not solve(Problem(powers, limits[:count], rows, system)):
        return
    after_w = 0.0
    for i in range(len(powers)):
        after_w += powers[i].x * powers[i].unit_w
    if after_w < (before_w if decodes else math.inf):
        _adopt(plan, powers, rows)


@compiled_step
def _limit(powers: Records, limits: Records, count: int, i: int, own: float, other: float, bound: float) -> int:
    """State that own * x[i] + other * x[its partner] >= bound."""
    limit = limits[count]
    scale = 1 / max(abs(own), abs(other), abs(bound))
    first, second = (other, own) if i & 1 else (own, other)
    limit.index = i & ~1
    limit.first = first * scale
    limit.second = second * scale
    limit.bound = bound * scale
    limit.weight = powers[i].unit_w if other == 0 else powers[i].unit_w + powers[i ^ 1].unit_w
    return count + 1


@compiled_step
def _state_single_sic(plan: Plan, powers: Records, limits: Records, count: int, i: int) -> int:
    """The second user's power stays above the first's, by mu or by what it is now."""
    rules = plan.rules
    ratio = powers[i + 1].unit_w / powers[i].unit_w
    powers[i].leak = rules.snr_gap * rules.sic_residue * ratio
    powers[i + 1].leak = rules.snr_gap / ratio
    return _limit(powers, limits, count, i, -min(1 + rules.mu, ratio), ratio, 0.0)


@compiled_step
def _state_mutual_sic(
    plan: Plan, powers: Records, limits: Records, count: int, i: int
) -> tuple[int, tuple[float, float], bool]:
    """The window (equ:PowerConstraints), and the least powers that equ:MSICuser1 and equ:MSICuser2 leave.

    Also says whether the plan keeps them. If not, the start is raised until it does.
    """
    rules = plan.rules
    first = powers[i]
    second = powers[i + 1]
    g = links_of(plan, plan.layers[i + 1].user, i // 2, plan.layers[i + 1].rrh)
    low = g.g11 / g.g12
    high = g.g21 / g.g22
    closing_mu = (high - low) / (high + low)
    mu = rules.mu if rules.mu < closing_mu else closing_mu / 2  # only MutSIC-UC picks so narrow a window
    low = (1 + mu) * low
    high = (1 - mu) * high
    a_gain_w = rules.noise_w / (g.g12 * g.g21 - g.g11 * g.g22)
    least_w = max(a_gain_w * (g.g22 - g.g12), 0.0), max(a_gain_w * (g.g11 - g.g21), 0.0)
    first_w = max(first.unit_w, least_w[0])
    second_w = max(second.unit_w, least_w[1])
    first_w, second_w = max(first_w, second_w / high), max(second_w, first_w * low)
    kept = first_w + second_w <= (first.unit_w + second.unit_w) * (1 + 1e-9)
    first.unit_w = first_w
    second.unit_w = second_w
    ratio = second_w / first_w
    first.leak = rules.snr_gap * rules.sic_residue * g.g12 / g.g11 * ratio
    second.leak = rules.snr_gap * rules.sic_residue * g.g21 / g.g22 / ratio
    count = _limit(powers, limits, count, i, -low, ratio, 0.0)
    return _limit(powers, limits, count, i, high, -ratio, 0.0), least_w, kept


@compiled_step
def _state_layer(plan: Plan, problem: Problem, count: int, i: int, least_w: float) -> int:
    """A layer at the efficiency cap stays at it, and any other stays below."""
    powers, limits, rows, _ = problem
    power = powers[i]
    max_nats = plan.rules.max_nats
    power.cost = power.unit_w
    power.floor = plan.layers[i].floor_w / power.unit_w
    count = _limit(powers, limits, count, i, 1.0, 0.0, least_w / power.unit_w)
    sinr = sinr_for(max_nats, plan.rules.error)
    power.error = plan.rules.error
    if sinr * (power.floor + power.leak) < 1 + 1e-9:
        rows[power.row].target -= max_nats
        power.row = len(rows) - 1
        power.nats = max_nats
        return _limit(powers, limits, count, i, 1.0, -sinr * power.leak, sinr * power.floor)
    if max_nats < FLOAT_LIMIT_NATS:
        return _limit(powers, limits, count, i, -1.0, sinr * power.leak, -sinr * power.floor)
    return count


@compiled_step
def _adopt(plan: Plan, powers: Records, rows: Records) -> None:
    """The solver ends a hair inside its bounds: drop layers that ran dry, and send just the demand."""
    for i in range(len(powers)):
        rows[plan.layers[i].user].carried += powers[i].nats
    for i in range(len(powers)):
        power = powers[i]
        row = rows[plan.layers[i].user]
        if power.x < _DRY and row.carried - power.nats >= row.demand:
            row.carried -= power.nats
            power.nats = 0.0
    for i in range(len(powers)):
        layer = plan.layers[i]
        power = powers[i]
        layer.power_w = power.x * power.unit_w
        layer.nats = power.nats * (rows[layer.user].demand / rows[layer.user].carried) if power.nats > 0 else 0.0
