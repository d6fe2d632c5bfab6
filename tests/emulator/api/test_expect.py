"""`expect` against the receiver, which shares no code with it."""

import numpy as np
import pytest

from emulator import Allocation, InputError, Request, expect, make_allocator, receive, run
from tests.support import NR, SMALL, cell_for


def random_allocation(chance, cell):
    allocation = Allocation.empty(cell.subcarriers, cell.layers)
    for n in range(cell.subcarriers):
        layers = chance.permutation(cell.layers)[: chance.integers(cell.layers + 1)]
        allocation.user[n, layers] = chance.permutation(cell.users)[: len(layers)]
        allocation.rrh[n, layers] = chance.integers(cell.rrhs, size=len(layers))
        allocation.power_w[n, layers] = 10 ** chance.uniform(-4, -1, len(layers))
        allocation.rate_bps[n, layers] = cell.subcarrier_hz * 10 ** chance.uniform(-2, 0.8, len(layers))
        allocation.cancels[n, layers] = chance.integers(cell.layers, size=len(layers))
    return allocation


@pytest.mark.parametrize("receiver", ["shannon", "paper"])
@pytest.mark.parametrize("layers", [2, 4])
def test_with_perfect_csi_it_equals_the_receiver_for_any_allocation(receiver, layers):
    chance = np.random.default_rng(layers)
    flaws = {"snr_gap_db": 2, "sic_residue": 0.01, "max_efficiency_bps_hz": 5}
    settings = {f"receiver.{key}": value for key, value in (flaws | {"estimation_snr_db": 30}).items()}
    gains = 1e-10 * chance.exponential(size=(6, 600, 3))
    cell = cell_for(gains, layers=layers, receiver=receiver, estimation_error=1e-3, **flaws)
    allocation = random_allocation(chance, cell)
    expected = expect(Request.snapshot(cell, gains, np.ones(6)), allocation)
    found = receive(gains, allocation, receiver=receiver, settings=settings)
    np.testing.assert_allclose(expected.sinr, found.sinr, rtol=1e-9)
    np.testing.assert_allclose(expected.bits, found.user_rates_bps * cell.tti_s, rtol=1e-9)
    tried = allocation.cancels > 0
    assert (found.decoded & found.cancelled).any() and (found.decoded & tried & ~found.cancelled).any()
    assert not found.decoded[allocation.user >= 0].all()


def test_its_rates_are_the_highest_that_decode():
    chance = np.random.default_rng(0)
    gains = 1e-10 * chance.exponential(size=(6, 20, 3))
    cell = cell_for(gains)
    allocation = random_allocation(chance, cell)
    allocation.cancels[:] = False
    allocation.rate_bps = expect(Request.snapshot(cell, gains, np.ones(6)), allocation).rate_bps
    assert receive(gains, allocation).decoded[allocation.user >= 0].all()
    allocation.rate_bps *= 1.001
    assert not receive(gains, allocation).decoded.any()


@pytest.mark.parametrize("name", ["proportional-fair-noma", "srrh-lpo", "random"])
def test_on_the_nr_link_it_gives_the_blocks_that_are_then_sent_beside_retransmissions(name):
    inner = make_allocator("max-rate" if name == "random" else name)
    chance = np.random.default_rng(1)
    expected = {}
    records = []

    def schedule(request):
        allocation = random_allocation(chance, request.cell) if name == "random" else inner(request)
        if name == "random":
            allocation.cancels[:] = 0
        expected[request.tti] = expect(request, allocation)
        return allocation

    cell = {"users.count": 8, "cell.subcarriers": 24, "cell.max_power_w": 5, "cell.layers": 6}
    run("ideal", ttis=100, settings=SMALL | NR | cell, allocator=schedule, on_tti=records.append)
    compared = 0
    for record in records:
        sent = record.on_air
        is_new = (sent.user >= 0) & (record.blocks.attempt == 0)
        own = expected[record.tti]
        np.testing.assert_allclose(own.rate_bps, np.where(is_new, sent.rate_bps, 0))
        np.testing.assert_allclose(own.bits, np.bincount(sent.user[is_new], sent.rate_bps[is_new], 8) * 1e-3)
        if (record.reception.cancelled == (sent.cancels > 0)).all():
            np.testing.assert_allclose(own.sinr[is_new], record.reception.sinr[is_new], rtol=1e-5)
            compared += 1
    assert compared > 50
    assert sum(record.request.harq_prbs.any() for record in records) > 1


def test_a_bad_allocation_is_named():
    gains = np.ones((2, 3, 1))
    allocation = Allocation.empty(3)
    allocation.user[1, 0] = 5
    with pytest.raises(InputError, match=r"allocation: user\[1\]\[0\] is 5"):
        expect(Request.snapshot(cell_for(gains), gains, np.ones(2)), allocation)


def test_it_allows_for_an_rrh_that_is_held_to_its_cap():
    inner = make_allocator("proportional-fair")
    expected = {}
    records = []

    def over_the_cap(request):
        allocation = inner(request)
        allocation.power_w *= 4
        expected[request.tti] = expect(request, allocation)
        return allocation

    settings = SMALL | {"cell.max_power_w": 1e-3, "users.traffic": "full-buffer"}
    run("ideal", ttis=3, settings=settings, allocator=over_the_cap, on_tti=records.append)
    for record in records:
        assert record.tally.rrhs_clipped
        np.testing.assert_allclose(expected[record.tti].sinr, record.reception.sinr, rtol=1e-9)
