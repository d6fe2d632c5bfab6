"""The update formulas against root finders and minimisers that know nothing of them."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import brentq

from nodes.allocators.paper.adjustment import best_first_w
from nodes.allocators.paper.pairs import Pair, locally_optimal_w
from nodes.allocators.paper.waterfilling import (
    Waterline,
    change_by_joining_w,
    change_by_relief_w,
    could_save,
    level_with,
)
from tests.nodes.allocators.checks import allocate, random_gains, request_for
from tests.nodes.allocators.paper.plain import cheapest_w


@pytest.fixture(params=range(12))
def rng(request):
    return np.random.default_rng(request.param)


class Filled(NamedTuple):
    level_w: float
    power_w: float


def fill(floors_w, nats, max_nats=math.inf):
    """The waterline and the total power, by root finding."""

    def rates(log_level):
        return np.clip(log_level - np.log(floors_w), 0, max_nats)

    log_level = brentq(lambda x: rates(x).sum() - nats, -50, 200, xtol=1e-14)
    return Filled(math.exp(log_level), floors_w @ np.expm1(rates(log_level)))


def a_pair(first_w, first_floor_w, second_floor_w, leak_into_second, window):
    least_ratio, most_ratio = window
    return Pair(
        first_w=first_w,
        first_nats=math.log1p(first_w / first_floor_w),
        first_floor_w=first_floor_w,
        second_floor_w=second_floor_w,
        leak_into_first=0.0,
        leak_into_second=leak_into_second,
        least_ratio=least_ratio,
        most_ratio=most_ratio,
    )


def a_user(rng):
    floors_w = 10 ** rng.uniform(-5, -4, rng.integers(1, 7))
    nats = len(floors_w) * rng.uniform(8, 12)
    level_w, power_w = fill(floors_w, nats)
    return Waterline(level_w, len(floors_w), floors_w.max()), floors_w, nats, power_w


def test_a_subcarrier_joins(rng):
    water, floors_w, nats, before_w = a_user(rng)
    level_w, after_w = fill(np.append(floors_w, 3e-4), nats)
    assert level_with(water, 3e-4) == pytest.approx(level_w, rel=1e-9)
    assert change_by_joining_w(water, 3e-4) == pytest.approx(after_w - before_w, rel=1e-9)


def test_some_rate_is_carried_elsewhere(rng):
    water, floors_w, nats, before_w = a_user(rng)
    assert change_by_relief_w(water, 3.0) == pytest.approx(fill(floors_w, nats - 3).power_w - before_w, rel=1e-9)
    assert change_by_relief_w(water, nats * 1.001) == math.inf


def test_the_locally_optimal_power(rng):
    water, floors_w, nats, _ = a_user(rng)
    first_w = water.level_w * rng.uniform(0.01, 0.5)
    floor_w = 1e-4
    pair = a_pair(first_w, 1e-5, floor_w, leak_into_second=1.0, window=(1.0, math.inf))
    best_w = cheapest_w(lambda p: p + fill(floors_w, max(nats - math.log1p(p / (first_w + floor_w)), 1e-9)).power_w)
    assert locally_optimal_w(pair, water) == pytest.approx(best_w, rel=1e-5)


@pytest.mark.parametrize("ratio", [1e-3, 0.2, 5.0, 1e3])
def test_the_optimal_adjustment_of_both_powers(rng, ratio):
    first, floors_1, nats_1, _ = a_user(rng)
    second, floors_2, nats_2, _ = a_user(rng)
    floor_1 = 5e-5
    floor_2 = 2e-4
    now_w = first.level_w - floor_1

    def total_w(p):
        left_1 = nats_1 + math.log1p(now_w / floor_1) - math.log1p(p / floor_1)
        left_2 = nats_2 - math.log1p(ratio * p / floor_2)
        return (1 + ratio) * p + fill(floors_1, max(left_1, 1e-9)).power_w + fill(floors_2, max(left_2, 1e-9)).power_w

    pair = a_pair(now_w, floor_1, floor_2, leak_into_second=0.0, window=(ratio, ratio))
    found_w = best_first_w(pair, ratio, locally_optimal_w(pair, second), first, second)
    assert found_w == pytest.approx(cheapest_w(total_w), rel=1e-5)


def test_the_quick_refusal_is_exact(rng):
    water, floors_w, nats, before_w = a_user(rng)
    floor_w = water.level_w * 1e-3
    least_w = water.level_w * 10 ** rng.uniform(-3, -0.3)

    def change_w(p):
        return p + fill(floors_w, max(nats - math.log1p(p / floor_w), 1e-9)).power_w - before_w

    saving_w = -change_w(np.clip(cheapest_w(change_w), least_w, 5 * least_w))
    assert could_save(water, floor_w, least_w, 5 * least_w, saving_w * (1 - 1e-6))
    assert not could_save(water, floor_w, least_w, 5 * least_w, saving_w * (1 + 1e-6))


def test_waterfilling_under_an_efficiency_cap(rng):
    gains = random_gains(rng, users=1, rrhs=1)
    request = request_for(gains, 3.3e7, max_efficiency_bps_hz=4.0)
    allocation = allocate("oma-das", request, rho_w=0).allocation
    nats = 3.3e7 / request.cell.subcarrier_hz * math.log(2)
    assert allocation.rate_bps.max() == pytest.approx(4.0 * request.cell.subcarrier_hz)
    least_w = fill(request.cell.noise_w / gains.ravel(), nats, 4 * math.log(2)).power_w
    assert allocation.total_power_w == pytest.approx(least_w, rel=1e-9)
