"""A primal-dual interior-point method for the powers of a fixed assignment.

    minimise    the sum of cost * x over the layers
    such that   for each user, the sum of ln(1 + x / (floor + leak * partner's x + error * x)) reaches its target,
                and each subcarrier's two powers keep its linear limits.

Only the users' rates tie subcarriers together. So a Newton step inverts a 2 x 2 block a subcarrier and solves
one sparse system of users by users, where Appendix B of the paper tries 3^n sets of active limits.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.paper.plan import Record, Records
from nodes.runtime.compiled import compiled_step
from protocols.arrays import Floats

_MOST_STEPS = 150
_FIRST_BARRIER = 0.03
_LAST_BARRIER = 1e-9  # about the share of the power that is left to gain
_TOLERANCE = 1e-10
_TO_THE_EDGE = 0.95


def _floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "f8") for name in names]


POWER = np.dtype(
    [
        ("row", "i8"),  # the user whose rate it adds to. A spare last row stands for nobody
        *_floats("x", "unit_w", "cost", "floor", "leak", "error", "nats", "step"),
        *_floats("own_slope", "cross_slope"),  # of its rate, by its own x and by its partner's
        *_floats("steepness", "tilt", "bend"),  # minus its rate's Hessian: steepness^2 (1, tilt)^2 - (0, bend)^2
        *_floats("pull", "curvature", "coupling"),  # its part of the Newton system
    ]
)
# Every inequality has a slack and a multiplier, whose product is led to zero in proportion to its weight.
_INEQUALITY = _floats("value", "weight", "slack", "multiplier", "slack_step", "multiplier_step")
LIMIT = np.dtype([("index", "i8"), *_floats("first", "second", "bound"), *_INEQUALITY])
ROW = np.dtype([*_floats("target", "demand", "carried"), *_INEQUALITY])


class Problem(NamedTuple):
    """The problem, and the solver's state.

    Attributes:
        powers: [2 * subcarrier + layer] of `POWER`, with x = 1 at the start.
        limits: of `LIMIT`: first * x[index] + second * x[index + 1] >= bound.
        rows: [user + 1] of `ROW`.
        system: [user + 1, user + 2] Room for the users' system and its right-hand side.
    """

    powers: Records
    limits: Records
    rows: Records
    system: Floats


@compiled_step
def solve(problem: Problem) -> bool:
    """Move `powers.x` to the optimum. False if it was not reached."""
    barrier = _FIRST_BARRIER
    stride = 0.0
    for steps in range(_MOST_STEPS):
        _evaluate(problem)
        if steps == 0:
            _start(problem)
        gap, feasible = _progress(problem)
        if feasible and gap < 2 * _LAST_BARRIER:
            return True
        barrier = max(gap * max(0.05, (1 - stride) ** 2), _LAST_BARRIER)
        _invert_blocks(problem, barrier)
        _solve_multipliers(problem, barrier)
        stride = _advance(problem, barrier)
        if not stride > 1e-12:
            break
    return False


@compiled_step
def _evaluate(problem: Problem) -> None:
    powers, limits, rows, _ = problem
    for k in range(len(rows)):
        rows[k].value = -rows[k].target
    for i in range(len(powers)):
        power = powers[i]
        if power.row < len(rows) - 1:
            _differentiate(power, powers[i ^ 1].x)
            rows[power.row].value += power.nats
    for j in range(len(limits)):
        limit = limits[j]
        limit.value = limit.first * powers[limit.index].x + limit.second * powers[limit.index + 1].x - limit.bound


@compiled_step
def _differentiate(power: Record, partners_x: float) -> None:
    """A layer's rate, with its first and second derivatives."""
    others = power.floor + power.leak * partners_x
    error = power.error
    noise = others + error * power.x
    power.nats = math.log1p(power.x / noise)
    power.own_slope = power.steepness = inverse = 1 / (noise + power.x)
    power.tilt = power.leak
    power.bend = power.leak / noise
    power.cross_slope = -power.bend * power.x * inverse
    if error > 0:
        power.own_slope *= others / noise
        squared = power.own_slope * ((1 + error) * inverse + error / noise)
        power.steepness = math.sqrt(squared)
        power.tilt *= ((1 + error) * inverse**2 - error / noise**2) / squared
        power.bend *= inverse / power.steepness


