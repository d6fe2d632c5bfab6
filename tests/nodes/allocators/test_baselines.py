"""The full-power baselines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from emulator import InputError, allocate, make_allocator, receive, run
from nodes.allocators.baselines.links import Links
from nodes.allocators.baselines.serving import serve_by_weight
from protocols import Request
from tests.nodes.allocators.checks import random_gains
from tests.support import cell_for, recorded

NAMES = ("round-robin", "max-rate", "proportional-fair", "proportional-fair-noma", "m-lwdf")
FULL = {"users.traffic": "full-buffer", "cell.max_power_w": 1}


def mean_of_best_rate(snr, users):
    """E[log2(1 + snr X)], where X is the largest of `users` unit exponentials."""

    def density(x):
        return users * (1 - np.exp(-x)) ** (users - 1) * np.exp(-x)

    mean, _ = integrate.quad(lambda x: np.log2(1 + snr * x) * density(x), 0, 50)
    return mean


@pytest.mark.parametrize("users", [2, 10])
@pytest.mark.parametrize("name", ["round-robin", "max-rate", "proportional-fair"])
def test_multi_user_diversity_meets_its_closed_form(name, users):
    even = {
        "channel.loss_at_1km_db": 124,
        "channel.loss_exponent": 0,
        "channel.shadowing_db": 0,
        "mobility.model": "drop",
    }
    summary = run(
        "ideal", ttis=400, allocator=name, settings=FULL | even | {"cell.rrhs": 1, "users.count": users}
    ).summary
    expected = mean_of_best_rate(10**-12.4 / (4e-21 * 10e6), 1 if name == "round-robin" else users)
    assert summary["spectral_efficiency_bps_hz"] == pytest.approx(expected, rel=0.02)
    assert summary["fairness"] > 0.99


def test_noma_raises_the_sum_of_log_rates():
    def utility(name, seed):
        result = run("ideal", ttis=150, seed=seed, allocator=name, settings=FULL)
        assert result.summary["layers_failed"] == 0
        return np.log(result.per_user["delivered_rate_bps"]).sum()

    for seed in range(3):
        assert utility("proportional-fair-noma", seed) > utility("proportional-fair", seed)


def test_nomas_power_split_is_the_best_by_the_metric():
    gains = np.array([1e-10, 1e-12]).reshape(2, 1, 1)
    cell = cell_for(gains, max_power_w=(1.0,))
    near, far = gains.ravel() / cell.noise_w
    weights = 1 / np.log2(1 + np.array([near, far]))
    shares = np.linspace(0, 0.5, 50_001)
    metric = weights[0] * np.log2(1 + shares * near) + weights[1] * np.log2((1 + far) / (1 + shares * far))
    allocation = make_allocator("proportional-fair-noma")(Request.snapshot(cell, gains, np.full(2, 1e10)))
    assert allocation.user.tolist() == [[0, 1]]
    assert allocation.cancels.tolist() == [[True, False]]
    assert allocation.power_w[0, 0] == pytest.approx(shares[metric.argmax()], abs=2e-5)


@pytest.mark.parametrize("name", NAMES)
def test_each_rrh_serves_its_own_users_at_an_even_share_of_its_cap(name):
    _, records = recorded("drive", 30, FULL, allocator=name)
    record = records[-1]
    allocation = record.allocation
    used = record.allocation.user >= 0
    assert np.array_equal(allocation.rrh[used], record.request.serving_rrh[allocation.user[used]])
    for rrh in range(4):
        np.testing.assert_allclose((allocation.power_w * (allocation.rrh == rrh)).sum(axis=1), 1 / 64)


@pytest.mark.parametrize("seed", range(5))
def test_each_rrh_serves_its_user_with_the_highest_weight_times_rate(seed):
    users, subcarriers, rrhs = shape = (9, 8, 3)
    gains = random_gains(seed, *shape)
    cell = cell_for(gains, max_power_w=(1.0,) * rrhs, layers=rrhs)
    request = Request.snapshot(cell, gains, np.full(users, 1e12))
    request.serving_rrh = np.arange(users) % rrhs
    weights = np.random.default_rng(seed).uniform(0.1, 1, users)

    received_w = gains / subcarriers
    signal_w = received_w[np.arange(users), :, request.serving_rrh]
    metric = weights[:, None] * np.log2(1 + signal_w / (cell.noise_w + received_w.sum(axis=2) - signal_w))
    allocation = serve_by_weight(Links(request), weights)
    for rrh in range(rrhs):
        attached = np.flatnonzero(request.serving_rrh == rrh)
        assert allocation.user[allocation.rrh == rrh].tolist() == attached[metric[attached].argmax(axis=0)].tolist()


def test_round_robin_deals_evenly():
    result = run("ideal", ttis=21, allocator="round-robin", settings=FULL | {"cell.rrhs": 1, "users.count": 7})
    assert result.per_user["layers_sent"].tolist() == [21 * 64 // 7] * 7


@pytest.mark.parametrize("name", NAMES)
def test_nothing_is_sent_where_there_is_no_data(name):
    summary = run("ideal", ttis=20, allocator=name, settings={"users.rate_bps": 2e5, "cell.max_power_w": 20}).summary
    assert summary["delivered_share"] == 1
    assert summary["layers_sent"] < 20 * 40


@pytest.mark.parametrize("name", NAMES)
def test_without_a_cap_the_error_says_how_to_set_one(name):
    with pytest.raises(InputError, match=r"--set cell\.max_power_w=20"):
        run("ideal", allocator=name)


@given(st.sampled_from(NAMES), st.integers(0, 10**6), st.sampled_from([None, 1, 2, 3]))
def test_what_is_sent_decodes_and_no_more_is_sent_than_asked(name, seed, layers):
    chance = np.random.default_rng(seed)
    users, subcarriers, rrhs = chance.integers(1, (9, 12, 5))
    gains = 10 ** chance.uniform(-14, -9, (users, 1, rrhs)) * chance.exponential(size=(users, subcarriers, rrhs))
    gains *= chance.random((users, 1, rrhs)) > 0.2
    rates_bps = chance.choice([0, 1e5, 2e7, 1e10], users)
    choices = {
        "snr_gap_db": (0, 3),
        "sic_residue": (0, 0.01),
        "max_efficiency_bps_hz": (None, 4),
        "estimation_snr_db": (None, 15),
    }
    settings = {f"receiver.{key}": values[chance.integers(2)] for key, values in choices.items()} | {
        "cell.max_power_w": 2
    }
    allocation = allocate(gains, rates_bps, name, layers=layers, settings=settings)
    settings["cell.layers"] = allocation.user.shape[1]
    assert receive(gains, allocation, settings=settings).decoded[allocation.user >= 0].all()
    assert (allocation.user_rates_bps(users) <= rates_bps * (1 + 1e-9)).all()
    assert (allocation.rrh_powers_w(rrhs) <= 2 * (1 + 1e-9)).all()
