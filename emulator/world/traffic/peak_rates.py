"""Each user's peak rate: the most that the BBU asks for it in one TTI.

Asking for a whole backlog at once would cost power exponentially, so demand is paced. The pace follows from the
traffic and the delay budget.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocols.arrays import Floats, Ints
from scenarios.schema import Scenario
from scenarios.values import PEAK_OVER_STEADY, UserProfile, active_rate_bps


class PacketList(NamedTuple):
    """Logged packets, in order of time. Each array is [packet], and `owners` are places among the run's users."""

    ttis: Ints
    owners: Ints
    bits: Ints


def peak_rates_bps(scenario: Scenario, profiles: Sequence[UserProfile], logged: PacketList | None) -> Floats:
    """[user] For users with these profiles, whose traffic is `logged` or else follows their models."""
    if scenario.traffic.delay_budget_s < 2 * scenario.run.tti_s:  # what cannot wait cannot be paced
        rates_bps = np.full(len(profiles), np.inf)
    elif logged is None:
        rates_bps = np.array([_of_model_bps(profile, scenario) for profile in profiles])
    else:
        rates_bps = _of_busiest_stretch_bps(logged, len(profiles), scenario)
    for user, profile in enumerate(profiles):
        if profile.peak_rate_bps is not None:
            rates_bps[user] = profile.peak_rate_bps
    return rates_bps


def _pacing_s(scenario: Scenario) -> float:
    """The time in which a packet should leave: an eighth of the delay budget, leaving the rest to retries."""
    return max(scenario.run.tti_s, scenario.traffic.delay_budget_s / 8)


def _of_model_bps(profile: UserProfile, scenario: Scenario) -> float:
    one_packet_bps = profile.packet_bits / _pacing_s(scenario) if profile.traffic == "poisson" else 0
    return PEAK_OVER_STEADY * active_rate_bps(profile) + one_packet_bps


def _of_busiest_stretch_bps(packets: PacketList, users: int, scenario: Scenario) -> Floats:
    stretch_ttis = round(_pacing_s(scenario) / scenario.run.tti_s)
    busiest_bits = np.zeros(users)
    for user in np.unique(packets.owners):
        is_own = packets.owners == user
        ttis = packets.ttis[is_own]
        bits_so_far = np.cumsum(np.append(0, packets.bits[is_own]))
        busiest_bits[user] = (bits_so_far[np.searchsorted(ttis, ttis + stretch_ttis)] - bits_so_far[:-1]).max()
    return PEAK_OVER_STEADY * busiest_bits / (stretch_ttis * scenario.run.tti_s)
