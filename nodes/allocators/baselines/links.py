"""What the baselines see: each RRH spreads its cap evenly over the band, and serves the users attached to it."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.baselines.demands import demands_bps, even_powers_w
from nodes.allocators.baselines.receiver import BaselineReceiver, rate_bps_at, receiver_of, usable_rate_bps
from nodes.runtime.compiled import compiled_phase, compiled_simd, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Fields, Floats, Ints
from protocols.request import Request


class BaselineCsi(NamedTuple):
    """A request's `gains`, `gain_error` and `serving_rrh`, its margins [user] as linear factors, and the noise."""

    gains: Floats
    margins: Floats
    gain_error: Floats
    serving_rrh: Ints
    noise_w: float


class Expected(NamedTuple):
    """[subcarrier, rrh] What the user on each resource would get at the RRH's full power. 0 where there is no user."""

    sinr: Floats
    rate_bps: Floats
    strongest_interferer_w: Floats


class Links:
    """One TTI, as a full-power scheduler sees it.

    Attributes:
        receiver: The fields of a `BaselineReceiver`.
        serving_rrh: [user] The RRH that it is attached to.
        power_w: [rrh] On one subcarrier.
        is_free: [subcarrier, rrh] Not taken by a retransmission.
        wanted_bps: [user] The rate that would empty its queue; 0 if it cannot be served.
        signal_w: [user, subcarrier] From the serving RRH.
        sinr: [user, subcarrier] At full load: every RRH that has data sends on every subcarrier.
        rates_bps: [user, subcarrier] What that SINR carries. On the NR link it is 0 where no block would decode.
    """

    def __init__(self, request: Request, one_block_a_user: bool = True) -> None:
        cell = request.cell
        self.request = request
        self.cell = cell
        self.power_w = even_powers_w(cell)
        self.receiver = tuple(receiver_of(cell))
        if request.serving_rrh is None:
            self.serving_rrh = request.gains.sum(axis=1).argmax(axis=1)
        else:
            self.serving_rrh = request.serving_rrh
        if request.harq_power_w is None:
            self.is_free = np.ones((cell.subcarriers, cell.rrhs), np.bool_)
        else:
            self.is_free = request.harq_power_w == 0

        # `_survey` fills these, and the margins.
        self.wanted_bps = np.empty(cell.users)
        self.signal_w = np.empty((cell.users, cell.subcarriers))
        self.sinr = np.empty((cell.users, cell.subcarriers))
        self.rates_bps = np.empty((cell.users, cell.subcarriers))
        margins = np.empty(cell.users)
        self._csi = (request.gains, margins, request.gain_error, self.serving_rrh, cell.noise_w)
        _survey(
            self._csi,
            self.receiver,
            self.power_w,
            request.margin_db,
            demands_bps(request, one_block_a_user),
            request.queued_bits,
            cell.tti_s,
            self.wanted_bps,
            self.signal_w,
            self.sinr,
            self.rates_bps,
        )

    def weighted_rates(self, weights: Floats) -> Floats:
        """[user, subcarrier] `weights[user]` times the rate at full load."""
        return self.rates_bps * weights[:, None]

    def expected(self, users: Ints, served: Ints) -> Expected:
        """For `users[subcarrier, rrh]`, if an RRH sends only where `served[subcarrier, rrh]` is not NOBODY."""
        sinr = np.zeros(users.shape)
        rate_bps = np.zeros(users.shape)
        interferer_w = np.zeros(users.shape)
        _expect(self._csi, self.receiver, self.power_w, users, served, sinr, rate_bps, interferer_w)
        return Expected(sinr, rate_bps, interferer_w)


@compiled_simd
def _survey(
    csi_fields: Fields,
    receiver_fields: Fields,
    power_w: Floats,
    margin_db: Floats,
    asked_bps: Floats,
    queued_bits: Ints,
    tti_s: float,
    wanted_bps: Floats,
    signal_w: Floats,
    sinr: Floats,
    rates_bps: Floats,
) -> None:
    """Fill the margins and the last four arrays, which `Links` describes."""
    csi = BaselineCsi(*csi_fields)
    receiver = BaselineReceiver(*receiver_fields)
    users, subcarriers, rrhs = csi.gains.shape
    sent_w = np.zeros(rrhs)  # stays 0 for an RRH that has no data
    for user in range(users):
        serving = csi.serving_rrh[user]
        csi.margins[user] = 10 ** (margin_db[user] / 10)
        wanted_bps[user] = 0.0
        for n in range(subcarriers):
            signal_w[user, n] = csi.gains[user, n, serving] * power_w[serving]
            if signal_w[user, n] != 0 and serving != NOBODY and asked_bps[user] > 0:
                wanted_bps[user] = max(queued_bits[user] / tti_s, asked_bps[user])
                sent_w[serving] = power_w[serving]
    for user in range(users):
        for n in range(subcarriers):
            noise_and_interference_w = csi.noise_w
            for rrh in range(rrhs):
                heard_w = sent_w[rrh] * _interfering_gain(csi, user, n, rrh)
                noise_and_interference_w += 0.0 if rrh == csi.serving_rrh[user] else heard_w
            sinr[user, n] = signal_w[user, n] / noise_and_interference_w
            rates_bps[user, n] = usable_rate_bps(sinr[user, n], csi.margins[user], receiver)


@compiled_phase
def _expect(
    csi_fields: Fields,
    receiver_fields: Fields,
    power_w: Floats,
    users: Ints,
    served: Ints,
    sinr: Floats,
    rate_bps: Floats,
    strongest_interferer_w: Floats,
) -> None:
    """Fill the last three arrays, which `Expected` describes."""
    csi = BaselineCsi(*csi_fields)
    receiver = BaselineReceiver(*receiver_fields)
    subcarriers, rrhs = users.shape
    for n in range(subcarriers):
        for serving in range(rrhs):
            user = users[n, serving]
            if user == NOBODY:
                continue
            noise_and_interference_w = csi.noise_w
            strongest_w = 0.0
            for rrh in range(rrhs):
                if rrh != serving and served[n, rrh] != NOBODY:
                    heard_w = power_w[rrh] * _interfering_gain(csi, user, n, rrh)
                    noise_and_interference_w += heard_w
                    strongest_w = max(strongest_w, heard_w)
            sinr[n, serving] = csi.gains[user, n, serving] * power_w[serving] / noise_and_interference_w
            rate_bps[n, serving] = rate_bps_at(sinr[n, serving], receiver)
            strongest_interferer_w[n, serving] = strongest_w


@compiled_step
def _interfering_gain(csi: BaselineCsi, user: int, n: int, rrh: int) -> float:
    """A link that interferes counts for its estimate, without the margin, plus its error."""
    return float(csi.gains[user, n, rrh] * csi.margins[user] + csi.gain_error[user, rrh])
