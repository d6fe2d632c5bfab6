"""mu-mimo and mu-mimo-noma on single requests, with given weights."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest

from emulator import expect, precode, weighted
from nodes.air import true_beams
from nodes.allocators import MU_MIMO
from nodes.bbu.validation import validated
from nodes.runtime.gains import power_gains
from nodes.ue.receiver import Receiver
from protocols import Request
from protocols.precoders import rrh_shares
from tests.support import cell_for

FULL_BPS = 1e12
PRECODERS = ("mrt", "zf", "mmse")


def random_channel(seed, users, subcarriers, rrhs, antennas, gain_db=-115):
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(2, users, subcarriers, rrhs, antennas))
    return 10 ** (rng.normal(gain_db, 6, (users, 1, rrhs, 1)) / 20) * (parts[0] + 1j * parts[1]) / np.sqrt(2)


def request_on(h, rates_bps=FULL_BPS, **changes):
    """For `h[user, subcarrier, rrh, antenna]`, with caps of 1 W and a layer for each user."""
    users, subcarriers, rrhs, antennas = h.shape
    channel = h.reshape(users, subcarriers, -1).astype(np.complex64)
    gains, _ = power_gains(channel, antennas)
    cell = cell_for(gains, **{"antennas": antennas, "layers": users, "max_power_w": (1.0,) * rrhs} | changes)
    return replace(Request.snapshot(cell, gains, np.full(users, rates_bps, float)), channel=channel)


def serve(request, weights=None, like="mu-mimo", precoder="mmse", cluster_rrhs=1):
    weights = np.ones(request.cell.users) if weights is None else weights
    settings = {"allocator.precoder": precoder, "allocator.cluster_rrhs": cluster_rrhs} if "mimo" in like else None
    return validated(weighted(lambda _: weights, like=like, settings=settings)(request), request.cell)


def rates_bps(request, *arguments, **options):
    return serve(request, *arguments, **options).user_rates_bps(request.cell.users)


def random_case(seed):
    """A request of any small size with any of the radio's limits, weights, and the allocator's options."""
    rng = np.random.default_rng(seed)
    users, subcarriers, rrhs, antennas = rng.integers(1, (12, 6, 6, 5)).tolist()
    h = random_channel(seed, users, subcarriers, rrhs, antennas, gain_db=rng.uniform(-140, -90))
    h *= rng.random((users, 1, rrhs, 1)) > rng.choice([0, 0.4])
    h *= rng.random((users, subcarriers, rrhs, 1)) > rng.choice([0, 0, 0.3])
    limits = {
        "snr_gap_db": rng.choice([0.0, 3.0]),
        "sic_residue": rng.choice([0.0, 0.01]),
        "estimation_error": rng.choice([0.0, 0.01]),
        "max_efficiency_bps_hz": rng.choice([np.inf, 4.0]),
        "max_power_w": tuple(rng.choice([0.05, 1.0, 1.0, 20.0], rrhs).tolist()),
        "layers": int(rng.choice([1, 2, 3, users, users, users])),
    }
    options = {"precoder": str(rng.choice(PRECODERS)), "cluster_rrhs": int(rng.choice([1, 1, 2, 3, 9]))}
    demands_bps = rng.choice([0, 1e5, 2e7, FULL_BPS, FULL_BPS], users)
    return request_on(h, demands_bps, **limits), 10 ** rng.uniform(-1, 1, users), options


@pytest.mark.parametrize("like", ["mu-mimo", "mu-mimo-noma"])
def test_what_is_sent_decodes_within_the_caps_the_clusters_and_the_queues(like):
    cancelling = 0
    for seed in range(200):
        request, weights, options = random_case(seed)
        cell = request.cell
        sent = serve(request, weights, like, **options)
        reception = Receiver(cell).decode(true_beams(cell, request.channel, request.gains, sent, None), sent)
        assert reception.decoded[sent.user >= 0].all(), seed
        assert (reception.cancelled == (sent.cancels > 0)).all(), seed
        assert (sent.rrh_powers_w(cell.rrhs) <= np.multiply(cell.max_power_w, 1 + 1e-9)).all(), seed
        assert (sent.user_rates_bps(cell.users) <= request.rates_bps * (1 + 1e-9)).all(), seed
        assert (request.rates_bps[sent.user[sent.user >= 0]] > 0).all(), seed
        assert np.count_nonzero(rrh_shares(sent.precoder, cell.rrhs), axis=2).max() <= options["cluster_rrhs"], seed
        cancelling += sent.cancels.sum()
    assert (cancelling > 20) == (like == "mu-mimo-noma")


def test_its_rates_are_what_the_bbu_expects_with_margins_csi_errors_and_sync_errors():
    for seed in range(40):
        request, weights, options = random_case(seed)
        rng = np.random.default_rng(seed)
        request = replace(
            request,
            cell=replace(request.cell, phase_error_deg=15.0, time_error_s=2e-8, estimation_error=0.0),
            rates_bps=np.full(request.cell.users, FULL_BPS),
            margin_db=rng.uniform(-2, 6, request.cell.users),
            gain_error=request.gains.mean(axis=1) * rng.uniform(0, 0.2, request.gain_error.shape),
        )
        sent = serve(request, weights, **options)
        cell = request.cell
        bits = np.log2(1 + expect(request, sent).sinr / 10 ** (cell.snr_gap_db / 10))
        expected_bps = cell.subcarrier_hz * np.minimum(bits, cell.max_efficiency_bps_hz)
        np.testing.assert_allclose(sent.rate_bps, expected_bps, rtol=1e-4, atol=1e-3)


def test_noma_never_lowers_the_weighted_rate():
    gains = []
    for seed in range(100):
        request, weights, options = random_case(seed)
        request.rates_bps[:] = FULL_BPS
        without, with_noma = (weights @ rates_bps(request, weights, like, **options) for like in MU_MIMO)
        assert with_noma >= without * (1 - 1e-12), seed
        gains.append(with_noma > 1.01 * without)
    assert any(gains)


@pytest.mark.parametrize(
    ("like", "baseline"), [("mu-mimo", "proportional-fair"), ("mu-mimo-noma", "proportional-fair-noma")]
)
def test_with_one_antenna_it_is_proportional_fair(like, baseline):
    for seed in range(10):
        request = request_on(random_channel(seed, 9, 8, 3, 1))
        request.serving_rrh = np.arange(9) % 3
        weights = np.random.default_rng(seed).uniform(0.1, 1, 9)
        assert rates_bps(request, weights, like) == pytest.approx(rates_bps(request, weights, baseline), rel=1e-5)


def plain_weighted_rate(h, users, weights, precoder, snr):
    """Of these users of one RRH, with the power split evenly. `snr` is that of all its power."""
    beams = precode(h[users], precoder, snr=snr / min(h.shape))
    heard = snr / len(users) * abs(h[users] @ beams.T) ** 2
    return weights[users] @ np.log2(1 + np.diag(heard) / (1 + heard.sum(axis=1) - np.diag(heard)))


@pytest.mark.parametrize("precoder", PRECODERS)
def test_the_choice_is_near_the_best_of_all_sets_of_users(precoder):
    sets = [list(users) for size in range(1, 5) for users in combinations(range(6), size)]
    ratios = []
    for seed in range(20):
        request = request_on(random_channel(seed, 6, 1, 1, 4))
        cell = request.cell
        weights = np.random.default_rng(seed).uniform(0.5, 1, 6)
        value_of = partial(
            plain_weighted_rate, request.channel[:, 0], weights=weights, precoder=precoder, snr=1 / cell.noise_w
        )
        sent = serve(request, weights, precoder=precoder)
        chosen = sent.user[sent.user >= 0]
        steps = [value_of(chosen[:count]) for count in range(1, len(chosen) + 1)]
        assert steps == sorted(steps)
        assert weights @ sent.user_rates_bps(6) / cell.bandwidth_hz == pytest.approx(steps[-1], rel=1e-5)
        ratios.append(steps[-1] / max(map(value_of, sets)))
    assert np.mean(ratios) > 0.95


def test_mmse_is_best_at_a_low_snr_where_mrt_is_near_it_and_is_like_zf_at_a_high_one():
    def sums_bps(gain_db):
        request = request_on(random_channel(0, 8, 64, 1, 8, gain_db))
        weights = 1 / np.log2(1 + request.gains.mean(axis=(1, 2)) / request.cell.noise_w)
        return [weights @ rates_bps(request, weights, precoder=precoder) for precoder in PRECODERS]

    mrt, zf, mmse = sums_bps(-145)
    assert max(mrt, zf) < mmse < 1.1 * mrt
    mrt, zf, mmse = sums_bps(-100)
    assert mmse == pytest.approx(zf, rel=0.02)
    assert zf > 3 * mrt


def test_it_serves_fewer_users_at_once_as_csi_or_synchronisation_worsens():
    request = request_on(random_channel(0, 8, 16, 4, 2, gain_db=-100))
    with_csi_error = replace(request, gain_error=0.3 * request.gains.mean(axis=1))
    with_phase_error = replace(request, cell=replace(request.cell, phase_error_deg=40.0))
    exact, *spoiled = (serve(each, cluster_rrhs=4) for each in (request, with_csi_error, with_phase_error))
    for sent in spoiled:
        assert (sent.user >= 0).sum() < 0.8 * (exact.user >= 0).sum()


def test_a_user_with_no_weight_gets_what_nobody_else_needs():
    request = request_on(random_channel(0, 2, 8, 1, 1), [1e5, FULL_BPS])
    assert serve(request, np.array([1.0, 0])).user[:, 0].tolist() == [0] + [1] * 7


def test_scarce_layers_go_to_the_highest_weights_on_any_rrh():
    h = 1e-6 * np.eye(4).reshape(4, 1, 4, 1)
    assert serve(request_on(h, layers=2), np.array([1.0, 3, 2, 4])).user.tolist() == [[1, 3]]


def test_the_achievable_rate_counts_the_groups_rrhs_outside_the_cluster_as_interference():
    """Mean rates start from it. With noise alone, a weak user would seem well served for long."""
    gains = 1e-9 * np.array([[4.0, 2.0, 1.0], [1.0, 2.0, 4.0]])
    request = request_on(np.sqrt(gains).reshape(2, 1, 3, 1))
    seen = []

    def weigh(shown):
        seen.append(shown.achievable_bps)
        return np.ones(2)

    weighted(weigh, like="mu-mimo", settings={"allocator.cluster_rrhs": 2})(request)
    sinr = np.sqrt(gains[0, :2]).sum() ** 2 / (request.cell.noise_w + gains[0, 2])
    np.testing.assert_allclose(seen[0], request.cell.subcarrier_hz * np.log2(1 + sinr), rtol=1e-5)
