"""What MU-MIMO works out before it knows the weights: each user's cluster, and what it could get alone."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.allocators.baselines.demands import demands_bps, even_powers_w
from nodes.allocators.baselines.receiver import BaselineReceiver, receiver_of, usable_rate_bps
from nodes.allocators.mu_mimo.beams import REGULARISATION_FACTORS
from nodes.allocators.mu_mimo.clusters import Clusters, find_clusters, group_of, rrhs_of, share_an_rrh
from nodes.allocators.mu_mimo.csi import ScaledCsi, middle_of, prbs_of
from nodes.allocators.mu_mimo.task import Outlook
from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from nodes.runtime.synchronisation import expected_coherence
from protocols.allocation import NOBODY
from protocols.arrays import Amplitudes, Fields, Flags, Floats, Ints
from protocols.request import Cell, Request
from scenarios.errors import InputError


class _Fixed(NamedTuple):
    full_power_w: Floats
    full_snr: Floats
    coherence: Floats
    receiver: Fields
    rbg_prbs: int
    no_harq_prbs: Flags


class Survey:
    """One TTI, as MU-MIMO sees it. It is the `Prospects` of the baselines.

    Attributes:
        csi, clusters, outlook, receiver: The fields of `ScaledCsi`, `Clusters`, `Outlook` and `BaselineReceiver`.
        full_power_w: [rrh] On one subcarrier.
    """

    def __init__(self, request: Request, precoder: str, cluster_rrhs: int) -> None:
        if request.channel is None:
            raise InputError("MU-MIMO gives precoders, so it needs the complex channel; name channel in `wants`")
        cell = request.cell
        fixed = _fixed_for(cell)
        rbgs = math.ceil(cell.subcarriers / fixed.rbg_prbs)
        channel = np.require(request.channel, np.complex64, ["C", "W"])  # another kind would be compiled for anew
        self.cell = cell
        self.receiver = fixed.receiver
        self.full_power_w = fixed.full_power_w
        self.csi = (
            channel.reshape(cell.users, cell.subcarriers, cell.rrhs, cell.antennas),
            fixed.full_snr,
            np.zeros((cell.users, rbgs, cell.rrhs)),
            np.zeros((cell.users, cell.rrhs), np.bool_),
            request.gain_error * fixed.full_snr,
            10 ** (request.margin_db / 10),
            fixed.coherence,
            fixed.rbg_prbs,
        )
        _measure_links(self.csi)

        most_rrhs = 1 if cell.cqi_subbands else min(cluster_rrhs, cell.rrhs)  # CQI has no phase between RRHs
        self.serving_rrh = np.full(cell.users, NOBODY) if request.serving_rrh is None else request.serving_rrh.copy()
        self.clusters = find_clusters(_choose_rrhs(self.csi, most_rrhs, self.serving_rrh), most_rrhs)

        asked_bps = demands_bps(request, one_block_a_user=True)
        can_be_served = (asked_bps > 0) & (self.serving_rrh != NOBODY)
        self.wanted_bps = np.where(can_be_served, np.maximum(request.queued_bits / cell.tti_s, asked_bps), 0.0)

        background, regularisation, self.rates_bps = np.zeros((3, cell.users, rbgs))
        self.outlook = (background, regularisation, self.rates_bps, np.zeros((cell.users, rbgs), np.bool_))
        harq_prbs = fixed.no_harq_prbs if request.harq_prbs is None else request.harq_prbs.copy()
        factor = REGULARISATION_FACTORS[precoder]
        _look_ahead(self.csi, self.clusters, self.receiver, self.wanted_bps, harq_prbs, factor, self.outlook)


@cache
def _fixed_for(cell: Cell) -> _Fixed:
    receiver = receiver_of(cell)
    if cell.nr:  # only some of a PRB's symbols carry data
        symbols_hz = cell.nr.data_re / cell.tti_s
        max_bits = receiver.max_bits * cell.subcarrier_hz / symbols_hz
        receiver = receiver._replace(symbols_hz=symbols_hz, max_bits=max_bits)
    full_power_w = even_powers_w(cell)
    return _Fixed(
        full_power_w=full_power_w,
        full_snr=full_power_w / cell.noise_w,
        coherence=expected_coherence(cell),
        receiver=tuple(receiver),
        rbg_prbs=cell.nr.rbg_prbs if cell.nr else 1,
        no_harq_prbs=np.zeros((cell.users, 0), np.bool_),
    )


@compiled_simd
def _measure_links(csi_fields: Fields) -> None:
    """Fill `link_gains` and `is_known`. In a network most links are 0, and one PRB of each RBG shows that."""
    csi = ScaledCsi(*csi_fields)
    users, rbgs, rrhs = csi.link_gains.shape
    antennas = csi.channel.shape[3]
    for user in range(users):
        for rbg in range(rbgs):
            first, stop = prbs_of(csi, rbg)
            middle = middle_of(csi, rbg)
            for rrh in range(rrhs):
                total_gain = _total_gain(csi.channel, user, middle, rrh)
                if total_gain > 0:
                    for n in range(first, stop):
                        if n != middle:
                            total_gain += _total_gain(csi.channel, user, n, rrh)
                    csi.link_gains[user, rbg, rrh] = csi.full_snr[rrh] * total_gain / ((stop - first) * antennas)
                    csi.is_known[user, rrh] = True


@compiled_step
def _total_gain(channel: Amplitudes, user: int, n: int, rrh: int) -> float:
    total = 0.0
    for antenna in range(channel.shape[3]):
        amplitude = channel[user, n, rrh, antenna]
        total += np.float64(amplitude.real) ** 2 + np.float64(amplitude.imag) ** 2
    return total


@compiled
def _choose_rrhs(csi_fields: Fields, most_rrhs: int, serving_rrh: Ints) -> Flags:
    """[user, rrh] Its serving RRH, and then the strongest others over the band.

    If the link from `serving_rrh[user]` is not known, that becomes the strongest RRH, or else -1.
    """
    csi = ScaledCsi(*csi_fields)
    serves = np.zeros(csi.is_known.shape, np.bool_)
    for user in range(len(serves)):
        if serving_rrh[user] == NOBODY or not csi.is_known[user, serving_rrh[user]]:
            serving_rrh[user] = _strongest_rrh_left(csi, user, serves[user])
        if serving_rrh[user] == NOBODY:
            continue
        serves[user, serving_rrh[user]] = True
        for _ in range(most_rrhs - 1):
            rrh = _strongest_rrh_left(csi, user, serves[user])
            if rrh != NOBODY:
                serves[user, rrh] = True
    return serves


@compiled_step
def _strongest_rrh_left(csi: ScaledCsi, user: int, is_taken: Flags) -> int:
    strongest = NOBODY
    highest_gain = 0.0
    for rrh in range(len(is_taken)):
        if csi.is_known[user, rrh] and not is_taken[rrh]:
            gain = 0.0
            for rbg in range(csi.link_gains.shape[1]):
                gain += csi.link_gains[user, rbg, rrh]
            if gain > highest_gain:
                strongest = rrh
                highest_gain = gain
    return strongest


@compiled
def _look_ahead(
    csi_fields: Fields,
    cluster_fields: Fields,
    receiver_fields: Fields,
    wanted_bps: Floats,
    harq_prbs: Flags,
    regularisation_factor: float,
    outlook_fields: Fields,
) -> None:
    """Fill the outlook of the users who have a cluster."""
    csi = ScaledCsi(*csi_fields)
    clusters = Clusters(*cluster_fields)
    receiver = BaselineReceiver(*receiver_fields)
    outlook = Outlook(*outlook_fields)
    users, rbgs, rrhs = csi.link_gains.shape
    antennas = csi.channel.shape[3]

    is_waiting = wanted_bps > 0
    for user in range(users):
        for n in range(harq_prbs.shape[1]):
            if harq_prbs[user, n] and clusters.of_user[user] != NOBODY:
                outlook.is_resent[user, n // csi.rbg_prbs] = True
                is_waiting[user] = True
    waiting_at = np.empty(rrhs, np.int64)
    avoiding_at = np.empty(rrhs, np.int64)
    is_in_other_group = np.empty(rrhs, np.bool_)
    is_outside_cluster = np.empty(rrhs, np.bool_)
    _count_at_rrhs(clusters, is_waiting, NOBODY, waiting_at)

    for user in range(users):
        if clusters.of_user[user] == NOBODY:
            continue
        own_rrhs = rrhs_of(clusters, clusters.of_user[user])
        layer_power = _usual_layer_power(own_rrhs, waiting_at, antennas)
        _count_at_rrhs(clusters, is_waiting, user, avoiding_at)
        for rrh in range(rrhs):
            is_in_other_group[rrh] = waiting_at[rrh] > 0 and clusters.group_of_rrh[rrh] != group_of(clusters, user)
            is_outside_cluster[rrh] = waiting_at[rrh] > 0
        for rrh in own_rrhs:
            is_outside_cluster[rrh] = False
        for rbg in range(rbgs):
            noise = _noise_despite_nulls(csi, waiting_at, avoiding_at, user, rbg)
            outlook.background[user, rbg] = _noise_with(csi, is_in_other_group, user, rbg)
            outlook.regularisation[user, rbg] = regularisation_factor * noise / layer_power

            amplitude = 0.0
            for rrh in own_rrhs:
                amplitude += np.sqrt(antennas * csi.link_gains[user, rbg, rrh])
            sinr = amplitude**2 / (_noise_with(csi, is_outside_cluster, user, rbg) * csi.margins[user])
            first, stop = prbs_of(csi, rbg)
            outlook.rates_bps[user, rbg] = (stop - first) * usable_rate_bps(sinr, csi.margins[user], receiver)


@compiled_step
def _count_at_rrhs(clusters: Clusters, is_waiting: Flags, neighbour: int, counts: Ints) -> None:
    """[rrh] The waiting users whom it serves. Unless `neighbour` is -1, only those who share an RRH with that user."""
    counts[:] = 0
    for user in range(len(is_waiting)):
        if is_waiting[user] and (neighbour == NOBODY or share_an_rrh(clusters, user, neighbour)):
            for rrh in rrhs_of(clusters, clusters.of_user[user]):
                counts[rrh] += 1


@compiled_step
def _usual_layer_power(own_rrhs: Ints, waiting_at: Ints, antennas: int) -> float:
    """If all waiting users are served, but no more than there are antennas. Each loads its RRHs evenly."""
    members = len(own_rrhs)
    mean_waiting = 0.0
    for rrh in own_rrhs:
        mean_waiting += max(waiting_at[rrh], 1) / members
    return 1 / min(mean_waiting / members, antennas)


@compiled_step
def _noise_with(csi: ScaledCsi, sends: Flags, user: int, rbg: int) -> float:
    """The noise, and the interference if each RRH with `sends[rrh]` is at full power."""
    noise = 1.0
    for rrh in range(len(sends)):
        if sends[rrh]:
            noise += csi.link_gains[user, rbg, rrh] + csi.errors[user, rrh]
    return noise


@compiled_step
def _noise_despite_nulls(csi: ScaledCsi, waiting_at: Ints, avoiding_at: Ints, user: int, rbg: int) -> float:
    """The noise, the CSI's error, the beams that do not avoid this user, and what phase errors leak of those that do.

    Only the phases between RRHs matter, so the strongest of the RRHs that avoid it counts as exact.
    """
    noise = 1.0
    avoided = 0.0
    most_avoided = 0.0
    for rrh in range(len(waiting_at)):
        if waiting_at[rrh] > 0:
            gain = csi.link_gains[user, rbg, rrh]
            avoiding_share = avoiding_at[rrh] / waiting_at[rrh]
            noise += csi.errors[user, rrh] + (1 - avoiding_share) * gain
            avoided += avoiding_share * gain
            most_avoided = max(most_avoided, avoiding_share * gain)
    return float(noise + (1 - csi.coherence[middle_of(csi, rbg)]) * (avoided - most_avoided))
