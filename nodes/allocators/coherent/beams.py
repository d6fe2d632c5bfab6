"""The best beam and rate for one layer, while the other layers and all prices stay as they are.

A layer that nobody cancels gets the MMSE beam toward its user. A cancelled layer must reach two users, and its beam is
the cheapest mix of the MMSE beams toward both. Either way its cost is proportional to its SINR.
"""

import math
from typing import Any, NamedTuple

from nodes.allocators.coherent.amplitudes import scaled, squared
from nodes.allocators.coherent.hearing import mean_gain, own_interference_w, sic_interference_w
from nodes.allocators.coherent.plan import Plan, link, remove_layer, unlink
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.coherent.utility import best_nats
from nodes.allocators.coherent.whitening import Scratch, factorise, overlap, unwhiten, whiten
from nodes.allocators.rates import sinr_for
from nodes.runtime.compiled import compiled_part, compiled_step
from protocols.allocation import NOBODY

KEEP_RATES, CHOOSE_RATES, CHOOSE_RATES_AND_SIC = range(3)
_PARALLEL = 1e-12  # below this squared sine, two channels count as parallel


class Mix(NamedTuple):
    """A beam for an SINR of 1: so much of the whitened channel of its own user, and so much of the canceller's."""

    own: float
    other: float
    cost_w: float


@compiled_part
def update_layers(problem: Problem, plan: Plan, scratch: Scratch, n: int, freedom: int) -> None:
    """Give each layer of a subcarrier its best beam, in turn. Those that would carry nothing are removed."""
    index = 0
    while index < plan.counts[n]:
        if update_layer(problem, plan, scratch, n, index, freedom):
            index += 1
        else:
            remove_layer(plan, n, index)


@compiled_part
def update_layer(problem: Problem, plan: Plan, scratch: Scratch, n: int, index: int, freedom: int) -> bool:
    """Set a layer's beam, power and interference prices, and what else `freedom` allows. False if it should go."""
    rules = problem.rules
    layer = plan.layers[n, index]
    user = layer["user"]
    size = problem.cluster_size[user]
    chooses_sic = freedom == CHOOSE_RATES_AND_SIC and rules.may_reuse
    if chooses_sic:
        unlink(plan, n, index)
    factorise(problem, plan, scratch, n, user, index)
    own_gain = whiten(problem, scratch.factor, n, user, user, scratch.own)
    own_w = own_interference_w(problem, plan, n, index)
    if chooses_sic:
        canceller, _ = best_canceller(problem, plan, scratch, n, index, user, layer["nats"], own_gain, own_w)
        if canceller != NOBODY and not layer["is_resent"]:
            link(plan, n, canceller, index)
            factorise(problem, plan, scratch, n, user, index)
            own_gain = whiten(problem, scratch.factor, n, user, user, scratch.own)

    mix = Mix(math.sqrt(own_w) / own_gain, 0.0, own_w / own_gain)
    other_gain = 0.0
    cross = 0.0
    turn = 0j
    sic_w = 1.0
    lift = 1.0
    if layer["canceller"] != NOBODY:
        lift = _lift(problem, layer["nats"])
        other_gain = whiten(problem, scratch.factor, n, user, plan.layers[n, layer["canceller"]]["user"], scratch.other)
        product = overlap(scratch, size)
        cross = math.sqrt(squared(product))
        turn = scaled(1 / cross, product) if cross > 0 else 1 + 0j  # so that the two parts add in phase
        sic_w = lift * sic_interference_w(problem, plan, n, layer["canceller"], index)
        mix = _cheapest_mix(own_gain, other_gain, cross, own_w, sic_w)
    if not mix.cost_w < math.inf:
        return False
    surcharge = 1.0 if layer["canceller"] == NOBODY else rules.sic_surcharge
    layer["cost_w"] = surcharge * mix.cost_w
    if freedom != KEEP_RATES:
        nats = best_nats(layer["cost_w"], layer["log_rate_price"], layer["stiffness"], layer["most_nats"], rules.error)
        layer["nats"] = max(nats, layer["least_nats"])
    if layer["nats"] == 0:
        return False

    beam = plan.beams[n, index]
    for row in range(size):
        beam[row] = scaled(mix.own, scratch.own[row])
        if mix.other > 0:
            beam[row] += scaled(mix.other, turn) * scratch.other[row]
    power_w = unwhiten(scratch.factor, size, beam)
    sinr = sinr_for(layer["nats"], rules.error)
    layer["power_w"] = sinr * power_w
    layer["own_gain"] = (mix.own * own_gain + mix.other * cross) ** 2 / power_w
    layer["sic_gain"] = (mix.own * cross + mix.other * other_gain) ** 2 / power_w
    _set_prices(layer, sinr * mix.own / math.sqrt(own_w), sinr * lift * mix.other / math.sqrt(sic_w))
    _finish_beam(problem, plan, n, index, 1 / math.sqrt(power_w))
    layer["weight"] *= surcharge
    return True


