"""One suite over every power minimiser and layer count. `checks.allocate` checks form and decoding on each call."""

import math
from functools import partial

import numpy as np
import pytest

from tests.nodes.allocators import checks
from tests.nodes.allocators.checks import MINIMISERS, allocate, random_gains


def case(name, layers):
    """The paper's methods share their code for other layer counts than 2, so one of them is enough for a quick run."""
    is_quick = layers == 2 or name == "mut-sing-sic"
    return pytest.param(name, layers, marks=() if is_quick else pytest.mark.slow)


pytestmark = pytest.mark.parametrize(("name", "layers"), [case(name, n) for name in MINIMISERS for n in (1, 2, 4)])


@pytest.fixture
def request_for(layers):
    return partial(checks.request_for, layers=layers)


def exactly(rates_bps):
    return pytest.approx(rates_bps, rel=1e-9, abs=0)


@pytest.mark.parametrize("optimise_powers", [False, True])
@pytest.mark.parametrize("mean_rate_bps", [1e3, 2e6, 1e7, 3e7])
def test_every_demand_is_met_exactly(name, request_for, mean_rate_bps, optimise_powers):
    for seed in range(8):
        demands_bps = mean_rate_bps * np.random.default_rng(seed).uniform(0.3, 1.7, 6)
        request = request_for(random_gains(seed), demands_bps)
        assert allocate(name, request, optimise_powers=optimise_powers).rates_bps == exactly(demands_bps)


@pytest.mark.parametrize("shape", [(1, 16, 3), (6, 16, 1), (1, 1, 3), (1, 1, 1), (5, 5, 2)])
def test_the_smallest_cells(name, request_for, shape):
    assert allocate(name, request_for(random_gains(1, *shape), 5e6)).rates_bps == exactly(5e6)


def test_a_flat_channel_with_identical_users(name, request_for):
    assert allocate(name, request_for(np.full((4, 8, 2), 1e-11), 5e6)).rates_bps == exactly(5e6)


@pytest.mark.parametrize("rate_bps", [1e3, 1e-3])
def test_tiny_demands_beside_large_ones(name, request_for, rate_bps):
    demands_bps = np.array([rate_bps, 2e7] * 3)
    assert allocate(name, request_for(random_gains(2), demands_bps)).rates_bps == exactly(demands_bps)


def test_no_path_or_no_demand_costs_nothing(name, request_for):
    gains = random_gains(3)
    demands_bps = np.array([1e7, 0, 1e7, 1e7, 1e7, 1e7])
    gains[0] = 0
    assert allocate(name, request_for(gains, demands_bps)).rates_bps == exactly([0, 0, 1e7, 1e7, 1e7, 1e7])
    assert allocate(name, request_for(gains, 0)).allocation.total_power_w == 0
    assert allocate(name, request_for(0 * gains, 1e7)).allocation.total_power_w == 0


def test_zero_gains_on_some_links_and_subcarriers(name, request_for):
    for seed in range(8):
        gains = random_gains(seed) * (np.random.default_rng(seed).random((6, 16, 3)) < 0.6)
        gains[:, :3] = 0
        gains[::2, :, 1] = 0
        assert allocate(name, request_for(gains, 1e7)).rates_bps == exactly(1e7)


def test_a_user_makes_way_for_one_with_a_single_usable_subcarrier(name, request_for):
    gains = 1e-11 * np.array([[2.0, 1, 0], [0, 20, 10], [50, 0, 0]])[:, :, None]
    assert allocate(name, request_for(gains, 1e6)).rates_bps == exactly(1e6)


def test_more_users_than_subcarriers_are_served_in_turn(name, request_for):
    gains = random_gains(4, users=13, subcarriers=4)
    gains[5] = 0
    served = []
    for tti in range(12):
        rates_bps = allocate(name, request_for(gains, 1e6, tti)).rates_bps
        assert rates_bps[rates_bps > 0] == exactly(1e6)
        served.append(rates_bps > 0)
    assert np.sum(served, axis=1).min() >= 4
    assert np.delete(np.sum(served, axis=0), 5).min() >= 4


def test_users_who_all_need_the_same_subcarrier_take_turns(name, request_for):
    gains = random_gains(5, users=3, subcarriers=6)
    gains[:, 1:] = 0
    assert (sum(allocate(name, request_for(gains, 1e6, tti)).rates_bps for tti in range(3)) > 0).all()


