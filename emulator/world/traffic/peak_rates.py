"""Each user's peak rate: the most that the BBU asks for it in one TTI.

Asking for a whole backlog at once would cost power exponentially, so demand is paced. The pace follows from the
traffic and the user's delay budget.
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
    tti_s = scenario.run.tti_s
    rates_bps = np.empty(len(profiles))
    for user, profile in enumerate(profiles):
        budget_s = scenario.traffic.delay_budget_s if profile.delay_budget_s is None else profile.delay_budget_s
        pacing_s = max(tti_s, budget_s / 8)  # in which a packet should leave; the rest of the budget is for retries
        if profile.peak_rate_bps is not None:
            rates_bps[user] = profile.peak_rate_bps
        elif budget_s < 2 * tti_s:  # what cannot wait cannot be paced
            rates_bps[user] = np.inf
        elif logged is None:
            rates_bps[user] = PEAK_OVER_STEADY * active_rate_bps(profile) + _packet_bits(profile) / pacing_s
        else:
            stretch_ttis = round(pacing_s / tti_s)
            rates_bps[user] = PEAK_OVER_STEADY * _busiest_bits(logged, user, stretch_ttis) / (stretch_ttis * tti_s)
    return rates_bps


def _packet_bits(profile: UserProfile) -> float:
    """0 for the models that spread their bits evenly over the TTIs."""
    if profile.traffic == "periodic":
        return profile.rate_bps * profile.period_s
    return profile.packet_bits if profile.traffic == "poisson" else 0


def _busiest_bits(packets: PacketList, user: int, stretch_ttis: int) -> float:
    """The most that reaches a user within so many TTIs."""
    is_own = packets.owners == user
    ttis = packets.ttis[is_own]
    bits_so_far = np.cumsum(np.append(0, packets.bits[is_own]))
    return float((bits_so_far[np.searchsorted(ttis, ttis + stretch_ttis)] - bits_so_far[:-1]).max(initial=0))