@compiled_step
def _set_prices(layer: Any, own_price: float, sic_price: float) -> None:
    """The split between the two prices moves only halfway. Otherwise it would swing from one listener to the other."""
    total = own_price + sic_price
    last_total = layer["own_price"] + layer["sic_price"]
    if layer["canceller"] != NOBODY and last_total > 0:
        sic_price = (sic_price + total * layer["sic_price"] / last_total) / 2
    layer["own_price"] = total - sic_price
    layer["sic_price"] = sic_price


@compiled_step
def _finish_beam(problem: Problem, plan: Plan, n: int, index: int, scale: float) -> None:
    """Scale the beam to unit norm, and work out its weight and its gain at every user of the subcarrier."""
    layer = plan.layers[n, index]
    beam = plan.beams[n, index]
    cluster = problem.cluster[layer["user"]]
    weight = 0.0
    for row in range(problem.cluster_size[layer["user"]]):
        beam[row] = scaled(scale, beam[row])
        weight += plan.rrhs[problem.rrh_of[cluster[row]]]["weight"] * squared(beam[row])
    layer["weight"] = weight
    for listener in range(plan.counts[n]):
        plan.gains[n, listener, index] = mean_gain(problem, plan, n, plan.layers[n, listener]["user"], index)


@compiled_part
def best_canceller(
    problem: Problem,
    plan: Plan,
    scratch: Scratch,
    n: int,
    index: int,
    user: int,
    nats: float,
    own_gain: float,
    own_w: float,
) -> tuple[int, float]:
    """The layer whose user had best cancel this one, or -1; and the cost that this one would then have.

    `scratch` holds the factor and the whitened channel of the layer as it is with no canceller. A canceller no longer
    charges for interference, and the Sherman-Morrison formula takes its price out of the three inner products.
    """
    best = NOBODY
    least_cost_w = own_w / own_gain if problem.rules.may_reuse else math.inf
    lift = _lift(problem, nats)
    for listener in range(plan.counts[n]):
        rival = plan.layers[n, listener]
        if listener == index or rival["cancels"] != NOBODY or rival["canceller"] == index or rival["is_resent"]:
            continue
        if not may_cancel(problem, n, rival["user"], user):
            continue
        sic_w = lift * sic_interference_w(problem, plan, n, listener, index)
        if sic_w >= least_cost_w * problem.lone_gain[rival["user"], n]:
            continue
        other_gain = whiten(problem, scratch.factor, n, user, rival["user"], scratch.other)
        cross = math.sqrt(squared(overlap(scratch, problem.cluster_size[user])))
        price = (1 - problem.rules.sic_residue) * rival["own_price"] / problem.backoff[rival["user"]]
        growth = 1 / max(1 - price * other_gain, _PARALLEL)
        freed_gain = own_gain + price * growth * cross**2
        mix = _cheapest_mix(freed_gain, growth * other_gain, growth * cross, own_w, sic_w)
        if problem.rules.sic_surcharge * mix.cost_w < least_cost_w:
            best = listener
            least_cost_w = problem.rules.sic_surcharge * mix.cost_w
    return best, least_cost_w


@compiled_step
def may_cancel(problem: Problem, n: int, user: int, other_user: int) -> bool:
    """Whether `allocator.sharing` allows SIC between two users."""
    if problem.main_rrh[user, n] == problem.main_rrh[other_user, n]:
        return problem.rules.may_cancel_on_one_rrh
    return problem.rules.may_cancel_across_rrhs


@compiled_step
def _lift(problem: Problem, nats: float) -> float:
    """A slow layer must reach its canceller with so many times its own SINR, to be the strongest there."""
    return max(problem.rules.least_cancelled_sinr / sinr_for(nats, problem.rules.error), 1.0)


@compiled_step
def _cheapest_mix(own_gain: float, other_gain: float, cross: float, own_w: float, sic_w: float) -> Mix:
    """The shortest whitened beam that brings `own_w` to one user and `sic_w` to the other.

    The first three arguments are the inner products of their whitened channels.
    """
    own_amplitude = math.sqrt(own_w)
    other_amplitude = math.sqrt(sic_w)
    own = other_gain * own_amplitude - cross * other_amplitude
    other = own_gain * other_amplitude - cross * own_amplitude
    determinant = own_gain * other_gain - cross**2
    if own > 0 and other > 0 and determinant > _PARALLEL * own_gain * other_gain:
        own /= determinant
        other /= determinant
        return Mix(own, other, own * own_amplitude + other * other_amplitude)
    if own_w * other_gain >= sic_w * own_gain:  # the beam toward the needier user satisfies the other too
        return Mix(own_amplitude / own_gain, 0.0, own_w / own_gain)
    return Mix(0.0, other_amplitude / other_gain, sic_w / other_gain)
