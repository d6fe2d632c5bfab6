"""Traffic models. Each yields, TTI after TTI, the sizes in bits of one user's new packets."""

import math
from collections.abc import Iterator
from itertools import count, islice, repeat

import numpy as np

from nodes.runtime.random_streams import stream
from scenarios.errors import InputError
from scenarios.schema import Scenario
from scenarios.values import UserProfile, active_rate_bps

Packets = Iterator[tuple[int, ...]]

_MAX_PACKETS_A_TTI = 10_000


def model_packets(profile: UserProfile, scenario: Scenario, user: int, first_tti: int = 0) -> Packets:
    """The packets of one user."""
    tti_s = scenario.run.tti_s
    chance = stream(scenario.run.seed, "traffic", user, first_tti)
    if profile.traffic == "full-buffer":  # the BBU draws what it can send
        return repeat(())
    if profile.traffic == "constant":
        return _constant(profile.rate_bps * tti_s)
    if profile.traffic == "bursts":
        return _bursts(active_rate_bps(profile) * tti_s, profile.burst_s / tti_s, profile.idle_s / tti_s, chance)
    if profile.traffic == "periodic":
        if tti_s / profile.period_s > _MAX_PACKETS_A_TTI:
            raise InputError(
                f"users.period_s is {profile.period_s:g}, which makes {tti_s / profile.period_s:,.0f} packets per TTI "
                f"for one user; the limit is {_MAX_PACKETS_A_TTI:,}, so use a longer period"
            )
        phase = stream(scenario.run.seed, "traffic", user, 0).random()  # the same in every window
        return _periodic(profile.rate_bps * profile.period_s, profile.period_s / tti_s, phase, first_tti)
    mean_packets = profile.rate_bps * tti_s / profile.packet_bits
    if mean_packets > _MAX_PACKETS_A_TTI:
        raise InputError(
            f"users.packet_bits is {profile.packet_bits}, which makes {mean_packets:,.0f} packets per TTI and user; "
            f"the limit is {_MAX_PACKETS_A_TTI:,}, so use larger packets"
        )
    return _poisson(mean_packets, profile.packet_bits, chance)


def _constant(bits_a_tti: float) -> Packets:
    if bits_a_tti % 1 == 0 and 0 < bits_a_tti < 2**24:  # the usual case needs no Python a TTI
        return repeat((int(bits_a_tti),))
    return _evenly_rounded(bits_a_tti)


def _evenly_rounded(bits_a_tti: float) -> Packets:
    offered_bits = 0
    for ttis in count(1):
        bits = round(ttis * bits_a_tti) - offered_bits
        offered_bits += bits
        yield (bits,) if bits else ()


def _poisson(mean_packets: float, packet_bits: int, chance: np.random.Generator) -> Packets:
    while True:
        for packets in chance.poisson(mean_packets, 256).tolist():
            yield (packet_bits,) * packets


def _periodic(packet_bits: float, period_ttis: float, phase: float, first_tti: int) -> Packets:
    """Packet i arrives at (i + `phase`) periods, and joins the TTI in which that falls."""
    sizes = _constant(packet_bits)
    packet = math.ceil(first_tti / period_ttis - phase)
    for tti in count(first_tti):
        arrived: tuple[int, ...] = ()
        while (packet + phase) * period_ttis < tti + 1:
            arrived += next(sizes)
            packet += 1
        yield arrived


def _bursts(bits_a_tti: float, burst_ttis: float, idle_ttis: float, chance: np.random.Generator) -> Packets:
    """Bursts and pauses of exponential length, as seen at the start of each TTI."""
    active = _constant(bits_a_tti)
    on_share = burst_ttis / (burst_ttis + idle_ttis)
    mixing = -math.expm1(-1 / burst_ttis - 1 / idle_ttis)
    is_on = chance.random() < on_share
    while True:
        ttis = int(chance.geometric(mixing * (1 - on_share if is_on else on_share)))
        yield from islice(active if is_on else repeat(()), ttis)
        is_on = not is_on
