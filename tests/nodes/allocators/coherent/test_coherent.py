"""`coherent` on single TTIs: against closed forms and a general solver, and on random cells."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from emulator import InputError, allocate, expect, make_allocator, receive
from nodes.air import true_beams
from nodes.ue.receiver import Receiver
from protocols.precoders import rrh_shares
from tests.nodes.allocators.checks import check_form, random_gains, random_request, request_for
from tests.nodes.allocators.coherent.one_subcarrier import LINEAR, least_power


def rayleigh(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_channel(seed, users=6, subcarriers=16, rrhs=3, antennas=2):
    rng = np.random.default_rng(seed)
    return 10 ** rng.normal(-5.5, 0.4, (users, 1, rrhs, 1)) * rayleigh(rng, users, subcarriers, rrhs, antennas)


def test_one_user_gets_mrt_and_water_filling():
    h = random_channel(0, users=1)
    floors_w = 4e-21 * 1e7 / 16 / (np.abs(h[0]) ** 2).sum(axis=(1, 2))
    level_w = brentq(lambda level: np.log2(np.maximum(level / floors_w, 1)).mean() - 0.5, 1e-9, 1, xtol=1e-18)
    least_w = np.maximum(level_w - floors_w, 0).sum()
    assert allocate(h, 5e6, "coherent").total_power_w == pytest.approx(least_w, rel=1e-4)


def test_two_users_of_one_antenna_get_superposition_coding():
    near, far = 4.0, 0.25
    near_power = 3 / near
    far_power = 7 * (near_power + 1 / far)
    h = np.sqrt(np.array([near, far], complex))[:, None, None]
    assert least_power(h, [3, 7], {}) == pytest.approx(near_power + far_power, rel=1e-6)
    assert least_power(h, [3, 7], LINEAR) == np.inf


def cone_program(h, sinr, serves, caps):
    """The least power of linear precoding for h[user, rrh, antenna], and each RRH's."""
    users, rrhs, antennas = h.shape
    beams = cp.Variable((rrhs * antennas, users), complex=True)
    heard = h.reshape(users, -1) @ beams
    rrh_powers = [cp.sum_squares(beams[rrh * antennas : (rrh + 1) * antennas]) for rrh in range(rrhs)]
    conditions = [cp.multiply(beams, ~serves.repeat(antennas, axis=1).T) == 0]
    conditions += [power <= cap for power, cap in zip(rrh_powers, caps, strict=True)]
    for k in range(users):
        conditions.append(cp.norm(cp.hstack([heard[k], 1])) <= np.sqrt(1 + 1 / sinr[k]) * cp.real(heard[k, k]))
    least = cp.Problem(cp.Minimize(sum(rrh_powers)), conditions).solve()
    return least, np.array([power.value for power in rrh_powers])


