"""The steps that Python calls, each over the whole band."""

import math

from nodes.allocators.coherent.beams import KEEP_RATES, update_layers
from nodes.allocators.coherent.local_search import visit
from nodes.allocators.coherent.plan import Plan, add_layer, layer_of, remove_layer, subcarriers_of
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.coherent.whitening import Scratch
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Precoders

_LOG_BID_FALL = math.log(2)  # per TTI, so that users who compete for a layer take turns
_GOLDEN_SHARE = 0.381966  # a stride of this share of the band spreads the first visits evenly over it


@compiled_phase
def carry_over(problem: Problem, plan: Plan) -> None:
    """Bring the last TTI's layers into this one: drop those that are not needed, and put in the retransmissions."""
    for user in range(len(plan.users)):
        plan.users[user]["log_bid"] -= _LOG_BID_FALL
    for n in range(subcarriers_of(plan)):
        for index in range(plan.counts[n] - 1, -1, -1):
            layer = plan.layers[n, index]
            layer["most_nats"] = problem.rules.max_nats
            if layer["is_resent"] or problem.demand_nats[layer["user"]] == 0:
                remove_layer(plan, n, index)
        for user in range(len(plan.users)):
            if problem.resent_nats[user, n] > 0:
                _put_in_retransmission(problem, plan, n, user)


@compiled_step
def _put_in_retransmission(problem: Problem, plan: Plan, n: int, user: int) -> None:
    """It takes the place of its user's own layer, and of as many others as it must."""
    if layer_of(plan, n, user) != NOBODY:
        remove_layer(plan, n, layer_of(plan, n, user))
    room = problem.rules.most_layers if problem.rules.may_reuse else 1
    for index in range(plan.counts[n] - 1, -1, -1):
        if plan.counts[n] >= room and not plan.layers[n, index]["is_resent"]:
            remove_layer(plan, n, index)
    if plan.counts[n] < problem.rules.most_layers:
        nats = min(problem.resent_nats[user, n], problem.rules.max_nats)
        plan.layers[n, add_layer(plan, n, user, nats, nats)]["is_resent"] = True


@compiled_phase
def aim_beams(problem: Problem, plan: Plan, scratch: Scratch) -> None:
    """Give every layer its best beam for the rate that it has."""
    for n in range(subcarriers_of(plan)):
        update_layers(problem, plan, scratch, n, KEEP_RATES)


@compiled_phase
def visit_band(problem: Problem, plan: Plan, scratch: Scratch, turn: int, period: int) -> None:
    """Visit one subcarrier in every `period`. Which those are changes with the `turn`."""
    subcarriers = subcarriers_of(plan)
    stride = int(_GOLDEN_SHARE * subcarriers) + 1
    while math.gcd(stride, subcarriers) > 1:
        stride += 1
    for step in range(subcarriers):
        n = (step + turn) * stride % subcarriers
        if (n + turn) % period == 0:
            visit(problem, plan, scratch, n, (n + turn) // period)


@compiled_phase
def write_out(problem: Problem, plan: Plan, bps_per_nat: float, arrays: Arrays, precoder: Precoders) -> None:
    """Fill an empty allocation. A layer is labelled with its user's main RRH."""
    out = Layers(*arrays)
    for n in range(subcarriers_of(plan)):
        for index in range(plan.counts[n]):
            layer = plan.layers[n, index]
            user = layer["user"]
            out.user[n, index] = user
            out.rrh[n, index] = problem.main_rrh[user, n]
            out.power_w[n, index] = layer["power_w"]
            out.rate_bps[n, index] = bps_per_nat * layer["nats"]
            out.cancels[n, index] = layer["cancels"] != NOBODY
            for row in range(problem.cluster_size[user]):
                precoder[n, index, problem.cluster[user, row]] = plan.beams[n, index, row]
