"""A pair's best powers if no condition binds, by Newton's method in relative changes of the two powers."""

from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.options.layers import Layer
from nodes.allocators.joint.options.relaxation import relaxed_optimum, unsaturated_price
from nodes.runtime.compiled import compiled_inline, compiled_step

_MAX_STEPS = 20
_MOST_FALL = 0.7  # of a power in one step, relative to it
_MOST_RISE = 2.0
_FAINT = 0.1  # a layer's k, below which it is as good as off


@compiled_step
def elasticities(layer: Layer, other_w: float, error: float) -> tuple[float, float, float]:
    """The (u, v, k) of a layer's rate r, at its own power p and the other layer's p':

        p dr/dp = u        p' dr/dp' = -u v        p^2 d2r/dp2 = -u k

    At a perfect receiver u and k are sinr / (1 + sinr), and v is interference / (noise + interference).
    """
    interference_w = layer.leakage * other_w
    noise_w = layer.floor_w + interference_w if other_w > 0 else layer.alone_floor_w
    if error:  # r = log(upper / lower)
        lower_w = noise_w + error * layer.power_w
        upper_w = noise_w + (1 + error) * layer.power_w
        u = layer.power_w * noise_w / (lower_w * upper_w)
        v = interference_w / noise_w
        k = 2 - noise_w / lower_w - noise_w / upper_w
        return u, v, k
    inverse = 1 / (noise_w * (noise_w + layer.power_w))
    u = layer.power_w * noise_w * inverse
    v = interference_w * (noise_w + layer.power_w) * inverse
    return u, v, u


@compiled_inline
def optimise_interior(one: Layer, two: Layer, rules: Rules) -> bool:
    """Set the powers and the inverse Hessian. False if no maximum is found with both layers on."""
    if not _start_from_relaxation(one, two, rules):
        return False
    for _ in range(_MAX_STEPS):
        u1, v1, k1 = elasticities(one, two.power_w, rules.error)
        u2, v2, k2 = elasticities(two, one.power_w, rules.error)

        # A layer's power costs its own weight, and the rate that it takes from the other layer.
        harm1_w = two.mu_w * u2 * v2
        harm2_w = one.mu_w * u1 * v1
        cost1_w = one.weight * one.power_w + harm1_w
        cost2_w = two.weight * two.power_w + harm2_w
        gradient1_w = one.mu_w * u1 - cost1_w
        gradient2_w = two.mu_w * u2 - cost2_w

        # The negated Hessian. Its diagonal is taken so that one step is exact where nothing interferes.
        hessian11_w = k1 * cost1_w - harm1_w * v2 * (2 - k2)
        hessian22_w = k2 * cost2_w - harm2_w * v1 * (2 - k1)
        hessian12_w = harm2_w * (1 - k1) + harm1_w * (1 - k2)
        determinant = hessian11_w * hessian22_w - hessian12_w * hessian12_w

        is_concave = hessian11_w > 0 and determinant > 0
        if is_concave:
            inverse = 1 / determinant
            one.own_inverse_hessian = hessian22_w * inverse
            two.own_inverse_hessian = hessian11_w * inverse
            one.cross_inverse_hessian = -hessian12_w * inverse
            two.cross_inverse_hessian = one.cross_inverse_hessian
            step1 = one.own_inverse_hessian * gradient1_w + one.cross_inverse_hessian * gradient2_w
            step2 = two.own_inverse_hessian * gradient2_w + two.cross_inverse_hessian * gradient1_w
        else:
            step1 = 2 * gradient1_w / (k1 * cost1_w)
            step2 = 2 * gradient2_w / (k2 * cost2_w)

        scale = 1 / max(1.0, -min(step1, step2) * (1 / _MOST_FALL), max(step1, step2) / _MOST_RISE)
        one.power_w *= 1 + scale * step1
        two.power_w *= 1 + scale * step2
        if max(abs(step1), abs(step2)) < rules.power_tolerance:
            return bool(is_concave)
        if not is_concave and min(k1, k2) < _FAINT:
            break
    return False


@compiled_inline
def _start_from_relaxation(one: Layer, two: Layer, rules: Rules) -> bool:
    """Set the powers of the relaxed optimum. False if it has a layer off."""
    mu1_w = one.mu_w
    mu2_w = two.mu_w
    if rules.error:
        mu1_w, _ = unsaturated_price(one, rules)
        mu2_w, _ = unsaturated_price(two, rules)
    sinr1, sinr2, _ = relaxed_optimum(one, two, mu1_w, mu2_w)
    if sinr1 == 0 and rules.error:  # saturation favours sharing, which the relaxation does not know
        sinr1 = mu1_w / (one.weight * one.floor_w) - 1
        sinr2 = mu2_w / (two.weight * two.floor_w) - 1
    if not (sinr1 > 0 and sinr2 > 0):
        return False
    # No optimum has a power above its water level, mu / weight.
    one.power_w = min(sinr1 * (one.floor_w + one.leakage * sinr2 * two.floor_w), one.mu_w / one.weight)
    two.power_w = min(sinr2 * (two.floor_w + two.leakage * sinr1 * one.floor_w), two.mu_w / two.weight)
    return True
