"""One group's powers, against general solvers and the receiver."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from nodes.allocators.joint.group_powers import USER, new_scratch, optimise_group
from nodes.allocators.joint.groups import MEMBER, NO_LAYER, couple, set_least_powers
from nodes.allocators.joint.problem import pose, rules_of
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import random_gains, request_for

GAP = 10**0.1
RESIDUE = 1e-3
ERROR = 1e-3


def coupled_group(seed, cancels):
    """User k is served by RRH k. Returns the group, its gains over noise, the rules and its scratch."""
    gains = random_gains(seed, 4, 1, 4) * (0.02 + np.eye(4)[:, None])
    request = request_for(gains, 1e7, snr_gap_db=1.0, sic_residue=RESIDUE, estimation_error=ERROR)
    problem = pose(request, np.arange(4), rules_of(request.cell, AllocatorSettings().sharing), 1e9)
    group = np.zeros(4, MEMBER)
    scratch = new_scratch(4)
    group["user"] = range(4)
    group["rrh"] = range(4)
    group["cancels"] = cancels
    assert couple(problem.signal[0], problem.expected[0], group, problem.rules, scratch.coupling)
    return group, problem.signal[0], problem.rules, scratch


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
        for rival in range(4 if other != NO_LAYER else 0):
            rows.append(gains[user] * (unit[rival] - unit[other]))
            bounds.append(0.0)
    return linprog(np.ones(4), rows, bounds).x


def test_the_least_powers_are_those_of_a_linear_programme():
    feasible = 0
    for seed in range(120):
        cancels = [[-1] * 4, [1, -1, -1, -1], [2, 2, -1, -1], [1, 2, -1, 0]][seed % 4]
        group, gains, rules, scratch = coupled_group(seed, cancels)
        group["rate"] = np.random.default_rng(seed).uniform(0.01, 1, 4) ** 3
        expected_w = least_by_linear_programme(gains, cancels, group["rate"])
        assert set_least_powers(group, scratch.coupling, rules, scratch.system) == (expected_w is not None)
        if expected_w is not None:
            assert group["power_w"] == pytest.approx(expected_w, rel=1e-3)
            feasible += seed % 4 > 0
    assert feasible >= 10


def test_newton_steps_reach_a_general_solvers_optimum():
    ratios = []
    for seed in range(30):
        group, gains, rules, scratch = coupled_group(seed, NO_LAYER)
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
            value_w = optimise_group(group, users, np.ones(4), rules, -np.inf, 1e-6, scratch)
        found = np.log(group["power_w"] * own)
        assert value_w == pytest.approx(-loss_w(found))
        ratios.append(value_w / -minimize(loss_w, found, method="Nelder-Mead", bounds=[(-60, 10)] * 4).fun)
    assert min(ratios) > 0.99 and np.median(ratios) > 0.9999
