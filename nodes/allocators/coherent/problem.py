"""One TTI's problem, as compiled code reads it. Rates are in nats per symbol, and every SINR is divided by the gap."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.coherent.amplitudes import squared
from nodes.allocators.coherent.estimate import Estimate
from nodes.allocators.receiver_limits import ReceiverLimits, limits_of
from nodes.runtime.compiled import compiled
from protocols.arrays import Amplitudes, Floats, Ints
from protocols.request import Cell, Request
from scenarios.schema import AllocatorSettings

_MOST_NATS = 30 * math.log(2)  # of one layer; beyond it, nulls would be deeper than 64-bit numbers can hold
_PHASE_DEVIATIONS = 1.28  # a Gaussian error exceeds this, on one side, one time in ten
_BUDGET_OVER_CAPS = 100
# On the NR link, a cancelled layer becomes a short block of its own, which can fail at two users. Shannon's formula
# sees neither. With no surcharge, SIC cost 4 % more power than linear precoding with four antennas per RRH.
_NR_SIC_SURCHARGE = 1.3

Indices = NDArray[np.uint32]  # an unsigned index needs no check for a negative one


class Rules(NamedTuple):
    """What the receivers can do, and how users may share a subcarrier.

    Attributes:
        sic_residue, error, max_nats: As in `ReceiverLimits`.
        least_cancelled_sinr: A layer can be cancelled only where it is stronger than all else that is heard.
        most_layers: On one subcarrier.
        may_reuse: Whether two users may share a subcarrier with no SIC between them.
        may_cancel_on_one_rrh, may_cancel_across_rrhs: SIC between users whose main RRH is the same, or is not.
        sic_surcharge: The factor on the cost of a cancelled layer.
        budget_w: No user's `rate price * rate` may exceed it. What would cost more is shed.
    """

    noise_w: float
    sic_residue: float
    error: float
    max_nats: float
    least_cancelled_sinr: float
    most_layers: int
    may_reuse: bool
    may_cancel_on_one_rrh: bool
    may_cancel_across_rrhs: bool
    sic_surcharge: float
    budget_w: float


class Problem(NamedTuple):
    """A user's *cluster* is the RRHs that may send to it. Its *main RRH* on a subcarrier is the strongest of those.

    Attributes:
        channel, gain_error, coherence: As in `Estimate`.
        phase_trust: [subcarrier] The share of its amplitude with which any other RRH adds to a signal of the main RRH.
        backoff: [user] 1 / (margin * gap), which lowers every signal that the user must decode.
        cluster: [user, row] The cluster's antennas, in rising order. The first `cluster_size[user]` count.
        rrh_of: [antenna]
        main_rrh: [user, subcarrier]
        lone_gain: [user, subcarrier] The gain of MRT from the cluster, with the backoff. No beam gives more.
        demand_nats: [user]
        resent_nats: [user, subcarrier] The rate of a retransmission that is fixed there, or 0.
        caps_w: [rrh]
    """

    channel: Amplitudes
    gain_error: Floats
    coherence: Floats
    phase_trust: Floats
    backoff: Floats
    cluster: Indices
    cluster_size: Ints
    rrh_of: Indices
    main_rrh: Ints
    lone_gain: Floats
    demand_nats: Floats
    resent_nats: Floats
    caps_w: Floats
    rules: Rules


def problem_of(
    request: Request, estimate: Estimate, settings: AllocatorSettings, resent_nats: Floats | None = None
) -> Problem:
    """The subcarriers of `estimate` and `resent_nats` are those of `request.cell`."""
    cell = request.cell
    limits = limits_of(cell, _MOST_NATS)
    backoff = 10 ** (request.margin_db / -10) / limits.snr_gap
    cluster = np.zeros((cell.users, _largest_cluster(cell, settings) * cell.antennas), np.uint32)
    cluster_size = np.zeros(cell.users, np.int64)
    main_rrh = np.zeros((cell.users, cell.subcarriers), np.int64)
    lone_gain = np.zeros((cell.users, cell.subcarriers))
    weakest_gain = _survey(estimate.channel, cell.rrhs, backoff, cluster, cluster_size, main_rrh, lone_gain)
    rules = _rules_of(cell, settings, limits, _budget_w(cell, limits, weakest_gain))
    demand_nats = request.rates_bps * (math.log(2) / cell.subcarrier_hz) * (cluster_size > 0)
    _take_turns(demand_nats, int(np.count_nonzero(lone_gain.any(axis=0))) * rules.most_layers, request.tti)
    return Problem(
        *estimate,
        phase_trust=_phase_trust(estimate.coherence),
        backoff=backoff,
        cluster=cluster,
        cluster_size=cluster_size,
        rrh_of=np.arange(cell.rrhs, dtype=np.uint32).repeat(cell.antennas),
        main_rrh=main_rrh,
        lone_gain=lone_gain,
        demand_nats=demand_nats,
        resent_nats=np.zeros(lone_gain.shape) if resent_nats is None else resent_nats,
        caps_w=np.array(cell.max_power_w, np.float64),
        rules=rules,
    )


def _largest_cluster(cell: Cell, settings: AllocatorSettings) -> int:
    """CQI tells no phase between RRHs, so each user is then served by one."""
    return 1 if cell.cqi_subbands else min(settings.cluster_rrhs or cell.rrhs, cell.rrhs)


def without_sic(problem: Problem) -> Problem:
    """The same problem for linear precoding."""
    return problem._replace(rules=problem.rules._replace(may_cancel_on_one_rrh=False, may_cancel_across_rrhs=False))


def _rules_of(cell: Cell, settings: AllocatorSettings, limits: ReceiverLimits, budget_w: float) -> Rules:
    may_reuse = "reuse" in settings.sharing
    on_one_rrh = "sic-one-rrh" in settings.sharing
    across_rrhs = "sic-two-rrhs" in settings.sharing
    layers_with_no_reuse = 2 if on_one_rrh or across_rrhs else 1
    return Rules(
        noise_w=cell.noise_w,
        sic_residue=limits.sic_residue,
        error=float(limits.error),
        max_nats=limits.max_nats,
        least_cancelled_sinr=1 / limits.snr_gap,
        most_layers=cell.layers if may_reuse else min(cell.layers, layers_with_no_reuse),
        may_reuse=may_reuse,
        may_cancel_on_one_rrh=on_one_rrh,
        may_cancel_across_rrhs=across_rrhs,
        sic_surcharge=_NR_SIC_SURCHARGE if cell.nr else 1.0,
        budget_w=budget_w,
    )


def _budget_w(cell: Cell, limits: ReceiverLimits, weakest_gain: float) -> float:
    """Far more than the caps, or else enough for the weakest user to have the highest SINR on every subcarrier."""
    highest_price_w = cell.noise_w / weakest_gain * (100 / limits.error if limits.error else 100 * math.exp(_MOST_NATS))
    return min(_BUDGET_OVER_CAPS * sum(cell.max_power_w), cell.subcarriers * highest_price_w)


def _phase_trust(coherence: Floats) -> Floats:
    """The cosine of the phase error between two RRHs that is seldom exceeded, and 0 where that is over 90 degrees."""
    if coherence[0] == 1:  # the errors are largest at the edge of the band
        return coherence
    deviation_rad = np.sqrt(-2 * np.log(np.maximum(coherence, 1e-9)))
    return np.asarray(np.maximum(np.cos(np.minimum(_PHASE_DEVIATIONS * deviation_rad, math.pi)), 0))


def _take_turns(demand_nats: Floats, places: int, tti: int) -> None:
    """If more users ask than the band has layers, the rest wait."""
    (asking,) = demand_nats.nonzero()
    if len(asking) > places:
        demand_nats[np.roll(asking, -tti * places)[places:]] = 0


@compiled
def _survey(
    channel: Amplitudes,
    rrhs: int,
    backoff: Floats,
    cluster: Indices,
    cluster_size: Ints,
    main_rrh: Ints,
    lone_gain: Floats,
) -> float:
    """Fill the last four arrays. Returns the least mean `lone_gain` of a user who has a cluster."""
    users, subcarriers, all_antennas = channel.shape
    antennas = all_antennas // rrhs
    gains = np.empty((rrhs, subcarriers))
    band_gains = np.empty(rrhs)
    weakest_gain = 1.0
    for user in range(users):
        for rrh in range(rrhs):
            band_gains[rrh] = 0.0
            for n in range(subcarriers):
                gain = 0.0
                for antenna in range(rrh * antennas, (rrh + 1) * antennas):
                    gain += squared(np.complex128(channel[user, n, antenna]))
                gains[rrh, n] = gain
                band_gains[rrh] += gain

        total_gain = 0.0
        for rrh in range(rrhs):
            stronger = 0
            for other in range(rrhs):
                if band_gains[other] > band_gains[rrh] or (band_gains[other] == band_gains[rrh] and other < rrh):
                    stronger += 1
            if band_gains[rrh] == 0 or stronger * antennas >= cluster.shape[1]:
                continue
            if cluster_size[user] == 0:
                main_rrh[user] = rrh
            for antenna in range(rrh * antennas, (rrh + 1) * antennas):
                cluster[user, cluster_size[user]] = antenna
                cluster_size[user] += 1
            total_gain += band_gains[rrh]
            for n in range(subcarriers):
                lone_gain[user, n] += backoff[user] * gains[rrh, n]
                if gains[rrh, n] > gains[main_rrh[user, n], n]:
                    main_rrh[user, n] = rrh
        if total_gain > 0:
            weakest_gain = min(weakest_gain, backoff[user] * total_gain / subcarriers)
    return weakest_gain
