"""What the users of one subcarrier hear of its layers.

A layer that disturbs counts with its mean gain over the RRHs' phase errors and the CSI's error. With g[r] what RRH r's
part of the beam gives, and s[r] its share of the power, that is

    coherence |sum of g[r]|^2 + (1 - coherence) sum of |g[r]|^2 + sum of s[r] gain_error[r]
"""

from nodes.allocators.coherent.amplitudes import squared
from nodes.allocators.coherent.plan import Plan
from nodes.allocators.coherent.problem import Problem
from nodes.runtime.compiled import compiled_step
from protocols.allocation import NOBODY


@compiled_step
def mean_gain(problem: Problem, plan: Plan, n: int, user: int, source: int) -> float:
    """Of the layer `source` at any user."""
    owner = plan.layers[n, source]["user"]
    cluster = problem.cluster[owner]
    channel = problem.channel[user, n]
    gain_error = problem.gain_error[user]
    beam = plan.beams[n, source]
    total = 0j
    part = 0j
    sum_of_powers = 0.0
    unknown = 0.0
    last_rrh = problem.rrh_of[cluster[0]]
    for row in range(problem.cluster_size[owner]):
        rrh = problem.rrh_of[cluster[row]]
        if rrh != last_rrh:
            sum_of_powers += squared(part)
            part = 0j
            last_rrh = rrh
        amplitude = channel[cluster[row]] * beam[row]
        part += amplitude
        total += amplitude
        unknown += squared(beam[row]) * gain_error[rrh]
    sum_of_powers += squared(part)
    coherence = problem.coherence[n]
    return float(coherence * squared(total) + (1 - coherence) * sum_of_powers + unknown)


@compiled_step
def own_interference_w(problem: Problem, plan: Plan, n: int, index: int) -> float:
    """Noise and interference when a layer's user decodes it, after SIC."""
    total_w = problem.rules.noise_w
    for source in range(plan.counts[n]):
        heard_w = plan.layers[n, source]["power_w"] * plan.gains[n, index, source]
        if source == plan.layers[n, index]["cancels"]:
            total_w += problem.rules.sic_residue * heard_w
        elif source != index:
            total_w += heard_w
    return total_w


@compiled_step
def sic_interference_w(problem: Problem, plan: Plan, n: int, listener: int, cancelled: int) -> float:
    """Noise and interference when the listener's user decodes the layer to cancel. Its own layer is part of that."""
    total_w = problem.rules.noise_w
    for source in range(plan.counts[n]):
        if source != cancelled:
            total_w += plan.layers[n, source]["power_w"] * plan.gains[n, listener, source]
    return total_w


@compiled_step
def reached_sinr(problem: Problem, plan: Plan, n: int, index: int) -> float:
    """The lesser of a layer's SINRs at its own user and at the user who cancels it."""
    layer = plan.layers[n, index]
    sinr_per_w = layer["own_gain"] / own_interference_w(problem, plan, n, index)
    if layer["canceller"] != NOBODY:
        sic_sinr_per_w = layer["sic_gain"] / sic_interference_w(problem, plan, n, layer["canceller"], index)
        sinr_per_w = min(sinr_per_w, sic_sinr_per_w)
    return float(layer["power_w"] * sinr_per_w)
