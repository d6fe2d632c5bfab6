"""The allocator as a whole. `checks.allocate` checks form and decoding on each call."""

from dataclasses import astuple, replace
from typing import get_args
from unittest.mock import Mock

import numpy as np
import pytest

from emulator import run
from nodes.allocators.joint import JointAllocator, search
from nodes.ue.receiver import decode
from scenarios.schema import AllocatorSettings, Sharing
from tests.nodes.allocators.checks import allocate, check_decodes, check_form, random_gains, request_for
from tests.nodes.allocators.joint.brute_force import least_power_w, small_cell


def shannon(gains, rates_bps=12e6, **cell):
    return request_for(gains.astype(float), rates_bps, receiver="shannon", **cell)


def meet(request, name="joint", **settings):
    allocation, rates_bps = allocate(name, request, **settings)
    assert rates_bps == pytest.approx(request.rates_bps, rel=1e-9, abs=0)
    return allocation


def few_and_more(few, in_all):
    """Run a test on a few seeds, and among the slow tests on the rest."""
    more = pytest.param(range(few, in_all), marks=pytest.mark.slow)
    return pytest.mark.parametrize("seeds", [range(few), more], ids=["few", "more"])


def is_shared(allocation):
    """[subcarrier] Whether it has more than one user."""
    return (allocation.user >= 0).sum(axis=1) > 1


def ways_used(allocation):
    shared = is_shared(allocation)
    ways = set()
    for (rrh1, rrh2), cancels in zip(allocation.rrh[shared], allocation.cancels[shared], strict=True):
        if rrh1 == rrh2:
            assert cancels.sum() == 1
            ways.add("sic-one-rrh")
        elif cancels.all():
            ways.add("mutual-sic")
        else:
            ways.add("sic-two-rrhs" if cancels.any() else "reuse")
    return ways


def test_the_reference_drops(data):
    expected = np.genfromtxt(data / "channels/drops_expected.csv", delimiter=",", names=True)
    allocations = [meet(shannon(gains)) for gains in np.load(data / "channels/drops.npz")["gains"]]
    power_w = np.array([each.total_power_w for each in allocations])
    bound_w = np.array([each.lower_bound_w for each in allocations])
    assert power_w[:12].mean() <= 0.72
    assert power_w.mean() <= expected["mutsicopad"].mean() / 10
    assert (power_w <= 1.1 * bound_w).all()
    assert bound_w[:12] == pytest.approx(expected["bound"][:12], rel=0.03)
    assert (bound_w[:12] < expected["joint"][:12]).all()


@pytest.mark.parametrize(("file", "served"), [("munich.npz", 15), ("munich_blocked.npz", 13)])
def test_ray_traced_channels_with_dead_links(data, file, served):
    allocator = JointAllocator(AllocatorSettings())
    for amplitudes in np.load(data / "channels" / file)["h"][:20]:
        request = shannon(np.abs(amplitudes) ** 2)
        allocation = allocator(request)
        check_form(allocation, request.cell)
        rates_bps = decode(request.gains, allocation, request.cell).user_rates_bps
        assert rates_bps == pytest.approx([12e6] * served + [0] * (15 - served), rel=1e-9)
        baseline, _ = allocate("srrh-lpo", request)
        assert allocation.total_power_w < baseline.total_power_w / 2


