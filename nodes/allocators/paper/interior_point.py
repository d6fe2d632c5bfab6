"""A primal-dual interior-point method for the powers of a fixed assignment.

Each layer has a variable x. Its partner is the other layer of its subcarrier, with the variable x'.

    minimise    the sum of cost * x over the layers
    such that   for each user, the sum of ln(1 + x / (floor + leak * x' + error * x)) reaches its target,
                and each subcarrier's x and x' keep its linear constraints.

Only the users' rates tie subcarriers together. So a Newton step inverts a 2 x 2 block for each subcarrier and solves
one sparse system of users by users, where Appendix B of the paper tries 3^n sets of active constraints.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.paper.plan import FIRST, SECOND, Record, Records
from nodes.runtime.compiled import compiled_step
from nodes.runtime.linear_systems import solve_symmetric
from protocols.arrays import Floats

_MOST_STEPS = 150
_FIRST_BARRIER = 0.03
_LAST_BARRIER = 1e-9  # about the share of the power that is left to save
_LEAST_CENTRING = 0.05  # the barrier is at least this share of the duality gap
_LEAST_FIRST_SLACK = 0.1
_TOLERANCE = 1e-10
_TO_THE_BOUNDARY = 0.95  # the most that a slack or a multiplier may fall in one step, as a share of itself
_LEAST_STEP_LENGTH = 1e-12

VARIABLE = np.dtype(
    [
        ("user", "i8"),  # whose rate it adds to. The spare last rate constraint stands for nobody
        ("x", "f8"),
        ("unit_w", "f8"),  # the power at x = 1
        ("least_w", "f8"),
        ("cost", "f8"),
        ("floor", "f8"),
        ("leak", "f8"),
        ("error", "f8"),
        # Its rate, and that rate's gradient by (x, x').
        ("nats", "f8"),
        ("own_slope", "f8"),
        ("cross_slope", "f8"),
        # With v = steepness * (1, tilt) and u = (0, bend), minus that rate's Hessian is v v^T - u u^T.
        ("steepness", "f8"),
        ("tilt", "f8"),
        ("bend", "f8"),
        # Its row of the Newton system: the subcarrier's 2 x 2 block, later inverted in place; the right-hand side.
        ("diagonal", "f8"),
        ("off_diagonal", "f8"),
        ("right_side", "f8"),
        ("step", "f8"),
    ]
)
# Every constraint is value >= 0. The method leads slack to value, and slack * multiplier to barrier * weight.
_INEQUALITY = [(name, "f8") for name in ("value", "weight", "slack", "multiplier", "slack_step", "multiplier_step")]
LINEAR_CONSTRAINT = np.dtype(
    [("subcarrier", "i8"), ("on_first", "f8"), ("on_second", "f8"), ("bound", "f8"), *_INEQUALITY]
)
RATE_CONSTRAINT = np.dtype(
    [
        ("demand_nats", "f8"),
        ("target_nats", "f8"),  # the demand, less what the layers at the efficiency cap carry
        ("carried_nats", "f8"),  # by the solution
        *_INEQUALITY,
    ]
)


class Problem(NamedTuple):
    """The problem, and the solver's state.

    Attributes:
        variables: [2 * subcarrier + position] of `VARIABLE`, with x = 1 at the start.
        linear: of `LINEAR_CONSTRAINT`: on_first * (first layer's x) + on_second * (second layer's x) >= bound.
        rates: [users + 1] of `RATE_CONSTRAINT`.
        system: [users + 1, users + 2] Room for the users' system, with its right-hand side as the last column.
    """

    variables: Records
    linear: Records
    rates: Records
    system: Floats


@compiled_step
def solve(problem: Problem) -> bool:
    """Move every x to the optimum. False if it was not reached."""
    variables, linear, rates, system = problem
    step_length = 0.0
    for steps in range(_MOST_STEPS):
        _evaluate(variables, linear, rates)
        if steps == 0:
            _start(variables, linear, rates)
        gap, is_feasible = _progress(linear, rates)
        if is_feasible and gap < 2 * _LAST_BARRIER:
            return True
        barrier = max(gap * max(_LEAST_CENTRING, (1 - step_length) ** 2), _LAST_BARRIER)
        _invert_blocks(variables, linear, rates, barrier)
        _solve_multipliers(variables, rates, system, barrier)
        primal_length, dual_length = _newton_step(variables, linear, rates, system, barrier)
        _move_variables(variables, primal_length)
        _move_constraints(linear, primal_length, dual_length)
        _move_constraints(rates, primal_length, dual_length)
        step_length = min(primal_length, dual_length)
        if not step_length > _LEAST_STEP_LENGTH:
            break
    return False


@compiled_step
def _partner(i: int) -> int:
    """The index of the other layer of the same subcarrier."""
    return i ^ 1


@compiled_step
def _evaluate(variables: Records, linear: Records, rates: Records) -> None:
    """Set every constraint's value, and the derivatives of the rates, at the present x."""
    nobody = len(rates) - 1
    for k in range(len(rates)):
        rates[k].value = -rates[k].target_nats
    for i in range(len(variables)):
        own = variables[i]
        if own.user != nobody:
            _differentiate(own, variables[_partner(i)].x)
            rates[own.user].value += own.nats
    for j in range(len(linear)):
        constraint = linear[j]
        first = variables[2 * constraint.subcarrier + FIRST]
        second = variables[2 * constraint.subcarrier + SECOND]
        constraint.value = constraint.on_first * first.x + constraint.on_second * second.x - constraint.bound