@compiled_step
def _start(problem: Problem) -> None:
    """Slacks off their bounds, and each user's multiplier near its waterline."""
    powers, limits, rows, _ = problem
    for i in range(len(powers)):
        rows[powers[i].row].weight += powers[i].cost
        rows[powers[i].row].multiplier += powers[i].own_slope
    for k in range(len(rows)):
        row = rows[k]
        if row.multiplier == 0:  # nothing of this user can move
            row.weight = 1.0
            row.multiplier = 1.0
            row.target = -1.0
            row.value = 1.0
        row.multiplier = row.weight / row.multiplier
        row.weight *= 10  # spare rate, to make up for dropping the layers that run dry
        row.slack = _FIRST_BARRIER * row.weight / row.multiplier
    for j in range(len(limits)):
        limits[j].slack = max(limits[j].value, 0.1)
        limits[j].multiplier = _FIRST_BARRIER * limits[j].weight / limits[j].slack


@compiled_step
def _progress(problem: Problem) -> tuple[float, bool]:
    """The mean product of slack and multiplier, and whether every inequality holds."""
    _, limits, rows, _ = problem
    gap = 0.0
    feasible = True
    for j in range(len(limits)):
        gap += limits[j].slack * limits[j].multiplier / limits[j].weight
        feasible &= limits[j].value >= -_TOLERANCE * limits[j].slack
    for k in range(len(rows)):
        gap += rows[k].slack * rows[k].multiplier / rows[k].weight
        feasible &= rows[k].value >= -_TOLERANCE * min(rows[k].demand, 1.0)
    return gap / (len(limits) + len(rows)), feasible


@compiled_step
def _invert_blocks(problem: Problem, barrier: float) -> None:
    """Leave in `curvature` and `coupling` the inverse of each subcarrier's Hessian of the Lagrangian."""
    powers, limits, rows, _ = problem
    for i in range(len(powers)):
        own = powers[i]
        partner = powers[i ^ 1]
        own_bend = rows[own.row].multiplier * own.steepness**2
        partner_bend = rows[partner.row].multiplier * partner.steepness**2
        own.curvature = own_bend + partner_bend * partner.tilt**2 + (own.cost == 0)
        own.coupling = own_bend * own.tilt + partner_bend * partner.tilt
        own.pull = -own.cost
    for j in range(len(limits)):
        limit = limits[j]
        first = powers[limit.index]
        second = powers[limit.index + 1]
        stiffness = limit.multiplier / limit.slack
        push = barrier * limit.weight / limit.slack - stiffness * (limit.value - limit.slack)
        first.curvature += stiffness * limit.first**2
        second.curvature += stiffness * limit.second**2
        first.coupling += stiffness * limit.first * limit.second
        first.pull += push * limit.first
        second.pull += push * limit.second
    for i in range(0, len(powers), 2):
        first = powers[i]
        second = powers[i + 1]
        _invert(first, second, rows[second.row].multiplier * second.bend**2, rows[first.row].multiplier * first.bend**2)


@compiled_step
def _invert(first: Record, second: Record, first_concave: float, second_concave: float) -> None:
    """Interference bends a rate the wrong way. As much of that is kept as leaves the block convex."""
    a = first.curvature
    b = second.curvature
    c = first.coupling
    left_out = 0.0
    while left_out < 1:
        share = 1 + 1e-7 - left_out / 2
        if a > share * first_concave and (a - share * first_concave) * (b - share * second_concave) > c * c:
            break
        left_out = min(3 * left_out + 1e-6, 1.0)
    a = a - (1 - left_out) * first_concave
    b = b - (1 - left_out) * second_concave
    inverse = 1 / max(a * b - c * c, 1e-15 * a * b)
    first.curvature = b * inverse
    second.curvature = a * inverse
    first.coupling = second.coupling = -c * inverse


