"""For a lean trace with no digests: whether a channel that was made again fits all else that the trace holds."""

from collections.abc import Iterable

import numpy as np

from emulator.results.record import TtiRecord
from emulator.traces.second_pass import SecondPass
from emulator.world.world import World
from nodes.allocators import ALLOCATORS
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Ints
from protocols.request import Request

_SAME_GAIN = 1e-3  # relative
# Rounding may tip one user's reports over a quantiser's step for some TTIs, but not for most of a stretch.
_STRETCH_TTIS = 200


def first_misfit(world: World, built_in: str | None, records: Iterable[tuple[TtiRecord, Request]]) -> str | None:
    """Describe the first sign that the recorded TTIs had another channel; None if there is none.

    Args:
        built_in: The allocator's name, or None if a user's own scheduler made the run.
        records: A window's records from its start, each with the request that the recomputed channel gives.
    """
    is_least_power = built_in in ALLOCATORS and not ALLOCATORS[built_in].spends_cap
    second_pass = SecondPass(world)
    stretch: list[tuple[Ints, Flags]] = []
    last_stretch: list[tuple[Ints, Flags]] = []
    previous = None
    for record, request in records:
        second_pass.check(record, is_rounded=True)
        if second_pass.difference:
            return second_pass.difference
        if not world.scenario.fronthaul.outages and not _attaches_to_the_strongest(world, record, previous):
            return f"at TTI {record.tti}, a user attaches to an RRH that is not its strongest"
        previous = record
        if request.wideband_cqi is not None:
            stretch.append(_cqi_fits(record.request, request))
        elif is_least_power and request.cell.nr is None:
            stretch.append(_power_fits(record, request))
        if len(stretch) == _STRETCH_TTIS:
            if misfit := _user_who_misfits(stretch, record.tti):
                return misfit
            last_stretch = stretch
            stretch = []
    return _user_who_misfits(last_stretch + stretch, previous.tti) if previous and stretch else None


def _attaches_to_the_strongest(world: World, record: TtiRecord, previous: TtiRecord | None) -> bool:
    is_new = record.present & (record.serving_rrh != NOBODY)
    window = world.window_of(record.tti)
    if previous and previous.tti == record.tti - 1:
        is_new &= ~previous.present
    elif window and record.tti != window.all_ttis.start:
        return True
    band_gains = record.gains[is_new].sum(axis=1)
    serving_gains = np.take_along_axis(band_gains, record.serving_rrh[is_new, None], axis=1)
    return bool((band_gains <= serving_gains * (1 + _SAME_GAIN)).all())


def _cqi_fits(recorded: Request, again: Request) -> tuple[Ints, Flags]:
    """The users, and whether each has the recorded CQIs."""
    assert recorded.subband_cqi is not None and recorded.cqi_power_w is not None and again.cqi_power_w is not None
    has_same_cqis = (recorded.subband_cqi == again.subband_cqi).all(axis=(1, 2))
    has_same_powers = np.isclose(recorded.cqi_power_w, again.cqi_power_w, rtol=_SAME_GAIN, atol=0).all(axis=1)
    return np.arange(recorded.cell.users), has_same_cqis & has_same_powers


def _power_fits(record: TtiRecord, request: Request) -> tuple[Ints, Flags]:
    """The users of the layers that have a subcarrier alone, and whether each has just the power that its rate needs."""
    cell = request.cell
    allocation = record.allocation
    is_sent = allocation.user != NOBODY
    is_alone = is_sent & (is_sent.sum(axis=1, keepdims=True) == 1) & (allocation.rate_bps > 0)
    subcarriers, _ = np.nonzero(is_alone)
    users = allocation.user[is_alone]
    signal_w = allocation.power_w[is_alone] * request.gains[users, subcarriers, allocation.rrh[is_alone]]
    sinr = signal_w / (cell.noise_w + cell.estimation_error * signal_w)
    needed_sinr = 10 ** (cell.snr_gap_db / 10) * (2 ** (allocation.rate_bps[is_alone] / cell.subcarrier_hz) - 1)
    return users, np.isclose(sinr, needed_sinr, rtol=_SAME_GAIN, atol=0)


def _user_who_misfits(stretch: list[tuple[Ints, Flags]], last_tti: int) -> str | None:
    users, fits = map(np.concatenate, zip(*stretch, strict=True))
    misfitting = np.flatnonzero(np.bincount(users, np.where(fits, 1, -1)) < 0)
    if len(misfitting) == 0:
        return None
    return f"up to TTI {last_tti}, most powers or CQIs of user {misfitting[0]} belong to another channel"