@compiled_step
def _differentiate(own: Record, partners_x: float) -> None:
    """Set a layer's rate, with its first and second derivatives."""
    error = own.error
    floor_and_leak = own.floor + own.leak * partners_x
    noise = floor_and_leak + error * own.x
    per_total = 1 / (noise + own.x)
    own.nats = math.log1p(own.x / noise)
    own.own_slope = per_total
    own.steepness = per_total
    own.tilt = own.leak
    own.bend = own.leak / noise
    own.cross_slope = -own.bend * own.x * per_total
    if error > 0:
        own.own_slope *= floor_and_leak / noise
        steepness_squared = own.own_slope * ((1 + error) * per_total + error / noise)
        own.steepness = math.sqrt(steepness_squared)
        own.tilt *= ((1 + error) * per_total**2 - error / noise**2) / steepness_squared
        own.bend *= per_total / own.steepness


@compiled_step
def _start(variables: Records, linear: Records, rates: Records) -> None:
    """Start with every slack above 0, and each user's multiplier near its waterline: its cost over its slope."""
    for i in range(len(variables)):
        rate = rates[variables[i].user]
        rate.weight += variables[i].cost
        rate.multiplier += variables[i].own_slope
    for k in range(len(rates)):
        rate = rates[k]
        if rate.multiplier == 0:  # no rate of this user can change, so it gets a constraint that always holds
            rate.weight = 1.0
            rate.multiplier = 1.0
            rate.target_nats = -1.0
            rate.value = 1.0
        rate.multiplier = rate.weight / rate.multiplier
        rate.weight *= 10  # leaves some spare rate, to make up for dropping the layers with next to no power
        rate.slack = _FIRST_BARRIER * rate.weight / rate.multiplier
    for j in range(len(linear)):
        constraint = linear[j]
        constraint.slack = max(constraint.value, _LEAST_FIRST_SLACK)
        constraint.multiplier = _FIRST_BARRIER * constraint.weight / constraint.slack


@compiled_step
def _progress(linear: Records, rates: Records) -> tuple[float, bool]:
    """The duality gap, as the mean of slack * multiplier / weight; and whether every constraint holds."""
    gap = 0.0
    is_feasible = True
    for j in range(len(linear)):
        constraint = linear[j]
        gap += constraint.slack * constraint.multiplier / constraint.weight
        is_feasible &= constraint.value >= -_TOLERANCE * constraint.slack
    for k in range(len(rates)):
        rate = rates[k]
        gap += rate.slack * rate.multiplier / rate.weight
        is_feasible &= rate.value >= -_TOLERANCE * min(rate.demand_nats, 1.0)
    return gap / (len(linear) + len(rates)), is_feasible