@compiled_step
def _solve_multipliers(problem: Problem, barrier: float) -> None:
    """Solve for the users' next multipliers, which end in the system's last column."""
    powers, _, rows, system = problem
    last = len(rows)
    for k in range(last):
        for column in range(last):
            system[k, column] = 0.0
        system[k, k] = rows[k].slack / rows[k].multiplier
        system[k, last] = barrier * rows[k].weight / rows[k].multiplier + rows[k].slack - rows[k].value
    for i in range(len(powers)):
        own = powers[i]
        partner = powers[i ^ 1]
        here = own.curvature * own.own_slope + own.coupling * own.cross_slope
        there = own.coupling * own.own_slope + partner.curvature * own.cross_slope
        system[own.row, own.row] += here * own.own_slope + there * own.cross_slope
        system[own.row, partner.row] += here * partner.cross_slope + there * partner.own_slope
        system[own.row, last] -= here * own.pull + there * partner.pull
    _eliminate(system)


@compiled_step
def _eliminate(system: Floats) -> None:
    """Gaussian elimination on the upper half of a positive definite system. Most of it is zeros."""
    last = len(system)
    for k in range(last):
        for below in range(k + 1, last):
            if system[k, below] != 0:
                factor = system[k, below] / system[k, k]
                source = system[k, below:]
                target = system[below, below:]
                for column in range(len(source)):
                    target[column] -= factor * source[column]
    for k in range(last - 1, -1, -1):
        rest = system[k, last]
        for column in range(k + 1, last):
            rest -= system[k, column] * system[column, last]
        system[k, last] = rest / system[k, k]


@compiled_step
def _advance(problem: Problem, barrier: float) -> float:
    """Take as much of the Newton step as keeps slacks and multipliers positive, and return that share."""
    powers, limits, rows, system = problem
    multipliers = system[:, len(rows)]
    for i in range(len(powers)):
        own = powers[i]
        partner = powers[i ^ 1]
        own.pull += multipliers[own.row] * own.own_slope + multipliers[partner.row] * partner.cross_slope
    steepest, steepest_dual = 0.0, 0.0  # the largest relative falls
    for i in range(len(powers)):
        own = powers[i]
        own.step = own.curvature * own.pull + own.coupling * powers[i ^ 1].pull
        steepest = max(steepest, 0.5 * own.step / (own.x + own.floor))
    for j in range(len(limits)):
        limit = limits[j]
        moved = limit.first * powers[limit.index].step + limit.second * powers[limit.index + 1].step
        limit.slack_step = moved + limit.value - limit.slack
        fall = -limit.slack_step / limit.slack
        limit.multiplier_step = barrier * limit.weight / limit.slack - limit.multiplier * (1 - fall)
        steepest = max(steepest, fall)
        steepest_dual = max(steepest_dual, -limit.multiplier_step / limit.multiplier)
    for k in range(len(rows)):
        row = rows[k]
        row.multiplier_step = multipliers[k] - row.multiplier
        row.slack_step = (barrier * row.weight - row.slack * multipliers[k]) / row.multiplier
        steepest = max(steepest, -row.slack_step / row.slack)
        steepest_dual = max(steepest_dual, -row.multiplier_step / row.multiplier)
    stride = min(1.0, _TO_THE_EDGE / steepest)
    dual_stride = min(1.0, _TO_THE_EDGE / steepest_dual)
    for i in range(len(powers)):
        own = powers[i]
        height = powers[i].x + powers[i].floor
        # Interference makes a flat, curved valley, which is straight in the logarithm of floor plus power.
        is_curved = own.leak > 0 or powers[i ^ 1].leak > 0
        own.x += height * math.expm1(stride * own.step / height) if is_curved else stride * own.step
    _move(limits, stride, dual_stride)
    _move(rows, stride, dual_stride)
    return min(stride, dual_stride)


@compiled_step
def _move(inequalities: Records, stride: float, dual_stride: float) -> None:
    for j in range(len(inequalities)):
        inequalities[j].slack += stride * inequalities[j].slack_step
        inequalities[j].multiplier += dual_stride * inequalities[j].multiplier_step
