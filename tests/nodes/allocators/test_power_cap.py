"""Power caps, apart from any one allocator."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from nodes.allocators.power_cap import MOVING_ROUNDS, SHEDDING_ROUNDS, fit_to_caps, keeps_caps
from protocols.allocation import Allocation
from tests.nodes.allocators.checks import allocate, check_decodes, check_form, random_gains, request_for


class OneSubcarrierEach:
    """User k on subcarrier k, from its best RRH."""

    calls = 0

    def __call__(self, request):
        self.calls += 1
        cell = request.cell
        allocation = Allocation.empty(request.cell.subcarriers)
        for k, rate_bps in enumerate(request.rates_bps):
            allocation.user[k, 0] = k
            allocation.rrh[k, 0] = request.gains[k, k].argmax()
            sinr = 2 ** (rate_bps / cell.subcarrier_hz) - 1
            allocation.power_w[k, 0] = sinr * cell.noise_w / request.gains[k, k].max()
            allocation.rate_bps[k, 0] = rate_bps
        return allocation


class Capped(NamedTuple):
    power_w: np.ndarray  # [user]
    share_of_demand: np.ndarray  # [user]
    calls: int


def capped(needs_w, caps_w):
    """needs_w[user, rrh] is what the user's demand of 1 bit/s/Hz would cost from that RRH."""
    gains = np.repeat(1e-14 / np.array(needs_w)[:, None, :], 4, axis=1)
    request = request_for(gains, 2.5e6, max_power_w=caps_w)
    scheduler = OneSubcarrierEach()
    allocation = fit_to_caps(scheduler, request, scheduler(request)).trimmed
    check_form(allocation, request.cell)
    check_decodes(allocation, request)
    assert scheduler.calls <= 1 + MOVING_ROUNDS + SHEDDING_ROUNDS
    return Capped(allocation.power_w[:, 0], allocation.rate_bps[:, 0] / 2.5e6, scheduler.calls)


@pytest.mark.parametrize(
    ("caps_w", "expected"),
    [
        ((math.inf, math.inf), True),
        ((8.0, 8.0), True),
        ((3.0, 4.0), True),
        ((2.9, 9.0), False),
        ((math.inf, 3.9), False),
    ],
)
def test_each_rrh_is_held_to_its_own_cap(caps_w, expected):
    allocation = Allocation.empty(3)
    allocation.user[:, 0] = [0, 1, 2]
    allocation.rrh[:, 0] = [0, 0, 1]
    allocation.power_w[:, 0] = [1, 2, 4]
    cell = request_for(np.ones((3, 3, 2)), 0, max_power_w=caps_w).cell
    assert keeps_caps(allocation, cell) == expected


def test_a_cap_that_holds_costs_no_second_call():
    result = capped([[1, 9], [2, 9], [9, 3], [9, 4]], (3.5, 7.5))
    assert result.power_w == pytest.approx([1, 2, 3, 4])
    assert result.calls == 1


def test_shedding_is_max_min_fair_in_watts():
    result = capped([[1.0], [2], [6], [40]], (9.0,))
    assert result.power_w == pytest.approx([1, 2, 3, 3])
    assert result.share_of_demand == pytest.approx([1, 1, math.log2(1 + 3 / 6), math.log2(1 + 3 / 40)])


def test_load_is_moved_before_any_is_shed():
    result = capped([[1, 50], [2, 50], [2, 3], [50, 1]], (3.5, 10.0))
    assert result.power_w == pytest.approx([1, 2, 3, 1])
    assert result.share_of_demand == pytest.approx(1)


@pytest.mark.parametrize("name", ["oma-das", "srrh-lpo", "mut-sing-sic"])
def test_a_small_overload_sheds_little(name):
    for seed in range(8):
        gains = random_gains(seed, 15, 64, 4)
        caps_w = 0.9 * allocate(name, request_for(gains, 12e6)).allocation.rrh_powers_w(4) + 1e-9
        assert allocate(name, request_for(gains, 12e6, max_power_w=tuple(caps_w))).rates_bps.mean() > 0.96 * 12e6
