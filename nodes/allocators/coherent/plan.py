"""The state of the search: who is on each subcarrier, with which beam, and at which prices. It lasts from TTI to TTI.

A *price* is a Lagrange multiplier. A user's rate price is the power that one more nat is worth to it. A layer's
interference prices say how much power one more watt of interference would cost. They are the powers of the dual uplink.
"""

from typing import Any, NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled_part, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints, Precoders, Records

LAYER = np.dtype(
    [
        ("user", np.int64),
        ("cancels", np.int64),  # the layer that this layer's user cancels, or -1
        ("canceller", np.int64),  # the layer whose user cancels this one, or -1
        ("is_resent", np.bool_),
        ("nats", np.float64),
        ("least_nats", np.float64),
        ("most_nats", np.float64),
        ("power_w", np.float64),
        ("weight", np.float64),  # what each of its watts counts for: the RRHs' weights, and any surcharge
        ("own_gain", np.float64),  # of the signal at its user, with the backoff
        ("sic_gain", np.float64),  # likewise at the user who cancels it
        ("own_price", np.float64),  # of interference where its user decodes it
        ("sic_price", np.float64),  # of interference where it is cancelled
        ("cost_w", np.float64),  # the weighted power, of all layers together, per unit of its SINR
        ("log_rate_price", np.float64),  # of its first nat, during a visit of its subcarrier
        ("stiffness", np.float64),  # that price falls by a factor of e over so many nats
    ],
    align=True,
)
USER = np.dtype(
    [
        ("log_rate_price", np.float64),  # when it has `target_nats`
        ("log_bid", np.float64),  # the highest price that it has lately offered for a layer that it needs
        ("stiffness", np.float64),
        ("target_nats", np.float64),  # its demand, less what is shed
        ("nats", np.float64),  # the sum over its layers
        ("layers", np.int64),
        ("was_unserved", np.bool_),  # it had no layer as the sweep began
        ("is_shed", np.bool_),
        ("is_at_budget", np.bool_),  # shed for its price, and not for a lack of layers
    ],
    align=True,
)
RRH = np.dtype(
    [
        ("weight", np.float64),  # 1 + the multiplier of its cap: what one of its watts counts for
        ("step", np.float64),
        ("last_log_load", np.float64),
        ("power_w", np.float64),
        ("shed_power_w", np.float64),  # the part of that for users who are shed
    ],
    align=True,
)
FIRST_STEP = 0.5
SPARE_ROWS = 2


class Plan(NamedTuple):
    """The first four arrays have spare rows after the subcarriers'. They hold copies while a change is tried.

    Attributes:
        counts: [subcarrier] The layers in use come first.
        layers: [subcarrier, layer] Of the type `LAYER`.
        beams: [subcarrier, layer, antenna of the user's cluster] With unit norm.
        gains: [subcarrier, listener, source] The mean gain of the source layer at the user of the listener layer.
        users: [user] Of the type `USER`.
        rrhs: [rrh] Of the type `RRH`.
    """

    counts: Ints
    layers: Records
    beams: Precoders
    gains: Floats
    users: Records
    rrhs: Records


def empty_plan(users: int, subcarriers: int, layers: int, rrhs: int, cluster_antennas: int) -> Plan:
    """A plan that sends nothing."""
    rows = subcarriers + SPARE_ROWS
    plan = Plan(
        counts=np.zeros(rows, np.int64),
        layers=np.zeros((rows, layers), LAYER),
        beams=np.zeros((rows, layers, cluster_antennas), np.complex128),
        gains=np.zeros((rows, layers, layers)),
        users=np.zeros(users, USER),
        rrhs=np.zeros(rrhs, RRH),
    )
    plan.users["log_bid"] = -np.inf
    plan.rrhs["weight"] = 1.0
    plan.rrhs["step"] = FIRST_STEP
    return plan


@compiled_step
def subcarriers_of(plan: Plan) -> int:
    """How many there are. That is also the number of the first spare row."""
    return len(plan.counts) - SPARE_ROWS


@compiled_step
def layer_of(plan: Plan, n: int, user: int) -> int:
    """The user's layer on subcarrier n, or -1."""
    for index in range(plan.counts[n]):
        if plan.layers[n, index]["user"] == user:
            return index
    return NOBODY


@compiled_part
def add_layer(plan: Plan, n: int, user: int, nats: float, most_nats: float) -> int:
    """Append a layer that has no beam yet, and return its index."""
    index = int(plan.counts[n])
    plan.counts[n] += 1
    layer = plan.layers[n, index]
    layer["user"] = user
    layer["cancels"] = NOBODY
    layer["canceller"] = NOBODY
    layer["is_resent"] = False
    layer["nats"] = nats
    layer["least_nats"] = 0.0
    layer["most_nats"] = most_nats
    layer["power_w"] = 0.0
    layer["own_price"] = 0.0
    layer["sic_price"] = 0.0
    for other in range(index + 1):
        plan.gains[n, index, other] = 0.0
        plan.gains[n, other, index] = 0.0
    return index


@compiled_step
def link(plan: Plan, n: int, canceller: int, cancelled: int) -> None:
    """Let the user of one layer cancel another."""
    plan.layers[n, canceller]["cancels"] = cancelled
    plan.layers[n, cancelled]["canceller"] = canceller


@compiled_step
def unlink(plan: Plan, n: int, cancelled: int) -> None:
    """Let nobody cancel this layer."""
    layer = plan.layers[n, cancelled]
    if layer["canceller"] != NOBODY:
        plan.layers[n, layer["canceller"]]["cancels"] = NOBODY
        layer["canceller"] = NOBODY
        layer["sic_price"] = 0.0


@compiled_part
def remove_layer(plan: Plan, n: int, index: int) -> None:
    """The subcarrier's last layer takes its place."""
    unlink(plan, n, index)
    if plan.layers[n, index]["cancels"] != NOBODY:
        unlink(plan, n, plan.layers[n, index]["cancels"])
    plan.counts[n] -= 1
    last = plan.counts[n]
    _copy_record(plan.layers[n], last, plan.layers[n], index)
    for antenna in range(plan.beams.shape[2]):
        plan.beams[n, index, antenna] = plan.beams[n, last, antenna]
    for other in range(last + 1):
        plan.gains[n, index, other] = plan.gains[n, last, other]
    for other in range(last):
        plan.gains[n, other, index] = plan.gains[n, other, last]
        layer = plan.layers[n, other]
        if layer["cancels"] == last:
            layer["cancels"] = index
        if layer["canceller"] == last:
            layer["canceller"] = index


@compiled_part
def remove_silent_layers(plan: Plan, n: int) -> None:
    """Those that carry nothing."""
    for index in range(plan.counts[n] - 1, -1, -1):
        if not plan.layers[n, index]["nats"] > 0:
            remove_layer(plan, n, index)


@compiled_part
def copy_row(plan: Plan, source: int, target: int) -> None:
    """Copy one subcarrier's layers."""
    count = plan.counts[source]
    plan.counts[target] = count
    for index in range(count):
        _copy_record(plan.layers[source], index, plan.layers[target], index)
        for antenna in range(plan.beams.shape[2]):
            plan.beams[target, index, antenna] = plan.beams[source, index, antenna]
        for other in range(count):
            plan.gains[target, index, other] = plan.gains[source, index, other]


@compiled_step
def _copy_record(sources: Any, source: int, targets: Any, target: int) -> None:
    targets[target] = sources[source]
