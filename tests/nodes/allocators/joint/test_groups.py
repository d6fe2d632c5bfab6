"""One group's powers, against general solvers and the receiver."""

from itertools import cycle

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from nodes.allocators.joint.common.plan import MEMBER, NO_LAYER
from nodes.allocators.joint.common.problem import pose, rules_of
from nodes.allocators.joint.groups.least_powers import new_policy_workspace, set_least_powers
from nodes.allocators.joint.groups.powers import new_newton_workspace, optimise_group
from nodes.allocators.joint.groups.users import USER
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import random_gains, request_for

GAP = 10**0.1
RESIDUE = 1e-3
ERROR = 1e-3
CANCELLATIONS = {  # the layer that each of the four users cancels
    "none": [NO_LAYER] * 4,
    "one": [1, NO_LAYER, NO_LAYER, NO_LAYER],
    "two of one layer": [2, 2, NO_LAYER, NO_LAYER],
    "a chain": [1, 2, NO_LAYER, 0],
}


def group_of_four(seed, cancels):
    """User k is served by RRH k. Returns the group, its gains over noise, and the rules."""
    gains = random_gains(seed, 4, 1, 4) * (0.02 + np.eye(4)[:, None])
    request = request_for(gains, 1e7, snr_gap_db=1.0, sic_residue=RESIDUE, estimation_error=ERROR)
    problem = pose(request, np.arange(4), rules_of(request.cell, AllocatorSettings().sharing), 1e9)
    group = np.zeros(4, MEMBER)
    group["user"] = range(4)
    group["rrh"] = range(4)
    group["cancels"] = cancels
    (gains_over_noise,) = problem.signal
    return group, gains_over_noise, problem.rules


def least_by_linear_programme(gains, cancels, rates):
    rows = []
    bounds = []
    unit = np.eye(4)
    for user, other in enumerate(cancels):
        for layer in {user, other} - {NO_LAYER}:
            noise = gains[user] * np.where(np.arange(4) == layer, ERROR, 1.0)
            if layer == user and other != NO_LAYER:
                noise[other] *= RESIDUE + ERROR
            sinr = GAP * np.expm1(rates[layer])
            rows.append(sinr * noise - gains[user] * unit[layer])
            bounds.append(-sinr)
        if other != NO_LAYER:  # that layer must arrive the strongest
            for rival in range(4):
                rows.append(gains[user] * (unit[rival] - unit[other]))
                bounds.append(0.0)
    return linprog(np.ones(4), rows, bounds).x


def test_the_least_powers_are_those_of_a_linear_programme():
    feasible_with_sic = 0
    for seed, cancels in zip(range(120), cycle(CANCELLATIONS.values())):
        group, gains, rules = group_of_four(seed, cancels)
        group["rate"] = np.random.default_rng(seed).uniform(0.01, 1, 4) ** 3
        expected_w = least_by_linear_programme(gains, cancels, group["rate"])
        is_feasible = set_least_powers(gains, gains, group, rules, new_policy_workspace(4))
        assert is_feasible == (expected_w is not None)
        if is_feasible:
            assert group["power_w"] == pytest.approx(expected_w, rel=1e-3)
            if cancels != CANCELLATIONS["none"]:
                feasible_with_sic += 1
    assert feasible_with_sic >= 10


def test_newton_steps_reach_a_general_solvers_optimum():
    workspace = new_newton_workspace(4)
    ratios = []
    for seed in range(30):
        group, gains, rules = group_of_four(seed, NO_LAYER)
        own = gains.diagonal()
        users = np.zeros(4, USER)
        users["first_mu_w"] = 300 / own
        users["stiffness"] = 2.0
        group["power_w"] = 3 / own

        def loss_w(log_snr, gains=gains, own=own, users=users):
            snr = np.exp(log_snr)
            rates = np.log1p(snr / GAP / (1 + gains @ (snr / own) - (1 - ERROR) * snr))
            return (snr / own - 2 * users["first_mu_w"] * -np.expm1(-rates / 2)).sum()

        for _ in range(3):  # as the sweeps of a search do
            value_w = optimise_group(gains, gains, group, users, np.ones(4), rules, -np.inf, 1e-6, workspace)
        found = np.log(group["power_w"] * own)
        assert value_w == pytest.approx(-loss_w(found))
        ratios.append(value_w / -minimize(loss_w, found, method="Nelder-Mead", bounds=[(-60, 10)] * 4).fun)
    assert min(ratios) > 0.99
    assert np.median(ratios) > 0.9999
