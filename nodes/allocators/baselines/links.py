"""What the baselines see: each RRH spreads its cap evenly over the band, and serves the users attached to it."""

import math
from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled_phase, compiled_simd, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints
from protocols.request import Request
from scenarios.errors import InputError


class BaselineCsi(NamedTuple):
    """A request's `gains`, `gain_error` and `serving_rrh`, and its margins [user] as linear factors."""

    gains: Floats
    margins: Floats
    gain_error: Floats
    serving_rrh: Ints


class BaselineReceiver(NamedTuple):
    """The cell's values of these names, with the SNR gap as a linear factor."""

    noise_w: float
    estimation_error: float
    snr_gap: float
    subcarrier_hz: float
    max_efficiency_bps_hz: float


_PackedCsi = tuple[Floats, Floats, Floats, Ints]
_PackedReceiver = tuple[float, float, float, float, float]


class Expected(NamedTuple):
    """[subcarrier, rrh] What the user on each resource would get at the RRH's full power. 0 where there is no user."""

    sinr: Floats
    rate_bps: Floats
    strongest_interferer_w: Floats


class Links:
    """One TTI, as a full-power scheduler sees it.

    Attributes:
        serving_rrh: [user] The RRH that it is attached to.
        power_w: [rrh] On one subcarrier.
        is_free: [subcarrier, rrh] Not taken by a retransmission.
        wanted_bps: [user] The rate that would empty its queue; 0 if it cannot be served.
        signal_w: [user, subcarrier] From the serving RRH.
        sinr: [user, subcarrier] At full load: every RRH that has data sends on every subcarrier.
        rates_bps: [user, subcarrier] What that SINR carries. On the NR link it is 0 where no block would decode.

    With `one_block_a_user`, a user who is sent a retransmission gets no new data in the same slot (TS 38.214, 5.1).
    """

    def __init__(self, request: Request, one_block_a_user: bool = True) -> None:
        cell = request.cell
        if math.inf in cell.max_power_w:
            raise InputError("this allocator sends at full power, so it needs a cap; give --set cell.max_power_w=20")
        self.request = request
        self.cell = cell
        self.power_w = np.array([cap_w / cell.subcarriers for cap_w in cell.max_power_w])
        self.snr_gap = 10 ** (cell.snr_gap_db / 10)
        if request.serving_rrh is None:
            self.serving_rrh = request.gains.sum(axis=1).argmax(axis=1)
        else:
            self.serving_rrh = request.serving_rrh
        if request.harq_power_w is None:
            self.is_free = np.ones((cell.subcarriers, cell.rrhs), np.bool_)
        else:
            self.is_free = request.harq_power_w == 0

        demands_bps = request.rates_bps
        if one_block_a_user and request.harq_prbs is not None:
            demands_bps = np.where(request.harq_prbs.any(axis=1), 0.0, demands_bps)

        # `_survey` fills these, and the margins.
        self.wanted_bps = np.empty(cell.users)
        self.signal_w = np.empty((cell.users, cell.subcarriers))
        self.sinr = np.empty((cell.users, cell.subcarriers))
        self.rates_bps = np.empty((cell.users, cell.subcarriers))
        margins = np.empty(cell.users)
        self._csi = (request.gains, margins, request.gain_error, self.serving_rrh)
        self._receiver = (
            cell.noise_w,
            float(cell.estimation_error),
            self.snr_gap,
            cell.subcarrier_hz,
            float(cell.max_efficiency_bps_hz),
        )
        _survey(
            self._csi,
            self._receiver,
            self.power_w,
            request.margin_db,
            demands_bps,
            request.queued_bits,
            cell.tti_s,
            self.wanted_bps,
            self.signal_w,
            self.sinr,
            self.rates_bps,
        )
        if cell.nr:
            least_sinr = 10 ** (cell.nr.thresholds_db[0] / 10) / cell.nr.max_attempts
            self.rates_bps[self.sinr * margins[:, None] < least_sinr] = 0

    def weighted_rates(self, weights: Floats) -> Floats:
        """[user, subcarrier] `weights[user]` times the rate at full load."""
        return self.rates_bps * weights[:, None]

    def expected(self, users: Ints, served: Ints) -> Expected:
        """For `users[subcarrier, rrh]`, if an RRH sends only where `served[subcarrier, rrh]` is not NOBODY."""
        sinr = np.zeros(users.shape)
        rate_bps = np.zeros(users.shape)
        interferer_w = np.zeros(users.shape)
        _expect(self._csi, self._receiver, self.power_w, users, served, sinr, rate_bps, interferer_w)
        return Expected(sinr, rate_bps, interferer_w)

    def rate_bps_at(self, sinr: Floats) -> Floats:
        """The rates that the receiver decodes at these SINRs, in the same shape."""
        rates_bps = np.empty(sinr.shape)
        _rates_bps(sinr.ravel(), self._receiver, rates_bps.ravel())
        return rates_bps


