"""Run the code that only some TTIs need, so that nothing is compiled or imported once a run has started."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nodes.allocators import make_allocator
from protocols.arrays import Floats
from protocols.request import Cell, Request
from scenarios.schema import AllocatorSettings

_SUBCARRIERS = 16
_FEW_USERS = 4
_MANY_USERS = 40
_MOST_RRHS = 4
_MOST_LAYERS = 8
_BANDWIDTH_HZ = 1e6
_EASY_BPS = 2e6
_HOPELESS_BPS = 1e9
_CALM_TTIS = 4


def precompile(settings: AllocatorSettings, cell: Cell) -> None:
    """Take a built-in allocator down every path that a run in this cell can reach.

    Machine code does not depend on a cell's size, so a small one on the Shannon link stands in. One request in the
    real cell follows, for the code of its link.
    """
    allocator = make_allocator(settings)
    for request in _trials(_stand_in(cell)):
        allocator(request)
    gains = cell.noise_w * 1e4 * np.random.default_rng(0).exponential(size=(cell.users, cell.subcarriers, cell.rrhs))
    make_allocator(settings)(_request(cell, gains, np.full(cell.users, cell.bandwidth_hz / cell.users)))


def _request(cell: Cell, gains: Floats, rates_bps: Floats) -> Request:
    """With a delay budget, which `queue-aware` needs, and with phases for the allocators that precode."""
    request = Request.snapshot(cell, gains, rates_bps)
    request.delay_budget_s = np.full(cell.users, 2 * cell.tti_s)
    magnitudes = np.sqrt(gains).repeat(cell.antennas, axis=2)
    turns = np.random.default_rng(0).random(magnitudes.shape)
    request.channel = (magnitudes * np.exp(1j * math.tau * turns)).astype(np.complex64)
    return request


def _stand_in(cell: Cell) -> Cell:
    """A small cell that needs the same compiled code."""
    rrhs = min(cell.rrhs, _MOST_RRHS)
    is_capped = min(cell.max_power_w) < math.inf
    places = cell.subcarriers // (cell.nr.rbg_prbs if cell.nr else 1)
    is_crowded = 2 * cell.users > places  # only then may `joint` turn to matching, which is slow to compile
    return Cell(
        users=_MANY_USERS if is_crowded else _FEW_USERS,
        subcarriers=_SUBCARRIERS,
        rrhs=rrhs,
        layers=min(cell.layers, _MOST_LAYERS),
        bandwidth_hz=_BANDWIDTH_HZ,
        noise_psd_w_hz=1e-20,
        max_power_w=(1.0 if is_capped else math.inf,) * rrhs,
    )


def _trials(cell: Cell) -> Iterator[Request]:
    """Requests that lead down every path: known and uncertain channels, one usable subcarrier, light and heavy load."""
    rng = np.random.default_rng(0)
    few = np.where(np.arange(cell.users) < _FEW_USERS, 1.0, 0.0)
    mean_gains = 10 ** rng.normal(-11, 0.5, (cell.users, 1, cell.rrhs))
    gains = mean_gains * rng.exponential(size=(cell.users, cell.subcarriers, cell.rrhs))

    easy = _request(cell, gains, _EASY_BPS * few)
    yield easy  # a known channel, for which there is a bound
    for tti in range(_CALM_TTIS):
        yield replace(easy, tti=tti, margin_db=np.ones(cell.users))
    yield replace(easy, gains=gains * (np.arange(cell.subcarriers) == 0)[:, None])  # all need one subcarrier
    for asking in (few, np.ones(cell.users)):
        for rate_bps in (_EASY_BPS / 10, _HOPELESS_BPS):
            yield _request(cell, gains, rate_bps * asking)
