"""What the baselines see: each RRH spreads its cap evenly over the band, and serves the users attached to it."""

import math

import numpy as np

from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints
from protocols.request import Request
from scenarios.errors import InputError

_Belief = tuple[Floats, Floats, Floats, Ints]  # a request's gains, linear margins, gain_error and serving_rrh
_Link = tuple[float, float, float, float]  # estimation error, SNR gap, a subcarrier's width, top efficiency


class Links:
    """One TTI, as such a scheduler sees it.

    Attributes:
        serving: [user] The RRH that it is attached to.
        power_w: [rrh] On one subcarrier.
        signal_w: [user, subcarrier] From the serving RRH.
        wanted_bps: [user] The rate that would empty its queue; 0 if it cannot be served.
        is_free: [subcarrier, rrh] Not taken by a retransmission.
        snr: [user, subcarrier] Signal over noise and interference, if every RRH that has data sends everywhere.
        rates_bps: [user, subcarrier] What that carries.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.cell = (cell := request.cell)
        if math.inf in cell.max_power_w:
            raise InputError("this allocator sends at full power, so it needs a cap; give --set cell.max_power_w=20")
        self.power_w = np.array([cap_w / cell.subcarriers for cap_w in cell.max_power_w])
        self.serving = request.gains.sum(axis=1).argmax(axis=1) if request.serving_rrh is None else request.serving_rrh
        taken_w = request.harq_power_w
        self.is_free = np.ones(request.gains.shape[1:], np.bool_) if taken_w is None else taken_w == 0
        gap = 10 ** (cell.snr_gap_db / 10)
        top_bps_hz = float(cell.max_efficiency_bps_hz)
        self._link = float(cell.estimation_error), gap, cell.subcarrier_hz, top_bps_hz
        self._belief = request.gains, np.empty(cell.users), request.gain_error, self.serving
        queues = request.rates_bps, request.queued_bits, cell.tti_s
        self.signal_w, self.snr, self.rates_bps = by_place = np.empty((3, cell.users, cell.subcarriers))
        self.wanted_bps = np.empty(cell.users)
        _survey(
            self._belief, request.margin_db, self.power_w, queues, cell.noise_w, self._link, by_place, self.wanted_bps
        )

    def as_sent(self, users: Ints, subcarriers: Ints, is_on: Flags) -> Floats:
        """At these users and subcarriers, if only the RRHs that `is_on[subcarrier, rrh]` send.

        Returns rows of the SNR, the rate, and the power heard from the strongest other RRH.
        """
        rows = np.empty((3, len(users)))
        _as_sent(self._belief, self.power_w, is_on, users, subcarriers, self.cell.noise_w, self._link, rows)
        return rows

    def rate_bps(self, snr: Floats) -> Floats:
        """What the receiver decodes at a ratio of signal to all else."""
        return _rates_bps(snr.ravel(), self._link).reshape(snr.shape)


@compiled_simd
def _survey(
    belief: _Belief,
    margin_db: Floats,
    power_w: Floats,
    queues: tuple[Floats, Ints, float],
    noise_w: float,
    link: _Link,
    by_place: Floats,
    wanted_bps: Floats,
) -> None:
    (gains, margins, _, serving) = belief
    (demands_bps, queued_bits, tti_s) = queues
    signal_w = by_place[0]
    snr = by_place[1]
    rates_bps = by_place[2]
    sent_w = np.zeros(len(power_w))
    for user, rrh in enumerate(serving):
        margins[user] = 10 ** (margin_db[user] / 10)
        wanted_bps[user] = 0.0
        for n in range(gains.shape[1]):
            signal_w[user, n] = gains[user, n, rrh] * power_w[rrh]
            if signal_w[user, n] and rrh != NOBODY and demands_bps[user] > 0:
                wanted_bps[user] = max(queued_bits[user] / tti_s, demands_bps[user])
                sent_w[rrh] = power_w[rrh]
    for user in range(len(serving)):
        for n in range(gains.shape[1]):
            rest_w = noise_w
            for rrh in range(len(sent_w)):
                rest_w += sent_w[rrh] * _interfering_gain(belief, user, n, rrh)
            snr[user, n] = signal_w[user, n] / rest_w
            rates_bps[user, n] = _rate_bps(snr[user, n], link)


@compiled
def _as_sent(
    belief: _Belief,
    power_w: Floats,
    is_on: Flags,
    users: Ints,
    subcarriers: Ints,
    noise_w: float,
    link: _Link,
    rows: Floats,
) -> None:
    for index in range(len(users)):
        user = users[index]
        n = subcarriers[index]
        rest_w = noise_w
        most_w = 0.0
        for rrh in range(len(power_w)):
            heard_w = is_on[n, rrh] * power_w[rrh] * _interfering_gain(belief, user, n, rrh)
            rest_w = rest_w + heard_w
            most_w = max(most_w, heard_w)
        snr = belief[0][user, n, belief[3][user]] * power_w[belief[3][user]] / rest_w
        rows[0, index] = snr
        rows[1, index] = _rate_bps(snr, link)
        rows[2, index] = most_w


@compiled_step
def _interfering_gain(belief: _Belief, user: int, n: int, rrh: int) -> float:
    """A link that interferes counts for its estimate, without the margin, plus its error."""
    gains, margins, gain_error, serving = belief
    return float((gains[user, n, rrh] * margins[user] + gain_error[user, rrh]) * (rrh != serving[user]))


@compiled
def _rates_bps(snr: Floats, link: _Link) -> Floats:
    rates_bps = np.empty(len(snr))
    for index in range(len(snr)):
        rates_bps[index] = _rate_bps(snr[index], link)
    return rates_bps


@compiled_step
def _rate_bps(snr: float, link: _Link) -> float:
    estimation_error, gap, width_hz, top_bps_hz = link
    return float(width_hz * min(np.log2(1 + snr / (1 + estimation_error * snr) / gap), top_bps_hz))
