"""The least powers for one block at a given MCS, while the other blocks' powers stay as they are.

With g[i] the SINR that a watt gives on the block's PRB i,

    minimise sum of p[i]   subject to   mean of exp(-p[i] g[i] / beta) <= exp(-needed SINR / beta)

is solved by exp(-p[i] g[i] / beta) = min(level / g[i], 1), which is waterfilling. The powers are then scaled up until
all who cancel the block decode it too.
"""

import math

from nodes.nr.belief import LinkBelief, McsTable
from nodes.nr.blocks import Cut
from nodes.nr.mcs_choice import fill_sinr_per_w
from nodes.runtime.compiled import compiled_phase, compiled_step
from nodes.runtime.places import place_of, size_of
from protocols.allocation import Layers
from protocols.arrays import Flags, Floats

_SPARE_SINR = 1.005  # so that the BBU's own check picks the same MCS
_MOST_POWER_W = 1e30  # keeps the sums finite where no powers will do
_NEWTON_STEPS = 20
_NEWTON_TOLERANCE = 1e-4


@compiled_phase
def fit_block(
    layers: Layers, cut: Cut, belief: LinkBelief, table: McsTable, block: int, mcs: int, scratch: tuple[Floats, Floats]
) -> float:
    """Set the block's powers in `layers`, and return their sum. `scratch` is two arrays as long as the band."""
    prbs = size_of(cut.places, block)
    n, own = place_of(cut.places, block, 0)
    beta = table.beta[mcs]
    needed_exponent = _SPARE_SINR * table.needed_sinr[mcs, prbs] / beta
    sinr_per_w, powers_w = scratch

    fill_sinr_per_w(layers, cut, belief, block, layers.user[n, own], sinr_per_w)
    _waterfill(sinr_per_w[:prbs], beta, needed_exponent, powers_w)

    scale = 1.0
    for listener in range(layers.user.shape[1]):
        if cut.turn[n, listener, own]:
            exponents = sinr_per_w[:prbs]
            fill_sinr_per_w(layers, cut, belief, block, layers.user[n, listener], exponents)
            for index in range(prbs):
                exponents[index] *= powers_w[index] / beta
            scale = _least_scale(exponents, needed_exponent, scale)

    total_w = 0.0
    for index in range(prbs):
        power_w = min(scale * powers_w[index], _MOST_POWER_W)
        layers.power_w[place_of(cut.places, block, index)] = power_w
        total_w += power_w
    return total_w


@compiled_step
def lone_power_w(
    layers: Layers,
    cut: Cut,
    belief: LinkBelief,
    table: McsTable,
    block: int,
    mcs: int,
    is_in_use: Flags,
    scratch: tuple[Floats, Floats],
) -> float:
    """The power that the block would need against noise alone, by its user's best beam of those in use."""
    prbs = size_of(cut.places, block)
    snr_per_w, powers_w = scratch
    for index in range(prbs):
        n, layer = place_of(cut.places, block, index)
        best_gain = 0.0
        for beam in range(len(is_in_use)):
            if is_in_use[beam]:
                best_gain = max(best_gain, belief.gains[layers.user[n, layer], n, beam])
        snr_per_w[index] = best_gain / belief.noise_w
    return _waterfill(snr_per_w[:prbs], table.beta[mcs], table.needed_sinr[mcs, prbs] / table.beta[mcs], powers_w)


@compiled_step
def _waterfill(gains: Floats, beta: float, needed_exponent: float, powers_w: Floats) -> float:
    """Fill `powers_w[prb]`, and return their sum."""
    level = _water_level(gains, needed_exponent)
    total_w = 0.0
    for index, gain in enumerate(gains):
        powers_w[index] = beta * math.log(gain / level) / gain if gain > level else 0.0
        total_w += powers_w[index]
    return total_w


@compiled_step
def _water_level(gains: Floats, needed_exponent: float) -> float:
    """The level at which min(level / gain, 1) has the mean exp(-needed_exponent).

    Each round finds more PRBs that lie under the level and so get no power, until it finds no more.
    """
    prbs = len(gains)
    allowed_mean = math.exp(-needed_exponent)
    level = 0.0
    dry_before = -1
    while True:
        inverse_gains = 0.0
        dry = 0
        for index in range(prbs):
            if gains[index] > level:
                inverse_gains += 1 / gains[index]
            else:
                dry += 1
        if dry <= dry_before or dry == prbs:
            return level
        # A PRB with no gain at all may take up more than is allowed. The others then make up for it as best they can.
        allowed_sum = max(prbs * allowed_mean - dry, 1e-3 * allowed_mean)
        level = max(allowed_sum / inverse_gains, level)
        dry_before = dry


@compiled_step
def _least_scale(exponents: Floats, needed_exponent: float, scale: float) -> float:
    """The least factor from `scale` up with mean(exp(-factor exponents)) <= exp(-needed), by Newton's method."""
    prbs = len(exponents)
    for _ in range(_NEWTON_STEPS):
        total = 0.0
        slope = 0.0
        for index in range(prbs):
            term = math.exp(needed_exponent - scale * exponents[index])
            total += term
            slope += term * exponents[index]
        if total <= prbs * (1 + _NEWTON_TOLERANCE) or slope == 0:
            break
        scale += math.log(total / prbs) * total / slope
    return scale