@compiled_simd
def _survey(
    packed_csi: _PackedCsi,
    packed_receiver: _PackedReceiver,
    power_w: Floats,
    margin_db: Floats,
    demands_bps: Floats,
    queued_bits: Ints,
    tti_s: float,
    wanted_bps: Floats,
    signal_w: Floats,
    sinr: Floats,
    rates_bps: Floats,
) -> None:
    """Fill the margins and the last four arrays, which `Links` describes."""
    csi = BaselineCsi(*packed_csi)
    receiver = BaselineReceiver(*packed_receiver)
    users, subcarriers, rrhs = csi.gains.shape
    sent_w = np.zeros(rrhs)  # stays 0 for an RRH that has no data
    for user in range(users):
        serving = csi.serving_rrh[user]
        csi.margins[user] = 10 ** (margin_db[user] / 10)
        wanted_bps[user] = 0.0
        for n in range(subcarriers):
            signal_w[user, n] = csi.gains[user, n, serving] * power_w[serving]
            if signal_w[user, n] != 0 and serving != NOBODY and demands_bps[user] > 0:
                wanted_bps[user] = max(queued_bits[user] / tti_s, demands_bps[user])
                sent_w[serving] = power_w[serving]
    for user in range(users):
        for n in range(subcarriers):
            noise_and_interference_w = receiver.noise_w
            for rrh in range(rrhs):
                heard_w = sent_w[rrh] * _interfering_gain(csi, user, n, rrh)
                noise_and_interference_w += 0.0 if rrh == csi.serving_rrh[user] else heard_w
            sinr[user, n] = signal_w[user, n] / noise_and_interference_w
            rates_bps[user, n] = _rate_bps(sinr[user, n], receiver)


@compiled_phase
def _expect(
    packed_csi: _PackedCsi,
    packed_receiver: _PackedReceiver,
    power_w: Floats,
    users: Ints,
    served: Ints,
    sinr: Floats,
    rate_bps: Floats,
    strongest_interferer_w: Floats,
) -> None:
    """Fill the last three arrays, which `Expected` describes."""
    csi = BaselineCsi(*packed_csi)
    receiver = BaselineReceiver(*packed_receiver)
    subcarriers, rrhs = users.shape
    for n in range(subcarriers):
        for serving in range(rrhs):
            user = users[n, serving]
            if user == NOBODY:
                continue
            noise_and_interference_w = receiver.noise_w
            strongest_w = 0.0
            for rrh in range(rrhs):
                if rrh != serving and served[n, rrh] != NOBODY:
                    heard_w = power_w[rrh] * _interfering_gain(csi, user, n, rrh)
                    noise_and_interference_w += heard_w
                    strongest_w = max(strongest_w, heard_w)
            sinr[n, serving] = csi.gains[user, n, serving] * power_w[serving] / noise_and_interference_w
            rate_bps[n, serving] = _rate_bps(sinr[n, serving], receiver)
            strongest_interferer_w[n, serving] = strongest_w


@compiled_step
def _interfering_gain(csi: BaselineCsi, user: int, n: int, rrh: int) -> float:
    """A link that interferes counts for its estimate, without the margin, plus its error."""
    return float(csi.gains[user, n, rrh] * csi.margins[user] + csi.gain_error[user, rrh])


@compiled_phase
def _rates_bps(sinr: Floats, packed_receiver: _PackedReceiver, rates_bps: Floats) -> None:
    receiver = BaselineReceiver(*packed_receiver)
    for index in range(len(sinr)):
        rates_bps[index] = _rate_bps(sinr[index], receiver)


@compiled_step
def _rate_bps(sinr: float, receiver: BaselineReceiver) -> float:
    """Shannon's formula with the SNR gap and the estimation error, up to the efficiency cap."""
    effective_sinr = sinr / (1 + receiver.estimation_error * sinr) / receiver.snr_gap
    return float(receiver.subcarrier_hz * min(np.log2(1 + effective_sinr), receiver.max_efficiency_bps_hz))
