"""The sparse form of precoders, against plain NumPy on the dense one."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

from emulator import Allocation, run
from nodes.runtime.precoded_allocation import has_precoders, precoders_of, with_precoders
from nodes.runtime.sparse_precoders import concatenate, dense_of, rrh_powers_w, select, sparse_of
from tests.precoding.schedulers import zero_forcing

SUBCARRIERS = 5
LAYERS = 4
RRHS = 3
ANTENNAS = 2


def random_allocation(seed):
    """With empty layers, layers from some of the RRHs, and layers that have no precoder."""
    chance = np.random.default_rng(seed)
    allocation = Allocation.empty(SUBCARRIERS, LAYERS, RRHS * ANTENNAS)
    is_sent = chance.random((SUBCARRIERS, LAYERS)) < 0.7
    allocation.user[:] = np.where(is_sent, np.arange(LAYERS), -1)
    allocation.rrh[:] = np.where(is_sent, chance.integers(RRHS, size=is_sent.shape), -1)
    allocation.power_w[:] = is_sent * chance.random(is_sent.shape)
    takes_part = is_sent[..., None] & (chance.random((*is_sent.shape, RRHS)) < 0.5)
    weights = chance.normal(size=(*allocation.precoder.shape, 2)) @ [1, 1j]
    allocation.precoder[:] = weights * takes_part.repeat(ANTENNAS, axis=2)
    return allocation


def sparse_copy(allocation):
    return with_precoders(allocation, precoders_of(allocation, ANTENNAS), RRHS)


@pytest.mark.parametrize("seed", range(5))
def test_it_sends_what_the_dense_precoder_sends(seed):
    allocation = random_allocation(seed)
    expected = allocation.precoder.copy()
    is_unset = (allocation.user >= 0) & ~expected.any(axis=2)
    expected[is_unset, ANTENNAS * allocation.rrh[is_unset]] = 1
    precoders = precoders_of(allocation, ANTENNAS)
    assert len(precoders.rrh) == expected.reshape(-1, ANTENNAS).any(axis=1).sum()
    assert rrh_powers_w(precoders, allocation.power_w, RRHS) == pytest.approx(allocation.rrh_powers_w(RRHS))
    np.testing.assert_array_equal(sparse_copy(allocation).precoder, expected)


def test_rows_are_picked_from_joined_lists():
    first, second = (sparse_copy(random_allocation(seed)).precoder.reshape(-1, RRHS * ANTENNAS) for seed in (0, 1))
    lists = [sparse_of(rows, np.where(rows.any(axis=1), 0, -1), ANTENNAS) for rows in (first, second)]
    picked = np.array([39, 0, -1, 20, 7, 7, 19])
    expected = np.concatenate([first, second, np.zeros_like(first[:1])])[picked]
    np.testing.assert_array_equal(dense_of(select(concatenate(lists), picked), RRHS), expected)


def test_a_change_to_the_dense_array_counts():
    allocation = sparse_copy(random_allocation(0))
    allocation.precoder *= 1j
    again = dense_of(precoders_of(allocation, ANTENNAS), RRHS)
    np.testing.assert_array_equal(again.ravel(), 1j * sparse_copy(random_allocation(0)).precoder.ravel())
    allocation.precoder = None
    assert not has_precoders(allocation)


@pytest.mark.parametrize("copy_of", [copy.deepcopy, replace, lambda given: pickle.loads(pickle.dumps(given))])
def test_a_copy_has_the_precoder(copy_of):
    copied = copy_of(sparse_copy(random_allocation(0)))
    np.testing.assert_array_equal(copied.precoder, sparse_copy(random_allocation(0)).precoder)


def test_reading_the_precoders_changes_no_result():
    settings = {"cell.antennas": 2, "users.count": 3, "cell.layers": 3, "cell.max_power_w": 20, "fronthaul.loss": 0.2}
    unread, read = (
        run("ideal", ttis=6, allocator=zero_forcing, settings=settings, on_tti=on_tti).summary
        for on_tti in (None, lambda record: (record.allocation.precoder, record.on_air.precoder))
    )
    assert unread["fingerprint"] == read["fingerprint"]
    assert unread["rrh_power_w"] == read["rrh_power_w"]


def test_a_weight_counts_four_bytes_on_the_line():
    def downlink_bytes(antennas):
        settings = {"cell.antennas": antennas, "users.count": 3, "cell.layers": 3}
        return run("ideal", ttis=1, allocator=zero_forcing, settings=settings).summary["fronthaul"]["downlink_bytes"]

    grants = 64 * 3 * 4  # subcarriers, layers and RRHs
    assert downlink_bytes(3) - downlink_bytes(2) == 4 * grants
