"""Compiled counting of layers and users, some TTIs at a time. `counts` is [tti, user, USER_COUNTS]."""

import math
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled, compiled_phase
from nodes.runtime.counters import TOO_LATE, TOO_MANY_TRIES
from protocols.allocation import NOBODY
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.nr import Tags

SHARING: Final = ("idle", "sole", "sic-one-rrh", "sic-two-rrhs", "reuse", "mutual-sic")
IDLE, SOLE, SIC_ONE_RRH, SIC_TWO_RRHS, REUSE, MUTUAL_SIC = range(len(SHARING))

# What is counted for each user. Those that are means are summed here, and divided later.
USER_COUNTS: Final = (
    "present_ttis",
    "offered_bits",
    "delivered_bits",
    "dropped_bits",
    "queued_bits",
    "packets",
    "delay_ttis",
    "demanded_bits",
    "shed_bits",
    "served_ttis",
    "unserved_ttis",
    "csi_ttis",
    "csi_age_s",
    "margin_db",
    "power_w",
    "layers_sent",
    "layers_failed",
    "sic_attempts",
    "sic_failures",
    "demand_ttis",
    "outage_ttis",
    "blocks",
    "blocks_failed",
    "block_mcs",
    "block_prbs",
)
(
    PRESENT_TTIS,
    OFFERED_BITS,
    DELIVERED_BITS,
    DROPPED_BITS,
    QUEUED_BITS,
    PACKETS,
    DELAY_TTIS,
    DEMANDED_BITS,
    SHED_BITS,
    SERVED_TTIS,
    UNSERVED_TTIS,
    CSI_TTIS,
    CSI_AGE_S,
    MARGIN_DB,
    POWER_W,
    LAYERS_SENT,
    LAYERS_FAILED,
    SIC_ATTEMPTS,
    SIC_FAILURES,
    DEMAND_TTIS,
    OUTAGE_TTIS,
    BLOCKS,
    BLOCKS_FAILED,
    BLOCK_MCS,
    BLOCK_PRBS,
) = range(len(USER_COUNTS))

PACKET_USER, PACKET_DELAY_TTIS = range(2)  # the columns of `TtiRecord.packets_done`

_SHED_ROUNDING = 1e-6


@compiled_phase
def way_of_sharing(user: Ints, rrh: Ints, cancels: NDArray[Any], n: int) -> int:
    """How subcarrier n is shared, as an index into SHARING. Any SIC among more than two users counts as single SIC."""
    layers = user.shape[1]
    occupants = 0
    cancellers = 0
    for layer in range(layers):
        if user[n, layer] != NOBODY:
            occupants += 1
        if cancels[n, layer]:
            cancellers += 1
    if occupants == 0:
        return IDLE
    if occupants == 1:
        return SOLE
    if cancellers == 0:
        return REUSE
    if cancellers == 2 and occupants == 2:
        return MUTUAL_SIC
    for layer in range(layers):
        if not cancels[n, layer]:
            continue
        for other in range(layers):
            if other != layer and rrh[n, other] == rrh[n, layer]:
                return SIC_ONE_RRH
    return SIC_TWO_RRHS


@compiled
def count_layers(
    on_air: tuple[Ints, Ints, Floats, NDArray[Any]],
    reception: tuple[Flags, Flags, Bytes],
    counts: Floats,
    rrh_power_w: Floats,
    rrh_sending_ttis: Floats,
    ways: Ints,
    verdicts: Ints,
) -> tuple[int, int]:
    """Add what was on the air to `counts` and to the totals by RRH, by way of sharing and by verdict.

    Returns the mutual cancellations that were tried, and those that worked.
    """
    user, rrh, power_w, cancels = on_air
    cancelled, decoded, verdict = reception
    ttis, subcarriers, layers = user.shape
    mutual_tried = 0
    mutual_worked = 0
    next_uncounted_tti = np.zeros(len(rrh_power_w))  # an RRH counts once a TTI, however many layers it sends
    for tti in range(ttis):
        user_now = user[tti]
        rrh_now = rrh[tti]
        cancels_now = cancels[tti]
        for n in range(subcarriers):
            way = way_of_sharing(user_now, rrh_now, cancels_now, n)
            ways[way] += 1
            for layer in range(layers):
                place = (tti, n, layer)
                k = user[place]
                if k == NOBODY:
                    continue
                sender = rrh[place]
                rrh_power_w[sender] += power_w[place]
                if power_w[place] > 0 and tti >= next_uncounted_tti[sender]:
                    rrh_sending_ttis[sender] += 1
                    next_uncounted_tti[sender] = tti + 1
                verdicts[verdict[place]] += 1
                counts[tti, k, POWER_W] += power_w[place]
                counts[tti, k, LAYERS_SENT] += 1
                if not decoded[place]:
                    counts[tti, k, LAYERS_FAILED] += 1
                if cancels[place] and way != SOLE:
                    counts[tti, k, SIC_ATTEMPTS] += 1
                    if not cancelled[place]:
                        counts[tti, k, SIC_FAILURES] += 1
                    if way == MUTUAL_SIC:
                        mutual_tried += 1
                        if cancelled[place]:
                            mutual_worked += 1
    return mutual_tried, mutual_worked


