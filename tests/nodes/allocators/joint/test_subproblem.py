"""One subcarrier's best response, and its proof, against a dense grid of rates."""

import numpy as np
import pytest

from nodes.allocators.joint.candidates import reserve_strongest, scan
from nodes.allocators.joint.certificate import _proven_lagrangian_w
from nodes.allocators.joint.dual import smoothed_dual_w
from nodes.allocators.joint.initial_multipliers import initial_multipliers
from nodes.allocators.joint.problem import pose, rules_of
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import random_gains, request_for
from tests.nodes.allocators.joint.brute_force import pair_w

RULES = [
    {"receiver": "shannon"},
    {"receiver": "paper"},
    {"receiver": "shannon", "snr_gap_db": 3.0, "sic_residue": 0.01},
    {"receiver": "shannon", "max_efficiency_bps_hz": 5.0},
    {"receiver": "shannon", "estimation_error": 3e-3},
]


def problem_of(request):
    return pose(request, np.arange(request.cell.users), rules_of(request.cell, AllocatorSettings().sharing), 1e9)


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_best_lagrangian_is_that_of_a_grid_and_the_proof_covers_it(rules):
    shared = 0
    for seed in range(25):
        request = request_for(random_gains(seed, 2, 1, 2), 2.5e7, **rules)
        cell = request.cell
        problem = problem_of(request)
        gains = request.gains[:, 0] / cell.noise_w
        multipliers = initial_multipliers(problem)

        rates = np.linspace(0, min(np.log((multipliers[:2] * gains.T).max()), problem.rules.max_rate), 160)
        sinr = problem.rules.snr_gap * np.expm1(rates)
        sinr /= 1 - cell.estimation_error * sinr
        paid_w = multipliers[0] * rates[:, None] + multipliers[1] * rates
        grid_w = paid_w - pair_w(gains[0], gains[1], sinr, sinr, cell)
        shared += grid_w.max() > max(grid_w[0].max(), grid_w[:, 0].max())

        _, (found_w,) = scan(problem, multipliers, reserve_strongest(problem.signal), 0.0, False, 0, 1)
        assert found_w == pytest.approx(grid_w.max(), rel=5e-3)
        proven_w = _proven_lagrangian_w(problem, multipliers, np.zeros(1), 1e-4 * found_w)  # with no hint
        assert grid_w.max() <= proven_w <= 1.001 * found_w
    assert shared >= 10


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_duals_slope_and_curvature_match_finite_differences(rules):
    problem = problem_of(request_for(random_gains(1), 8e6, max_power_w=(0.01,) * 3, **rules))
    multipliers = initial_multipliers(problem) * 1.5
    candidates, lagrangians_w = scan(problem, multipliers, reserve_strongest(problem.signal), np.inf, False, 0, 1)

    def dual(change):
        gradient = np.empty(9)
        hessian = np.empty((9, 9))
        value_w = smoothed_dual_w(
            problem, candidates, multipliers * (1 + change), lagrangians_w.mean() / 10, gradient, hessian
        )
        return value_w, gradient / (1 + change), hessian

    _, gradient, hessian = dual(np.zeros(9))
    for k, step in enumerate(1e-4 * np.eye(9)):
        (above_w, slope_above, _) = dual(step)
        (below_w, slope_below, _) = dual(-step)
        assert (above_w - below_w) / 2e-4 == pytest.approx(gradient[k], abs=1e-3 * abs(gradient).max())
        assert (slope_below - slope_above) / 2e-4 == pytest.approx(hessian[k], abs=0.02 * hessian[k, k])
