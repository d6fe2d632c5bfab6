"""What must hold of every allocation, and the channels to try it on."""

from typing import NamedTuple

import numpy as np

from nodes.air import true_beams
from nodes.allocators import ALLOCATORS, OVER_TIME, make_allocator
from nodes.ue.receiver import Receiver
from protocols.allocation import Allocation, cancels_type
from protocols.request import Request
from scenarios.schema import AllocatorSettings
from tests.support import cell_for

FULL_POWER = [name for name, info in ALLOCATORS.items() if info.spends_cap]
MINIMISERS = [name for name in ALLOCATORS if name not in (*FULL_POWER, *OVER_TIME)]  # of a single TTI
SEARCHES = ["joint", "coherent"]  # they may put more than two users on a subcarrier
PAPERS = [name for name in MINIMISERS if name not in SEARCHES]


class Answer(NamedTuple):
    allocation: Allocation
    rates_bps: np.ndarray  # [user]


def random_gains(seed, users=6, subcarriers=16, rrhs=3):
    """Rayleigh fading on links whose means spread as in the paper's cell."""
    rng = np.random.default_rng(seed)
    mean = 10 ** rng.normal(-11, 1, (users, 1, rrhs))
    return mean * rng.exponential(size=(users, subcarriers, rrhs))


def request_for(gains, rates_bps, tti=0, **cell):
    rates_bps = np.broadcast_to(rates_bps, len(gains)).astype(float)
    request = Request.snapshot(cell_for(gains, **{"receiver": "paper"} | cell), gains, rates_bps, tti)
    turns = np.random.default_rng(0).random(gains.shape)
    request.channel = (np.sqrt(gains) * np.exp(2j * np.pi * turns)).astype(np.complex64)
    return request


def random_request(seed, **cell):
    """A cell of any small size, with any of the radio's limits, from nearly idle to far overloaded."""
    rng = np.random.default_rng(seed)
    subcarriers = int(rng.choice([1, 2, 4, 12]))
    rrhs = int(rng.integers(1, 5))
    users = int(rng.integers(1, min(3 * subcarriers, 16) + 1))
    gains = random_gains(seed, users, subcarriers, rrhs)
    gains *= rng.random(gains.shape) < rng.choice([0.7, 1, 1, 1])
    choices = {
        "snr_gap_db": [0, 3],
        "sic_residue": [0, 0, 1e-3, 0.05],
        "estimation_error": [0, 0, 0, 1e-4, 1e-2, 0.3],
        "max_efficiency_bps_hz": [np.inf, np.inf, 2, 8],
    }
    limits = {key: float(rng.choice(values)) for key, values in choices.items()}
    limits["max_power_w"] = (float(rng.choice([np.inf, np.inf, 1e-4, 1e-2, 1])),) * rrhs
    return request_for(gains, 10 ** rng.uniform(5, 8.5) * rng.uniform(0.2, 1.8, users) / users, seed, **limits | cell)


def allocate(name, request, **settings):
    """Allocate, check the result, and return it with each user's rate."""
    gains = request.gains.copy()
    demands_bps = request.rates_bps.copy()
    allocation = make_allocator(AllocatorSettings(name=name, **settings))(request)
    assert (request.gains == gains).all()
    assert (request.rates_bps == demands_bps).all()
    check_form(allocation, request.cell)
    rates_bps = allocation.user_rates_bps(request.cell.users)
    assert (rates_bps <= demands_bps * (1 + 1e-9)).all()
    if name != "mutsic-uc":
        check_decodes(allocation, request)
    if name not in SEARCHES:
        assert (allocation.user[:, 2:] < 0).all()
    if name.endswith("-cas"):
        assert allocation.rrh.max() <= 0
    return Answer(allocation, rates_bps)


def check_form(allocation, cell):
    kinds = {
        "user": np.int64,
        "rrh": np.int64,
        "power_w": float,
        "rate_bps": float,
        "cancels": cancels_type(cell.layers),
    }
    for field, kind in kinds.items():
        array = getattr(allocation, field)
        assert array.shape == (cell.subcarriers, cell.layers), field
        assert array.dtype == kind, field
        assert array.flags.c_contiguous, field
    user = allocation.user
    sent = allocation.user >= 0
    assert user.min() >= -1
    assert user.max() < cell.users
    assert allocation.rrh.max() < cell.rrhs
    assert (allocation.rrh[~sent] == -1).all()
    assert (allocation.rrh[sent] >= 0).all()
    for values in (allocation.power_w, allocation.rate_bps):
        assert np.isfinite(values).all()
        assert (values[sent] > 0).all()
        assert not values[~sent].any()
    assert (sent[:, :-1] >= sent[:, 1:]).all(), "empty layers come last"
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in user), "no user has two layers"
    assert (allocation.cancels <= sent * (sent.sum(axis=1, keepdims=True) - 1)).all()
    assert (allocation.rrh_powers_w(cell.rrhs) <= np.multiply(cell.max_power_w, 1 + 1e-9)).all()
    assert allocation.rate_bps.max() <= cell.max_efficiency_bps_hz * cell.subcarrier_hz * (1 + 1e-9)


def check_decodes(allocation, request):
    beams = true_beams(request.cell, request.channel, request.gains, allocation, None)
    reception = Receiver(request.cell).decode(beams, allocation)
    assert (reception.decoded == (allocation.user >= 0)).all()
    assert (reception.cancelled == (allocation.cancels > 0)).all()
    assert (order_margins(allocation, beams.gains, beams.beam) >= 1 - 1e-6).all()


def order_margins(allocation, gains, beam=None):
    """At each user that cancels: the power of the strongest other layer over that of its own."""
    n, own = np.nonzero(allocation.cancels)
    each = np.arange(len(n))
    beam = allocation.rrh if beam is None else beam
    received_w = allocation.power_w[n] * gains[allocation.user[n, own][:, None], n[:, None], beam[n]]
    own_w = received_w[each, own]
    received_w[each, own] = 0
    return received_w.max(axis=1) / own_w