@pytest.mark.parametrize("cluster_rrhs", [1, 2, 3])
def test_one_subcarrier_needs_what_a_cone_solver_finds(cluster_rrhs):
    rng = np.random.default_rng(cluster_rrhs)
    h = rayleigh(rng, 4, 3, 3) * rng.uniform(0.5, 2, (4, 3, 1))
    sinr = rng.uniform(1, 4, 4)
    serves = np.argsort(np.argsort(-np.linalg.norm(h, axis=2))) < cluster_rrhs
    settings = LINEAR | {"allocator.cluster_rrhs": cluster_rrhs}
    least, rrh_powers = cone_program(h, sinr, serves, [1e3] * 3)
    assert least_power(h, sinr, settings) == pytest.approx(least, rel=1e-3)
    caps = np.where(rrh_powers == rrh_powers.max(), 0.97 * rrh_powers, 1e3).tolist()
    capped, _ = cone_program(h, sinr, serves, caps)
    assert least < capped == pytest.approx(least_power(h, sinr, settings | {"cell.max_power_w": caps}), rel=1e-3)


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 100), marks=pytest.mark.slow)], ids=str)
def test_any_cell_gets_valid_answers_that_decode_tti_after_tti(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        request = random_request(seed, antennas=int(rng.choice([1, 2])), layers=int(rng.choice([1, 2, 6])))
        cell = request.cell
        ways = [way for way in ("sic-one-rrh", "sic-two-rrhs", "reuse") if rng.random() < 0.7]
        settings = {"allocator.sharing": ways, "allocator.cluster_rrhs": int(rng.integers(1, 5))}
        allocator = make_allocator("coherent", settings)
        spread = np.sqrt(request.gains).repeat(cell.antennas, axis=2)
        fading = rayleigh(rng, *spread.shape)
        for tti, change in enumerate([0, 0.1, 0.8]):
            fading += change * rayleigh(rng, *spread.shape)
            channel = (spread * fading).astype(np.complex64)
            rates_bps = request.rates_bps * rng.choice([0, 1, 1, 1.2], cell.users)
            gains = np.abs(channel[:, :, :: cell.antennas].astype(complex)) ** 2
            allocation = allocator(replace(request, tti=tti, channel=channel, gains=gains, rates_bps=rates_bps))
            check_form(allocation, cell)
            assert (allocation.user_rates_bps(cell.users) <= rates_bps * (1 + 1e-9)).all()
            reception = Receiver(cell).decode(true_beams(cell, channel, gains, allocation, None), allocation)
            assert (reception.decoded == (allocation.user >= 0)).all()
            assert (reception.cancelled == (allocation.cancels > 0)).all()


@pytest.mark.parametrize("cluster_rrhs", [1, 2])
def test_a_user_is_served_by_its_strongest_rrhs_alone(cluster_rrhs):
    h = random_channel(1)
    allocation = allocate(h, 1e7, "coherent", settings={"allocator.cluster_rrhs": cluster_rrhs})
    for user in range(len(h)):
        senders = rrh_shares(allocation.precoder[allocation.user == user], 3).sum(axis=0).nonzero()[0]
        assert set(senders) == set(np.argsort(-(np.abs(h[user]) ** 2).sum(axis=(0, 2)))[:cluster_rrhs])


def test_each_way_to_share_is_used_only_if_allowed_and_saves_power():
    h = random_channel(2, antennas=1)
    oma, noma, linear, both = answers = [
        allocate(h, 1e7, "coherent", settings={"allocator.sharing": ways})
        for ways in ([], ["sic-one-rrh", "sic-two-rrhs"], ["reuse"], ["reuse", "sic-one-rrh", "sic-two-rrhs"])
    ]
    for allocation in answers:
        assert receive(h, allocation).user_rates_bps == pytest.approx(1e7)
    assert (oma.user[:, 1:] < 0).all()
    assert ((noma.user >= 0).sum(axis=1) == 1 + noma.cancels.sum(axis=1)).all()
    assert not linear.cancels.any()
    assert both.total_power_w <= linear.total_power_w < noma.total_power_w < oma.total_power_w


def test_a_warm_start_is_as_good_as_a_cold_one():
    rng = np.random.default_rng(3)
    request = request_for(random_gains(3, 8, 32), 1e7, layers=6)
    warm = make_allocator("coherent")
    for tti in range(40):
        channel = request.channel * np.exp(0.03j * rng.normal(size=request.channel.shape))
        request = replace(request, tti=tti, channel=channel.astype(np.complex64))
        warm_w = warm(request).total_power_w
    assert warm_w < 1.05 * make_allocator("coherent")(request).total_power_w


@pytest.mark.parametrize("errors", [{}, {"phase_error_deg": 15.0}, {"time_error_s": 2e-8}], ids=str)
def test_the_bbu_expects_nearly_every_bit_to_arrive_despite_the_errors(errors):
    request = request_for(random_gains(4), 3e6, layers=6, **errors)
    request.gain_error[:] = 0.02 * request.gains.mean(axis=1)
    allocation = make_allocator("coherent", LINEAR)(request)
    assert (allocation.user >= 0).sum() > 1.5 * request.cell.subcarriers
    assert expect(request, allocation).bits.sum() > 0.9 * 6 * 3e3


def test_with_no_knowledge_of_the_phases_each_layer_comes_from_one_rrh():
    allocation = make_allocator("coherent")(request_for(random_gains(5), 5e6, layers=6, phase_error_deg=360.0))
    assert rrh_shares(allocation.precoder[allocation.user >= 0], 3).max(axis=1) == pytest.approx(1)


def test_gains_with_no_phase_are_refused():
    with pytest.raises(InputError, match="complex channel"):
        allocate(random_gains(6), 1e6, "coherent")