@compiled_step
def _invert_blocks(variables: Records, linear: Records, rates: Records, barrier: float) -> None:
    """Build each subcarrier's Hessian of the Lagrangian, with its linear constraints eliminated, and invert it."""
    for i in range(len(variables)):
        own = variables[i]
        partner = variables[_partner(i)]
        own_curvature = rates[own.user].multiplier * own.steepness**2
        partner_curvature = rates[partner.user].multiplier * partner.steepness**2
        own.diagonal = own_curvature + partner_curvature * partner.tilt**2
        if own.cost == 0:  # an empty layer must not make the block singular
            own.diagonal += 1
        own.off_diagonal = own_curvature * own.tilt + partner_curvature * partner.tilt
        own.right_side = -own.cost
    for j in range(len(linear)):
        constraint = linear[j]
        first = variables[2 * constraint.subcarrier + FIRST]
        second = variables[2 * constraint.subcarrier + SECOND]
        curvature = constraint.multiplier / constraint.slack
        slope = barrier * constraint.weight / constraint.slack - curvature * (constraint.value - constraint.slack)
        first.diagonal += curvature * constraint.on_first**2
        second.diagonal += curvature * constraint.on_second**2
        first.off_diagonal += curvature * constraint.on_first * constraint.on_second
        first.right_side += slope * constraint.on_first
        second.right_side += slope * constraint.on_second
    for n in range(len(variables) // 2):
        first = variables[2 * n + FIRST]
        second = variables[2 * n + SECOND]
        first_concavity = rates[second.user].multiplier * second.bend**2
        second_concavity = rates[first.user].multiplier * first.bend**2
        _invert(first, second, first_concavity, second_concavity)


@compiled_step
def _invert(first: Record, second: Record, first_concavity: float, second_concavity: float) -> None:
    """Invert the block [[a, c], [c, b]] in place.

    Interference takes the concavities off its diagonal. As much of them is kept as leaves it positive definite.
    """
    a = first.diagonal
    b = second.diagonal
    c = first.off_diagonal
    left_out = 0.0
    while left_out < 1:
        share = 1 + 1e-7 - left_out / 2  # more than will be kept, which leaves a margin
        trial_a = a - share * first_concavity
        trial_b = b - share * second_concavity
        if trial_a > 0 and trial_a * trial_b > c * c:
            break
        left_out = min(3 * left_out + 1e-6, 1.0)
    a -= (1 - left_out) * first_concavity
    b -= (1 - left_out) * second_concavity
    per_determinant = 1 / max(a * b - c * c, 1e-15 * a * b)
    first.diagonal = b * per_determinant
    second.diagonal = a * per_determinant
    first.off_diagonal = -c * per_determinant
    second.off_diagonal = first.off_diagonal


@compiled_step
def _solve_multipliers(variables: Records, rates: Records, system: Floats, barrier: float) -> None:
    """Solve the Schur complement for the users' next multipliers, which end in the system's last column."""
    last = len(rates)
    for k in range(last):
        rate = rates[k]
        for column in range(last):
            system[k, column] = 0.0
        system[k, k] = rate.slack / rate.multiplier
        system[k, last] = barrier * rate.weight / rate.multiplier + rate.slack - rate.value
    for i in range(len(variables)):
        own = variables[i]
        partner = variables[_partner(i)]
        # The inverted block times the gradient of this layer's rate.
        along_own = own.diagonal * own.own_slope + own.off_diagonal * own.cross_slope
        along_partner = own.off_diagonal * own.own_slope + partner.diagonal * own.cross_slope
        system[own.user, own.user] += along_own * own.own_slope + along_partner * own.cross_slope
        system[own.user, partner.user] += along_own * partner.cross_slope + along_partner * partner.own_slope
        system[own.user, last] -= along_own * own.right_side + along_partner * partner.right_side
    solve_symmetric(system, system[:, last], None)


@compiled_step
def _newton_step(
    variables: Records, linear: Records, rates: Records, system: Floats, barrier: float
) -> tuple[float, float]:
    """Set the step of every x, slack and multiplier, from the users' next multipliers.

    Returns the primal and the dual step length: the shares of it that keep slacks and multipliers positive.
    """
    multipliers = system[:, len(rates)]
    for i in range(len(variables)):
        own = variables[i]
        partner = variables[_partner(i)]
        own.right_side += multipliers[own.user] * own.own_slope + multipliers[partner.user] * partner.cross_slope
    primal_change = 0.0  # the largest, as a share of the value that changes
    dual_change = 0.0
    for i in range(len(variables)):
        own = variables[i]
        own.step = own.diagonal * own.right_side + own.off_diagonal * variables[_partner(i)].right_side
        primal_change = max(primal_change, 0.5 * own.step / (own.x + own.floor))
    for j in range(len(linear)):
        constraint = linear[j]
        first = variables[2 * constraint.subcarrier + FIRST]
        second = variables[2 * constraint.subcarrier + SECOND]
        value_step = constraint.on_first * first.step + constraint.on_second * second.step
        constraint.slack_step = value_step + constraint.value - constraint.slack
        fall = -constraint.slack_step / constraint.slack
        constraint.multiplier_step = barrier * constraint.weight / constraint.slack - constraint.multiplier * (1 - fall)
        primal_change = max(primal_change, fall)
        dual_change = max(dual_change, -constraint.multiplier_step / constraint.multiplier)
    for k in range(len(rates)):
        rate = rates[k]
        rate.multiplier_step = multipliers[k] - rate.multiplier
        rate.slack_step = (barrier * rate.weight - rate.slack * multipliers[k]) / rate.multiplier
        primal_change = max(primal_change, -rate.slack_step / rate.slack)
        dual_change = max(dual_change, -rate.multiplier_step / rate.multiplier)
    return min(1.0, _TO_THE_BOUNDARY / primal_change), min(1.0, _TO_THE_BOUNDARY / dual_change)


@compiled_step
def _move_variables(variables: Records, length: float) -> None:
    for i in range(len(variables)):
        own = variables[i]
        if own.leak > 0 or variables[_partner(i)].leak > 0:
            # Interference makes a flat, curved valley, which is straight in the logarithm of floor plus power.
            height = own.x + own.floor
            own.x += height * math.expm1(length * own.step / height)
        else:
            own.x += length * own.step


@compiled_step
def _move_constraints(constraints: Records, primal_length: float, dual_length: float) -> None:
    for j in range(len(constraints)):
        constraint = constraints[j]
        constraint.slack += primal_length * constraint.slack_step
        constraint.multiplier += dual_length * constraint.multiplier_step