@compiled
def count_users(
    outcome: tuple[Flags, Ints, Ints, Floats],
    request: tuple[Ints, Floats, Floats, Floats],
    allocation: tuple[Ints, Floats],
    full_buffer: Flags,
    has_one_chance: Flags,
    tti_s: float,
    counts: Floats,
    dropped_by_cause: Ints,
) -> None:
    """Add what each user asked for, was given and got to `counts`.

    A user is in outage when it loses bits for good. If bits have one chance, that is whenever too few decode.
    """
    present, delivered_bits, dropped_bits, decoded_bps = outcome
    queued_bits, demands_bps, csi_age_s, margin_db = request
    user, rate_bps = allocation
    given_bps = np.zeros(present.shape)
    for tti in range(len(counts)):
        for n in range(user.shape[1]):
            for layer in range(user.shape[2]):
                if user[tti, n, layer] != NOBODY:
                    given_bps[tti, user[tti, n, layer]] += rate_bps[tti, n, layer]
        for k in range(len(full_buffer)):
            demand_bps = demands_bps[tti, k]
            enough_bps = demand_bps * (1 - _SHED_ROUNDING)
            has_target = demand_bps > 0 and not full_buffer[k]
            has_csi = present[tti, k] and math.isfinite(csi_age_s[tti, k])
            if has_one_chance[k]:
                is_in_outage = has_target and decoded_bps[tti, k] < enough_bps
            else:
                lost_bits = dropped_bits[tti, k, TOO_LATE] + dropped_bits[tti, k, TOO_MANY_TRIES]
                is_in_outage = not full_buffer[k] and lost_bits > 0
            for cause in range(len(dropped_by_cause)):
                counts[tti, k, DROPPED_BITS] += dropped_bits[tti, k, cause]
                dropped_by_cause[cause] += dropped_bits[tti, k, cause]
            counts[tti, k, DELIVERED_BITS] = delivered_bits[tti, k]
            counts[tti, k, DEMAND_TTIS] = has_target or is_in_outage
            counts[tti, k, OUTAGE_TTIS] = is_in_outage
            counts[tti, k, SERVED_TTIS] = given_bps[tti, k] > 0
            counts[tti, k, UNSERVED_TTIS] = demand_bps > 0 and given_bps[tti, k] == 0
            if not full_buffer[k]:
                counts[tti, k, QUEUED_BITS] = queued_bits[tti, k]
                counts[tti, k, DEMANDED_BITS] = demand_bps * tti_s
            if present[tti, k]:
                counts[tti, k, PRESENT_TTIS] = 1
                counts[tti, k, MARGIN_DB] = margin_db[tti, k]
            if has_csi:
                counts[tti, k, CSI_TTIS] = 1
                counts[tti, k, CSI_AGE_S] = csi_age_s[tti, k]
            if has_csi and has_target and given_bps[tti, k] < enough_bps:
                counts[tti, k, SHED_BITS] = (demand_bps - given_bps[tti, k]) * tti_s


@compiled_phase
def count_blocks(
    user: Ints,
    blocks: tuple[Tags, Tags, Tags],
    decoded: Flags,
    counts: Floats,
    sent_by_attempt: Ints,
    failed_by_attempt: Ints,
) -> None:
    """Add first attempts to `counts`, and all blocks to the totals by attempt. A block counts at its first PRB."""
    first_prb, mcs, attempt = blocks
    ttis, prbs, layers = user.shape
    for tti in range(ttis):
        for prb in range(prbs):
            for layer in range(layers):
                place = (tti, prb, layer)
                k = user[place]
                if k == NOBODY:
                    continue
                is_first_attempt = attempt[place] == 0
                if is_first_attempt:
                    counts[tti, k, BLOCK_PRBS] += 1
                if prb != first_prb[place]:
                    continue
                sent_by_attempt[attempt[place]] += 1
                if not decoded[place]:
                    failed_by_attempt[attempt[place]] += 1
                if is_first_attempt:
                    counts[tti, k, BLOCKS] += 1
                    counts[tti, k, BLOCK_MCS] += mcs[place]
                    if not decoded[place]:
                        counts[tti, k, BLOCKS_FAILED] += 1


@compiled_phase
def count_packets(packets_done: Ints, full_buffer: Flags, by_user: Floats, by_delay: Ints) -> None:
    """Add the finished packets to `by_user[user, USER_COUNTS]` and the totals."""
    for packet in range(len(packets_done)):
        k = packets_done[packet, PACKET_USER]
        delay_ttis = packets_done[packet, PACKET_DELAY_TTIS]
        if not full_buffer[k]:  # whose packets are only what fitted
            by_user[k, PACKETS] += 1
            by_user[k, DELAY_TTIS] += delay_ttis
            by_delay[min(delay_ttis, len(by_delay) - 1)] += 1
