"""The parts of the search of pairs, against a dense grid of rates, finite differences and brute force."""

from typing import NamedTuple

import numpy as np
import pytest

from nodes.allocators.joint.common.initial_multipliers import initial_multipliers
from nodes.allocators.joint.common.plan import members_of, write_out
from nodes.allocators.joint.common.prices import Prices
from nodes.allocators.joint.common.problem import bps_per_nat, pose, rules_of
from nodes.allocators.joint.options.best import best_options
from nodes.allocators.joint.options.candidates import Candidates
from nodes.allocators.joint.options.scan import reserve_strongest, scan
from nodes.allocators.joint.pairs.certificate import proven_bound_w, proven_lagrangian_w
from nodes.allocators.joint.pairs.dual import smoothed_dual_w
from nodes.allocators.joint.pairs.search import search_pairs
from nodes.allocators.joint.pairs.trust_region import COLD_RADIUS
from protocols.allocation import Allocation, arrays_of
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import check_decodes, check_form, random_gains, request_for
from tests.nodes.allocators.joint.brute_force import least_power_w, pair_w, small_cell

RULES = [
    {"receiver": "shannon"},
    {"receiver": "paper"},
    {"receiver": "shannon", "snr_gap_db": 3.0, "sic_residue": 0.01},
    {"receiver": "shannon", "max_efficiency_bps_hz": 5.0},
    {"receiver": "shannon", "estimation_error": 3e-3},
]


def problem_of(request, sharing=None):
    sharing = AllocatorSettings().sharing if sharing is None else sharing
    return pose(request, np.arange(request.cell.users), rules_of(request.cell, sharing), 1e9)


def prices_in(multipliers, request):
    mu_w, weight = np.split(multipliers, [request.cell.users])
    return Prices(mu_w, weight)


def lagrangian_of(groups, prices):
    members = members_of(groups)
    return prices.mu_w[members["user"]] @ members["rate"] - prices.weight[members["rrh"]] @ members["power_w"]


def lagrangian_grid_w(request, problem, prices):
    """[first user's rate, second user's rate] On the one subcarrier, at the least power of any way of sharing."""
    cell = request.cell
    gains = request.gains[:, 0] / cell.noise_w
    highest_rate = min(np.log((prices.mu_w[:, None] * gains).max()), problem.rules.max_rate)
    rates = np.linspace(0, highest_rate, 160)
    sinr = problem.rules.snr_gap * np.expm1(rates)
    sinr /= 1 - cell.estimation_error * sinr
    mu1_w, mu2_w = prices.mu_w
    gains1, gains2 = gains
    return mu1_w * rates[:, None] + mu2_w * rates - pair_w(gains1, gains2, sinr, sinr, cell)


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_best_option_is_that_of_a_grid_and_the_proof_covers_it(rules):
    shared = 0
    for seed in range(25):
        request = request_for(random_gains(seed, 2, 1, 2), 2.5e7, **rules)
        problem = problem_of(request)
        multipliers = initial_multipliers(problem)
        prices = prices_in(multipliers, request)
        grid_w = lagrangian_grid_w(request, problem, prices)
        best_alone_w = max(grid_w[0, :].max(), grid_w[:, 0].max())
        if grid_w.max() > best_alone_w:
            shared += 1

        found_w = lagrangian_of(best_options(problem, prices, False), prices)
        assert found_w == pytest.approx(grid_w.max(), rel=5e-3)
        no_hint_w = np.zeros(1)
        proven_w = proven_lagrangian_w(problem, multipliers, no_hint_w, 1e-4 * found_w)
        assert proven_w >= grid_w.max()
        assert proven_w <= 1.001 * found_w
    assert shared >= 10


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_best_options_of_a_band_decode_and_reach_the_proven_lagrangian(rules):
    request = request_for(random_gains(5), 1e7, **rules)
    cell = request.cell
    problem = problem_of(request)
    multipliers = initial_multipliers(problem)
    prices = prices_in(multipliers, request)
    groups = best_options(problem, prices, False)
    found_w = lagrangian_of(groups, prices)
    proven_w = proven_lagrangian_w(problem, multipliers, np.zeros(cell.subcarriers), 1e-5 * found_w)
    assert found_w == pytest.approx(proven_w, rel=1e-3)

    allocation = Allocation.empty(cell.subcarriers)
    write_out(groups, np.arange(cell.users), bps_per_nat(request), arrays_of(allocation))
    check_form(allocation, cell)
    check_decodes(allocation, request)


def test_with_no_sharing_the_best_option_is_the_best_water_filled_link():
    request = request_for(random_gains(5), 1e7, receiver="shannon")
    floor_w = request.cell.noise_w / request.gains  # [user, subcarrier, rrh]
    prices = Prices(mu_w=np.full(6, np.quantile(floor_w, 0.08)), weight=np.array([1.0, 1.5, 2.0]))
    mu_w = prices.mu_w[:, None, None]
    power_w = np.maximum(mu_w / prices.weight - floor_w, 0)
    best_w = (mu_w * np.log1p(power_w / floor_w) - prices.weight * power_w).max(axis=(0, 2))
    assert 0 < np.count_nonzero(best_w) < len(best_w), "some subcarriers are worth no power"

    groups = best_options(problem_of(request, sharing=()), prices, False)
    assert [lagrangian_of(group, prices) for group in groups] == pytest.approx(best_w, rel=1e-9, abs=0)


class Dual(NamedTuple):
    value_w: float
    gradient: np.ndarray
    negated_hessian: np.ndarray


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_duals_slope_and_curvature_match_finite_differences(rules):
    request = request_for(random_gains(1), 8e6, max_power_w=(0.01,) * 3, **rules)
    problem = problem_of(request)
    multipliers = initial_multipliers(problem) * 1.5
    size = len(multipliers)
    reserved = reserve_strongest(problem.signal)
    prices = prices_in(multipliers, request)
    options, starts, best_w = scan(problem, prices, reserved, window_w=np.inf, coarse=False, first=0, stride=1)
    candidates = Candidates(options, starts)

    def dual_at(change):
        gradient = np.empty(size)
        hessian = np.empty((size, size))
        value_w = smoothed_dual_w(
            problem, candidates, multipliers * (1 + change), best_w.mean() / 10, gradient, hessian
        )
        return Dual(value_w, gradient / (1 + change), hessian)

    here = dual_at(np.zeros(size))
    for k, step in enumerate(1e-4 * np.eye(size)):
        above = dual_at(step)
        below = dual_at(-step)
        slope = (above.value_w - below.value_w) / 2e-4
        curvature = (below.gradient - above.gradient) / 2e-4
        assert slope == pytest.approx(here.gradient[k], abs=1e-3 * abs(here.gradient).max())
        assert curvature == pytest.approx(here.negated_hessian[k], abs=0.02 * here.negated_hessian[k, k])


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 10), marks=pytest.mark.slow)], ids=["few", "more"])
@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_bounds_lie_below_brute_force(rules, seeds):
    """An allocation's bound is cut off at its own power, which would hide a wrong one. These are not cut off."""
    ratios = []
    for seed in seeds:
        request = small_cell(seed, **rules)
        least_w = least_power_w(request, steps=16)
        problem = problem_of(request)
        plan, estimate, _ = search_pairs(problem, initial_multipliers(problem), COLD_RADIUS, effort=3)
        proven_w = proven_bound_w(problem, estimate, least_w)
        assert estimate.power_w <= least_w
        assert proven_w <= least_w
        if plan.loss == 0:
            assert proven_w <= plan.power_w
        ratios.append(proven_w / least_w)
    assert np.median(ratios) >= 0.9
