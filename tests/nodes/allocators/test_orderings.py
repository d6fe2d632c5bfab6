"""What must hold between allocators, over random cells and settings. Every call checks form and decoding too."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from emulator import run
from nodes.air import true_beams
from nodes.allocators import ALLOCATORS, make_allocator
from nodes.allocators.power_cap import log_utility
from nodes.bbu.validation import validated
from nodes.ue.receiver import Receiver
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import FULL_POWER, PAPERS, allocate, random_gains, random_request, request_for

NOMA = [name for name in PAPERS if not name.startswith("oma") and name != "mutsic-uc"]


def oma_of(name):
    return "oma-cas" if name.endswith("-cas") else "oma-das"


def assert_no_worse(request, answer, rival, worth):
    """Less power if the rival meets every demand, and otherwise rates that are worth as much."""
    allocation, rates_bps = answer
    other, other_bps = rival
    if (other_bps >= request.rates_bps * (1 - 1e-9)).all():
        assert rates_bps == pytest.approx(request.rates_bps, rel=1e-9)
        assert allocation.total_power_w <= other.total_power_w * (1 + 1e-6)
    assert worth(rates_bps) >= worth(other_bps) * (1 - 1e-8)


def quick_and_slow(seeds, quick):
    """The first `quick` seeds, and the rest as a slow case."""
    return pytest.mark.parametrize(
        "seeds", [seeds[:quick], pytest.param(seeds[quick:], marks=pytest.mark.slow)], ids=str
    )


@quick_and_slow(range(150), quick=30)
@pytest.mark.parametrize("name", NOMA)
def test_noma_is_no_worse_than_its_oma(name, seeds):
    for seed in seeds:
        request = random_request(seed)
        assert_no_worse(request, allocate(name, request), allocate(oma_of(name), request), np.sum)


@pytest.mark.parametrize("name", ["oma-cas", "mutsic-uc", "mut-sing-sic", "srrh-opa"])
def test_an_answer_owes_nothing_to_the_one_before_and_leaves_it_alone(name):
    """The paper's methods reuse their arrays while the cell stays the same."""
    for seed in range(20):
        allocator = make_allocator(AllocatorSettings(name=name))
        first = random_request(seed)
        rates_bps = first.rates_bps * np.random.default_rng(seed).choice([0, 0.1, 3], first.cell.users)
        second = replace(first, gains=first.gains[::-1].copy(), rates_bps=rates_bps)
        for request, answer in [(request, allocator(request)) for request in (first, second)]:
            np.testing.assert_equal(astuple(answer), astuple(allocate(name, request).allocation))


@quick_and_slow(range(400, 460), quick=12)
def test_joint_is_no_worse_than_oma_nor_than_itself_with_fewer_layers(seeds):
    for seed in seeds:
        request = random_request(seed, receiver="shannon")
        one, two, four = (
            allocate("joint", replace(request, cell=replace(request.cell, layers=layers))) for layers in (1, 2, 4)
        )
        assert_no_worse(request, one, allocate("oma-das", request), log_utility)
        assert_no_worse(request, two, allocate("srrh-lpo", request), log_utility)
        assert_no_worse(request, four, two, log_utility)


@pytest.mark.parametrize("name", NOMA)
def test_under_a_binding_cap_noma_pairs_and_delivers_more(name):
    for rate_bps in (2e7, 1e8):
        requests = [request_for(random_gains(seed, 15, 64, 4), rate_bps, max_power_w=(0.1,) * 4) for seed in range(6)]
        noma, oma = ([allocate(each, request).allocation for request in requests] for each in (name, oma_of(name)))
        assert sum((each.user[:, 1] >= 0).sum() for each in noma) >= 2 * len(requests)
        assert sum(each.rate_bps.sum() for each in noma) > 1.01 * sum(each.rate_bps.sum() for each in oma)


@pytest.mark.parametrize(("rate_bps", "lead"), [(1.3e7, 1), (1e8, 1.01)])
def test_a_capped_run_of_srrh_lpo_delivers_more_than_oma(rate_bps, lead):
    settings = {"users.rate_bps": rate_bps, "cell.max_power_w": 1}
    noma, oma = (run("ideal", allocator=name, ttis=30, settings=settings).summary for name in ("srrh-lpo", "oma-das"))
    assert noma["delivered_share"] >= lead * oma["delivered_share"]


@quick_and_slow(range(30), quick=8)
@pytest.mark.parametrize("layers", [2, 4])
def test_joint_meets_any_demand_that_superposition_can(layers, seeds):
    """With no cap and no residue, any two users can share a subcarrier and an RRH at any rates."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        subcarriers = rng.integers(1, 13)
        users = rng.integers(subcarriers, 2 * subcarriers + 1)
        rates_bps = 1e7 / subcarriers * rng.uniform(0.05, 5, users)
        gains = random_gains(seed, users, subcarriers, rng.integers(1, 5))
        request = request_for(gains, rates_bps, layers=layers, receiver="shannon", snr_gap_db=rng.choice([0.0, 3.0]))
        assert allocate("joint", request).rates_bps == pytest.approx(rates_bps, rel=1e-9)


@pytest.mark.parametrize("name", ALLOCATORS)
def test_any_allocator_is_valid_within_its_caps_decodes_and_repeats(name):
    """All that also holds of the baselines, which spend their caps."""
    for seed in range(12):
        request = random_request(seed, receiver="shannon" if name in FULL_POWER else "paper")
        needed = ALLOCATORS[name].needs.per_rrh * request.cell.rrhs
        cell = replace(request.cell, layers=max(needed, 1) + seed % 4, max_power_w=(0.1,) * request.cell.rrhs)
        channel = np.sqrt(request.gains) * np.exp(2j * np.pi * np.random.default_rng(seed).random(request.gains.shape))
        channel = channel.astype(np.complex64)
        request = replace(request, cell=cell, channel=channel, delay_budget_s=np.full(cell.users, 0.02))
        answer, again = (make_allocator(AllocatorSettings(name=name))(request) for _ in range(2))
        np.testing.assert_equal(astuple(answer), astuple(again))
        assert answer.rrh_powers_w(cell.rrhs).max() <= 0.1 * (1 + 1e-9)
        sent = validated(answer, cell)
        if name != "mutsic-uc":
            beams = true_beams(cell, channel, request.gains, sent, None)
            assert Receiver(cell).decode(beams, sent).decoded[sent.rate_bps > 0].all()
