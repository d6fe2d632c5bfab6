import math

import numpy as np
import pytest

from emulator import Allocation, InputError, Verdict, allocate, receive
from protocols.allocation import arrays_of

UNIT_BAND = {"bandwidth_hz": 1e3, "noise_psd_w_hz": 1e-3}  # one subcarrier with 1 W of noise


def pair(gains, powers_w, bits, cancels, rrhs=(0, 1), **options):
    """Two users on one subcarrier, with gains [user, rrh] and rates in bit/s/Hz."""
    allocation = Allocation([[0, 1]], [rrhs], [powers_w], [[1e3 * b for b in bits]], [cancels])
    return receive(np.array(gains, float)[:, None], allocation, **UNIT_BAND, **options)


def plain_receiver(gains, powers_w, bits, cancels, model, gap, residue):
    """The rules as the manual words them, for user k served by RRH k."""

    def sinr(listener, layer):
        return powers_w[layer] * gains[listener][layer] / (1 + powers_w[1 - layer] * gains[listener][1 - layer])

    outcomes = []
    for me, other in ((0, 1), (1, 0)):
        own_w = powers_w[me] * gains[me][me]
        other_w = powers_w[other] * gains[me][other]
        can_decode = bits[other] <= math.log2(1 + sinr(me, other) / gap)
        if model == "paper" and all(cancels):
            can_decode = sinr(me, other) >= sinr(other, other)
        cancelled = cancels[me] and can_decode and other_w >= own_w
        noise_w = 1 + other_w * (residue if cancelled else 1)
        outcomes.append((cancelled, bits[me] <= math.log2(1 + own_w / noise_w / gap)))
    return outcomes


def test_it_agrees_with_a_plain_version():
    chance = np.random.default_rng(0)
    seen = set()
    for _ in range(1500):
        gains = 10 ** chance.uniform(0, 3, (2, 2))
        powers_w = chance.uniform(0.1, 2, 2)
        bits = chance.uniform(0, 5, 2)
        cancels = (chance.random(2) < 0.6).tolist()
        model = str(chance.choice(["shannon", "paper"]))
        gap_db = chance.choice([0, 3.0])
        residue = chance.choice([0, 0.02])
        settings = {"receiver.snr_gap_db": gap_db, "receiver.sic_residue": residue}
        got = pair(gains, powers_w, bits, cancels, receiver=model, settings=settings)
        expected = plain_receiver(gains, powers_w, bits, cancels, model, 10 ** (gap_db / 10), residue)
        assert list(zip(got.cancelled[0], got.decoded[0], strict=True)) == expected
        seen.update(got.verdict[0].tolist())
    assert seen == {Verdict.DECODED, Verdict.LOW_SINR, Verdict.SIC_POWER_ORDER, Verdict.SIC_RATE}


def test_single_sic_has_the_textbook_sinrs():
    got = pair([[100, 0], [10, 0]], [0.15, 1], [4, math.log2(5)], [True, False], rrhs=(0, 0))
    np.testing.assert_allclose(got.sinr[0], [15, 4])
    assert got.decoded.all()


def test_mutual_sic_decodes_by_the_papers_rule_alone():
    case = ([[100, 300], [300, 100]], [1, 1], [math.log2(101)] * 2, [True, True])
    assert pair(*case, receiver="paper").decoded.all()
    assert pair(*case).verdict.tolist() == [[Verdict.SIC_RATE] * 2]


def test_a_failed_cancellation_still_tries_the_own_layer():
    got = pair([[100, 1], [1, 100]], [1, 1], [5, 5], [True, False])
    assert (got.cancelled[0, 0], got.decoded[0, 0], got.sinr[0, 0]) == (False, True, 50)


def test_no_layer_decodes_above_the_efficiency_cap():
    got = pair([[1e6, 0], [0, 1e6]], [1, 1], [6, 6.1], [False] * 2, settings={"receiver.max_efficiency_bps_hz": 6})
    assert got.verdict.tolist() == [[Verdict.DECODED, Verdict.ABOVE_MAX_EFFICIENCY]]


@pytest.fixture(scope="module")
def gains():
    chance = np.random.default_rng(1)
    return 10 ** chance.uniform(-13, -10, (8, 1, 3)) * chance.exponential(size=(8, 24, 3))


def test_it_rejects_allocations_made_wrong_on_purpose(gains):
    right = allocate(gains, 20e6)
    used = right.user >= 0
    paired = right.cancels.any(axis=1)
    assert paired.sum() > 3
    assert receive(gains, right).decoded[used].all()

    def wrong(**changes):
        fields = {name: getattr(right, name) for name in ("user", "rrh", "power_w", "rate_bps", "cancels")}
        return receive(gains, Allocation(**fields | changes)).decoded

    assert not wrong(power_w=right.power_w * 0.99)[used].any()
    assert not wrong(rate_bps=right.rate_bps * 1.001)[used].any()
    assert not wrong(cancels=np.zeros_like(used))[right.cancels].any()
    assert not wrong(power_w=np.where(paired[:, None], right.power_w[:, ::-1], right.power_w))[paired].all(axis=1).any()
    assert wrong(rrh=(right.rrh + 1) % 3)[used].mean() < 0.2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: allocate(g[0], 1e6), r"must be \[user, subcarrier, rrh\]"),
        (lambda g: allocate(10 * np.log10(g), 1e6), r"gains\[0, 0, 0\] is -1"),
        (lambda g: allocate(g * np.nan, 1e6), "finite"),
        (lambda g: allocate(g, [1e6] * 3), "one for each of 8 users"),
        (lambda g: allocate(g, -1), "rates_bps is -1"),
        (lambda g: allocate(g, 1e6, "srrh-lp"), "did you mean srrh-lpo"),
        (lambda g: allocate(g, 1e6, settings={"link.margin_db": 3}), "no effect"),
        (lambda g: receive(g[:2], allocate(g, 1e6)), r"user\[\d+\]\[\d\] is \d; it must be -1 \(empty\) to 1"),
    ],
)
def test_bad_arguments_are_named(gains, call, message):
    with pytest.raises(InputError, match=message):
        call(gains)