@pytest.mark.parametrize("optimise_powers", [False, True])
def test_an_absurd_demand_is_shed_and_the_others_are_met(name, request_for, optimise_powers):
    request = request_for(random_gains(6), [1e12, 1e12, 1e6, 1e6, 1e6, 1e6])
    rates_bps = allocate(name, request, optimise_powers=optimise_powers).rates_bps
    assert (rates_bps[:2] > 1e7).all()
    assert (rates_bps[:2] < 1e12).all()
    assert rates_bps[2:] == exactly(1e6)


@pytest.mark.parametrize("optimise_powers", [False, True])
@pytest.mark.parametrize(
    "limits",
    [
        {"snr_gap_db": 4.0},
        {"sic_residue": 1e-4},
        {"sic_residue": 0.05},
        {"max_efficiency_bps_hz": 8.5},
        {"estimation_error": 1e-3},
        {"snr_gap_db": 2.0, "sic_residue": 1e-3, "max_efficiency_bps_hz": 9.0, "estimation_error": 1e-4},
    ],
    ids=str,
)
def test_demands_are_met_within_the_radios_limits(name, request_for, limits, optimise_powers):
    for seed in range(5):
        request = request_for(random_gains(seed), 1e7, **limits)
        assert allocate(name, request, optimise_powers=optimise_powers).rates_bps == exactly(1e7)


def test_what_the_efficiency_cap_cannot_carry_is_shed(name, request_for, layers):
    rates_bps = allocate(name, request_for(random_gains(7), 1e8, max_efficiency_bps_hz=4.0)).rates_bps
    assert 4e7 * (1 - 1e-9) <= rates_bps.sum() <= 4e7 * layers * (1 + 1e-9)
    assert rates_bps.min() > 0


def test_what_lies_above_the_sinr_ceiling_is_shed_at_a_modest_power(name, request_for, layers):
    if name == "mutsic-uc":
        pytest.skip("it ignores the residue, so it sees no ceiling on a pair")
    gains = random_gains(7)
    error = 0.01
    allocation, rates_bps = allocate(name, request_for(gains, 1e9, estimation_error=error))
    ceiling_bps = 1e7 * math.log2(1 + 1 / error)
    assert 0.97 * ceiling_bps < rates_bps.sum() < layers * ceiling_bps
    assert rates_bps.min() > 0
    perfect = allocate(
        "oma-cas" if name.endswith("-cas") else "oma-das", request_for(gains, ceiling_bps / 6)
    ).allocation
    assert allocation.total_power_w < 200 * perfect.total_power_w


def test_a_full_buffer_gets_what_the_caps_carry(name, request_for):
    if name == "mutsic-uc":
        pytest.skip("its pairs cannot be trimmed to a cap")
    gains = random_gains(10)
    caps_w = (0.1,) * 3
    heavy_bps = allocate(name, request_for(gains, 5e7, max_power_w=caps_w)).rates_bps
    full_bps = allocate(name, request_for(gains, 1e10, max_power_w=caps_w)).rates_bps
    assert full_bps.sum() == pytest.approx(heavy_bps.sum(), rel=0.1)
    assert full_bps.min() > 0.2 * full_bps.mean()


@pytest.mark.parametrize("share", [0.5, 1e-2, 1e-6])
def test_power_caps_hold_and_starve_nobody(name, request_for, share):
    for seed in range(3):
        gains = random_gains(seed)
        cap_w = share * allocate(name, request_for(gains, 2e7)).allocation.rrh_powers_w(3).max()
        assert allocate(name, request_for(gains, 2e7, max_power_w=(cap_w,) * 3)).rates_bps.min() > 0


def test_load_moves_off_a_capped_rrh(name, request_for):
    if name.endswith("-cas"):
        pytest.skip("there is no other RRH")
    gains = random_gains(8)
    used_w = allocate(name, request_for(gains, 1e7)).allocation.rrh_powers_w(3)
    caps_w = np.where(used_w == used_w.max(), used_w / 10, math.inf)
    assert allocate(name, request_for(gains, 1e7, max_power_w=tuple(caps_w))).rates_bps == exactly(1e7)


def test_users_of_an_rrh_below_its_cap_lose_nothing(name, request_for):
    if name.endswith("-cas"):
        pytest.skip("there is no other RRH")
    gains = random_gains(9, rrhs=2)
    gains[:3, :, 1] = 0
    gains[3:, :, 0] = 0
    allocation, rates_bps = allocate(name, request_for(gains, 1e7, max_power_w=(1e-4, 1e4)))
    assert rates_bps[3:] == exactly(1e7)
    assert rates_bps[:3].min() < 0.9e7
    assert allocation.rrh_powers_w(2)[0] > 0.8e-4