@pytest.mark.parametrize(
    "rules",
    [
        {},
        pytest.param({"receiver": "paper"}, marks=pytest.mark.slow),
        pytest.param({"snr_gap_db": 2.0, "sic_residue": 0.01}, marks=pytest.mark.slow),
        pytest.param({"max_efficiency_bps_hz": 4.0}, marks=pytest.mark.slow),
        pytest.param({"estimation_error": 3e-3}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_against_brute_force(rules):
    power_ratios = []
    bound_ratios = []
    for seed in range(10):
        request = small_cell(seed, **rules)
        least_w = least_power_w(request, steps=16)
        allocation = meet(request, certify=True)
        # A bound is cut off at the allocation's own power. A proof must never need that.
        assert allocation.lower_bound_w < allocation.total_power_w
        assert allocation.lower_bound_w <= least_w
        power_ratios.append(allocation.total_power_w / least_w)
        bound_ratios.append(allocation.lower_bound_w / least_w)
    assert np.median(power_ratios) == pytest.approx(1, abs=0.04)
    assert np.median(bound_ratios) >= 0.92


def test_one_user_is_water_filled():
    request = shannon(random_gains(1, users=1), 2e7)
    (gains,) = request.gains
    floors_w = request.cell.noise_w / gains.max(axis=1)
    power_w = meet(request).power_w.sum(axis=1)
    level_w = (power_w + floors_w).min()
    assert power_w == pytest.approx(np.maximum(level_w - floors_w, 0), abs=1e-4 * level_w)


def test_the_certificate_confirms_the_estimate_in_a_full_cell():
    request = shannon(random_gains(2, 12, 32, 4), 8e6)
    estimate_w = meet(request).lower_bound_w
    proven_w = meet(request, certify=True).lower_bound_w
    assert 0.999 * estimate_w < proven_w < estimate_w


@pytest.mark.parametrize("way", get_args(Sharing))
def test_each_way_of_sharing_works_alone_and_can_be_switched_off(way):
    request = request_for(random_gains(3, 8, 32, 3), 1e7, receiver="paper")
    alone = meet(request, sharing=(way,))
    none = meet(request, sharing=())
    assert ways_used(alone) == {way}
    assert ways_used(none) == set()
    assert alone.total_power_w < none.total_power_w
    assert meet(request).total_power_w < alone.total_power_w
    assert way not in ways_used(meet(request, sharing=tuple(set(get_args(Sharing)) - {way})))


def test_mutual_sic_that_truly_decodes_pays_under_an_efficiency_cap():
    request = shannon(1e-11 * np.array([[[1.0, 0.9]], [[0.9, 1.0]]]), 5e6, max_efficiency_bps_hz=0.5)
    assert ways_used(meet(request, sharing=("mutual-sic",))) == {"mutual-sic"}


@few_and_more(30, 150)
def test_it_is_never_worse_than_srrh_lpo_and_its_proven_bound_is_below_its_power(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        subcarriers = rng.choice([2, 4, 16])
        users = rng.integers(1, subcarriers + 1)
        rules = {"snr_gap_db": rng.choice([0.0, 3.0]), "sic_residue": rng.choice([0.0, 0.05])}
        gains = random_gains(seed, users, subcarriers, rng.integers(1, 5))
        request = shannon(gains, 10 ** rng.uniform(5.5, 7.7, users) / users, **rules)
        allocation = meet(request, certify=True)
        assert allocation.total_power_w <= meet(request, "srrh-lpo").total_power_w
        assert allocation.lower_bound_w < allocation.total_power_w  # strictly, so it was not cut off there


def test_three_users_on_two_subcarriers_are_near_brute_force():
    requests = [small_cell(seed, 3, 2, 2) for seed in range(40)]
    ratios = np.array([meet(each).total_power_w / least_power_w(each, steps=6) for each in requests])
    assert ratios.mean() < 1.05
    assert ratios.max() < 1.5


@pytest.mark.parametrize(
    "users", [pytest.param(80, marks=pytest.mark.slow), pytest.param(100, marks=pytest.mark.slow), 128]
)
def test_a_run_serves_up_to_two_users_a_subcarrier(users):
    summary = run("ideal", allocator="joint", ttis=3, settings={"users.count": users, "users.rate_bps": 5e5}).summary
    assert summary["delivered_share"] == 1


def test_pairs_hold_more_users_than_there_are_subcarriers():
    allocation = meet(shannon(random_gains(4, 12, 8, 3), 1e6))
    assert is_shared(allocation).sum() >= 4


def test_four_layers_on_the_reference_drops(data):
    drops = np.load(data / "channels/drops.npz")["gains"][:25]
    two = [meet(shannon(gains, layers=2)) for gains in drops]
    four = [meet(shannon(gains, layers=4)) for gains in drops]
    ratios = [more.total_power_w / fewer.total_power_w for more, fewer in zip(four, two, strict=True)]
    assert np.median(ratios) <= 0.35
    assert max(ratios) < 1
    assert {each.lower_bound_w for each in four} == {None}


@pytest.mark.parametrize("sharing", [("reuse",), ("reuse", "sic-one-rrh"), ("reuse", "sic-two-rrhs")], ids=str)
def test_four_layers_share_only_in_the_ways_that_are_switched_on(sharing):
    allocation = meet(shannon(random_gains(3, 12, 16, 4), 6e6, layers=4), sharing=sharing)
    sent = [row[row >= 0] for row in allocation.rrh]
    assert max(map(len, sent)) > 2
    assert any(len(set(row)) < len(row) for row in sent) == ("sic-one-rrh" in sharing)
    assert allocation.cancels.any() == (len(sharing) > 1)


def test_isolated_rrhs_each_water_fill_the_whole_band():
    gains = random_gains(1, 5, 16, 5) * np.eye(5)[:, None]
    alone_w = sum(meet(shannon(each[None], 2e7), "oma-das", rho_w=0).total_power_w for each in gains)
    assert meet(shannon(gains, 2e7, layers=5)).total_power_w == pytest.approx(alone_w, rel=2e-3)


def test_a_network_with_full_buffers_serves_everyone_within_the_caps():
    gains = random_gains(2, 60, 12, 12) * (1e-3 + np.tile(np.eye(12), (5, 1))[:, None])
    _, many_bps = allocate("joint", shannon(gains, 1e10, layers=12, max_power_w=(1.0,) * 12))
    _, two_bps = allocate("joint", shannon(gains, 1e10, layers=2, max_power_w=(1.0,) * 12))
    assert many_bps.min() > 0.1 * many_bps.mean()
    assert many_bps.sum() > 2 * two_bps.sum()


def test_a_cap_that_binds_is_counted_in_the_bound():
    gains = random_gains(8, 8, 32, 3)
    free = meet(shannon(gains, 8e6))
    cap_w = 0.85 * free.rrh_powers_w(3).max()
    capped = meet(shannon(gains, 8e6, max_power_w=(cap_w,) * 3), certify=True)
    assert capped.rrh_powers_w(3).max() == pytest.approx(cap_w, rel=1e-3)
    assert capped.lower_bound_w > free.lower_bound_w
    assert capped.lower_bound_w < capped.total_power_w  # strictly, so it was not cut off there
    assert capped.total_power_w < 1.1 * capped.lower_bound_w


def test_under_caps_it_sheds_less_than_srrh_lpo_and_gives_no_bound():
    request = shannon(random_gains(6), 2e7, max_power_w=(1e-3,) * 3)
    allocation, rates_bps = allocate("joint", request)
    _, baseline_bps = allocate("srrh-lpo", request)
    assert rates_bps.sum() < request.rates_bps.sum()
    assert rates_bps.sum() > 1.1 * baseline_bps.sum()
    assert allocation.lower_bound_w is None


def test_more_effort_past_the_default_never_costs_power():
    requests = [shannon(random_gains(seed), 1e7) for seed in range(10)]

    def powers_w(effort):
        return np.array([meet(each, effort=effort).total_power_w for each in requests])

    default_w = powers_w(effort=3)
    assert (powers_w(effort=20) <= default_w).all()
    assert default_w.sum() < powers_w(effort=1).sum()


def test_it_does_not_count_on_a_deep_fade_that_it_is_unsure_of():
    gains = np.full((2, 4, 2), 1e-11)
    gains[0, :, 1] = 1e-16  # the two cross links
    gains[1, :, 0] = 1e-16
    sure = shannon(gains, 2e7)
    unsure = replace(sure, gain_error=np.array([[0, 1e-12], [1e-12, 0]]))
    to_expect = gains + unsure.gain_error[:, None]
    hopeful = meet(sure, sharing=("reuse",))
    careful = meet(unsure, sharing=("reuse",))
    assert ways_used(careful) == {"reuse"}
    assert careful.lower_bound_w is None
    assert decode(to_expect, hopeful, sure.cell).user_rates_bps == pytest.approx(0)
    assert decode(to_expect, careful, sure.cell).user_rates_bps == pytest.approx(2e7)


def test_a_margin_lowers_the_signal_but_not_the_interference():
    estimate = 1e-11 * np.array([[[1, 0.01]], [[0.01, 1]]])
    request = replace(shannon(estimate / 2, 2e7), margin_db=np.full(2, 10 * np.log10(2)))
    sinr = decode(estimate, meet(request, sharing=("reuse",)), request.cell).sinr
    assert sinr == pytest.approx(np.full((1, 2), 2 * 3))


def eventful_requests(layers):
    """Demands that come and go, a user that appears, an RRH that fails, and then wholly new channels."""
    rng = np.random.default_rng(0)
    for tti in range(40):
        gains = random_gains(max(tti, 30), 8, 32, 3) * rng.uniform(0.9, 1.1, (8, 32, 3))
        if tti < 10:
            gains[0] = 0
        if 20 <= tti < 25:
            gains[:, :, 1] = 0
        demands_bps = rng.uniform(2e6, 6e6, 8)
        is_asking = (rng.random(8) < 0.9) & gains.any(axis=(1, 2))
        demands_bps[~is_asking] = 0
        if tti == 15:
            demands_bps[:] = 0
        yield shannon(gains, demands_bps, tti=tti, layers=layers)


@pytest.mark.parametrize(("layers", "most"), [(2, 1.06), (4, 1.15)])
def test_a_warm_start_follows_every_change_and_repeats_exactly(layers, most):
    allocator = JointAllocator(AllocatorSettings())
    twin = JointAllocator(AllocatorSettings())
    for request in eventful_requests(layers):
        allocation = allocator(request)
        check_form(allocation, request.cell)
        check_decodes(allocation, request)
        assert allocation.user_rates_bps(8) == pytest.approx(request.rates_bps, rel=1e-9)
        assert allocation.total_power_w <= most * meet(request).total_power_w
        np.testing.assert_equal(astuple(twin(request)), astuple(allocation))


def drifting_requests(layers, ttis):
    """A channel that moves a little each TTI. A margin on a user who asks for nothing leaves no bound to find."""
    rng = np.random.default_rng(1)
    gains = random_gains(1, 9, 32, 3)
    first = replace(shannon(gains, [6e6] * 8 + [0], layers=layers, max_power_w=(20.0,) * 3), margin_db=np.eye(9)[8])
    for tti in range(ttis):
        gains = gains * rng.lognormal(0, 0.04, gains.shape)
        yield replace(first, tti=tti, gains=gains)


def test_on_a_slow_channel_it_keeps_most_candidates_and_stays_near_a_full_search(monkeypatch):
    requests = list(drifting_requests(2, 60))
    cold_w = [meet(request).total_power_w for request in requests[::4]]
    full_search = Mock(wraps=search.search_pairs)
    monkeypatch.setattr(search, "search_pairs", full_search)
    allocator = JointAllocator(AllocatorSettings())
    warm_w = [allocator(request).total_power_w for request in requests]
    assert sum(warm_w[::4]) < 1.02 * sum(cold_w)
    assert 1 <= full_search.call_count < 10


@pytest.mark.parametrize("layers", [2, 4])
@pytest.mark.parametrize("shock", ["dead links", "a flood", "a newcomer", "no demand"])
def test_a_shock_in_a_calm_run_is_met_as_from_cold(layers, shock):
    *calm, last = drifting_requests(layers, 6)
    allocator = JointAllocator(AllocatorSettings())
    for request in calm:
        allocation = allocator(request)
        check_decodes(allocation, request)
    gains = last.gains.copy()
    gains[allocation.user[::4, 0], np.arange(0, 32, 4)] = 0
    changes = {
        "dead links": {"gains": gains},
        "a flood": {"rates_bps": 30 * last.rates_bps},
        "a newcomer": {"rates_bps": np.full(9, 6e6)},
        "no demand": {"rates_bps": np.zeros(9)},
    }
    request = replace(last, **changes[shock])
    allocation = allocator(request)
    cold, cold_bps = allocate("joint", request)
    check_form(allocation, request.cell)
    check_decodes(allocation, request)
    assert allocation.rate_bps.sum() == pytest.approx(cold_bps.sum(), rel=0.1 if shock == "a flood" else 1e-9)
    assert allocation.total_power_w <= 1.2 * cold.total_power_w


@pytest.mark.parametrize(("scenario", "most"), [("walk", 0.5), pytest.param("drive", 0.8, marks=pytest.mark.slow)])
def test_with_noisy_aged_csi_it_saves_power_and_delivers(scenario, most):
    lpo, two, four = (
        run(scenario, allocator=name, ttis=400, settings={"cell.layers": layers}).summary
        for name, layers in (("srrh-lpo", 2), ("joint", 2), ("joint", 4))
    )
    assert min(each["delivered_share"] for each in (lpo, two, four)) >= 0.99
    assert four["mean_power_w"] <= two["mean_power_w"]
    assert two["mean_power_w"] <= most * lpo["mean_power_w"]