def plain_many(gains, allocation, gap, residue, error):
    """One subcarrier of any number of layers, with 1 W of noise. Yields (SINR, cancelled, decoded) for each."""
    user, rrh, power_w, rate_bps, cancels = (row[0] for row in arrays_of(allocation))
    sent = [layer for layer in range(len(user)) if user[layer] >= 0]
    for own in sent:
        heard = {layer: power_w[layer] * gains[user[own], 0, rrh[layer]] for layer in sent}
        removed = []

        def sinr(wanted, heard=heard, removed=removed):
            others = sum(
                w * (residue + error if layer in removed else 1) for layer, w in heard.items() if layer != wanted
            )
            return heard[wanted] / (others + error * heard[wanted] + 1)

        def decodes(layer, sinr=sinr):
            return rate_bps[layer] <= 1e3 * math.log2(1 + sinr(layer) / gap)

        tried = sorted(set(sent) - {own}, key=heard.get, reverse=True)[: int(cancels[own])]
        for layer in tried:
            if heard[layer] < heard[own] or not decodes(layer):
                break
            removed.append(layer)
        yield sinr(own), bool(tried) and removed == tried, decodes(own)


def test_it_agrees_with_a_plain_version_on_up_to_eight_layers():
    chance = np.random.default_rng(0)
    deepest = 0
    for _ in range(400):
        layers = int(chance.integers(1, 9))
        gains = 10 ** chance.uniform(0, 4, (8, 1, 3))
        allocation = Allocation.empty(1, layers)
        used = chance.random(layers) < 0.8
        allocation.user[0, used] = chance.permutation(8)[: used.sum()]
        allocation.rrh[0, used] = chance.integers(3, size=used.sum())
        allocation.power_w[0, used], allocation.rate_bps[0, used] = 10 ** chance.uniform(
            [[-3], [1]], 3, (2, used.sum())
        )
        allocation.cancels[0, used] = chance.integers(layers, size=used.sum())
        gap_db = chance.choice([0, 3.0])
        residue = chance.choice([0, 0.02])
        snr_db = chance.choice([None, 20])
        settings = {
            "receiver.snr_gap_db": gap_db,
            "receiver.sic_residue": residue,
            "receiver.estimation_snr_db": snr_db,
        }
        got = receive(gains, allocation, **UNIT_BAND, settings=settings | {"cell.layers": layers})
        expected = list(plain_many(gains, allocation, 10 ** (gap_db / 10), residue, 0.01 if snr_db else 0))
        np.testing.assert_allclose(got.sinr[0, used], [each[0] for each in expected], rtol=1e-12)
        assert list(zip(got.cancelled[0, used], got.decoded[0, used], strict=True)) == [each[1:] for each in expected]
        deepest = max(deepest, (allocation.cancels * got.cancelled).max())
    assert deepest >= 4


def test_estimation_error_is_what_a_receiver_with_a_noisy_estimate_is_left_with():
    """Symbols are sent over h, and taken away with h + e. What is left is measured."""
    chance = np.random.default_rng(0)
    error = 0.01
    powers_w = np.array([0.1, 1])

    def gaussian(variance):
        return np.sqrt(variance / 2) * (chance.normal(size=10**5) + 1j * chance.normal(size=10**5))

    h = np.sqrt(500)
    sent = sum(gaussian(power_w) for power_w in powers_w)
    left = h * sent + gaussian(1) - (h + gaussian(error * h**2)) * sent
    got = pair(
        [[500, 0], [20, 0]], powers_w, [1, 1], [True, False], (0, 0), settings={"receiver.estimation_snr_db": 20}
    )
    assert got.sinr[0, 0] == pytest.approx(50 / (0.01 * 500 + 0.01 * 50 + 1))
    assert got.sinr[0, 0] == pytest.approx(50 / np.mean(np.abs(left) ** 2), rel=0.02)


def test_a_noise_figure_costs_exactly_its_decibels(gains):
    noisy = {"receiver.noise_figure_db": 9}
    plain, planned = (allocate(gains, 5e6, "oma-das", settings=s | {"allocator.rho_w": 0}) for s in ({}, noisy))
    assert planned.total_power_w / plain.total_power_w == pytest.approx(10**0.9)
    assert not receive(gains, plain, settings=noisy).decoded.any()
