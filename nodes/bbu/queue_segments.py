"""The compiled steps of the BBU's queues.

A segment is some bits of one packet that have shared their fate so far. Segments and packets are rows of one
pool, and queues are lists linked through it, so no step costs more than the segments that it moves.
"""

from typing import Any, Final, NamedTuple

import numpy as np

from nodes.fronthaul.feedback import has_decoded, user_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from nodes.runtime.counters import TOO_LATE, TOO_MANY_TRIES, USER_LEFT
from protocols.allocation import NOBODY
from protocols.arrays import Bytes, Fields, Flags, Floats, Ints, Records

ROW = np.dtype(
    [
        ("next", "i8"),
        ("bits", "i8"),  # of a packet: those not yet delivered
        ("size_bits", "i8"),  # of a packet: all its bits
        ("arrival_tti", "i8"),
        ("packet", "i8"),
        ("segments", "i4"),  # of a packet: how many there are
        ("tries", "i4"),
        ("subcarrier", "i4"),
        ("was_delivered", "i2"),  # the truth, for the books alone
        ("was_lost", "i2"),  # of a packet: some of it was dropped
    ]
)
QUEUE = np.dtype(
    [(name, "i8") for name in ("head", "tail", "waiting_bits", "acked_bits", "failed_bits", "packets_lost")]
)
END: Final = 0  # of a list. Row 0 itself heads the free rows, and its `bits` counts them.

DONE_USER, DONE_TTIS, DONE_BITS = range(3)  # the columns of the packets that are done

ROUNDING_BITS = 1e-3
_MOST_BITS = 2.0**53
_MOST_LOOKED_AT = 256


class QueueCounts(NamedTuple):
    """[user] The bits that wait now, the age of the oldest, and what has happened since these were last taken."""

    waiting_bits: Ints
    head_of_line_ttis: Ints
    acked_bits: Ints
    failed_bits: Ints
    packets_lost: Ints


@compiled_phase
def admit(pool: Records, queues: Records, tti: int, packets: Ints) -> None:
    """Append new packets. `packets` has their count for each user, and then all their sizes in bits."""
    taken = len(queues)
    for user in range(len(queues)):
        queue = queues[user]
        for _ in range(packets[user]):
            packet = _take(pool)
            segment = _take(pool)
            new = pool[segment]
            new["bits"] = packets[taken]
            new["arrival_tti"] = tti
            new["packet"] = packet
            new["tries"] = 0
            new["was_delivered"] = False
            pool[packet]["bits"] = packets[taken]
            pool[packet]["size_bits"] = packets[taken]
            pool[packet]["segments"] = 1
            pool[packet]["was_lost"] = False
            _insert(pool, queue, segment, queue["tail"])
            taken += 1


@compiled_phase
def renew(
    pool: Records,
    queues: Records,
    tti: int,
    max_wait_ttis: Ints,
    packets: Ints,
    present: Flags,
    dropped_bits: Ints,
    count_fields: Fields,
) -> None:
    """Drop what has waited too long or waits for users who have left, `admit`, and take the counts."""
    counts = QueueCounts(*count_fields)
    for user in range(len(queues)):
        queue = queues[user]
        oldest_tti = tti - max_wait_ttis[user]
        while queue["head"] != END and (not present[user] or pool[queue["head"]]["arrival_tti"] < oldest_tti):
            cause = TOO_LATE if present[user] else USER_LEFT
            _drop(pool, queue, _pop(pool, queue), dropped_bits, user, cause)
    admit(pool, queues, tti, packets)
    for user in range(len(queues)):
        queue = queues[user]
        counts.waiting_bits[user] = queue["waiting_bits"]
        counts.head_of_line_ttis[user] = 0 if queue["head"] == END else tti - pool[queue["head"]]["arrival_tti"]
        counts.acked_bits[user] = queue["acked_bits"]
        counts.failed_bits[user] = queue["failed_bits"]
        counts.packets_lost[user] = queue["packets_lost"]
        queue["acked_bits"] = 0
        queue["failed_bits"] = 0
        queue["packets_lost"] = 0


@compiled_step
def deadline_bits(pool: Records, queue: Any, due_tti: int) -> float:
    """The least steady bits a TTI that send each waiting bit in time. Those that arrived in `due_tti` are due now."""
    segment = queue["head"]
    ahead_bits = 0
    looked_at = 0
    needed_bits = 0.0
    while segment != END and looked_at < _MOST_LOOKED_AT:
        looked_at += 1
        is_last = looked_at == _MOST_LOOKED_AT  # it stands for all behind it, which have no less time
        ahead_bits = queue["waiting_bits"] if is_last else ahead_bits + pool[segment]["bits"]
        needed_bits = max(needed_bits, ahead_bits / max(pool[segment]["arrival_tti"] - due_tti + 1, 1))
        segment = pool[segment]["next"]
    return needed_bits


@compiled_phase
def fill_layers(
    pool: Records, queues: Records, user_on: Ints, rate_bps: Floats, tti_s: float, granted_bits: Floats, sent: Ints
) -> None:
    """Fill each layer from the head of its user's queue. `sent[user]` heads the segments that are now in flight.

    A layer holds whole bits. `granted_bits[user]` adds up the user's layers, so that no fraction is lost between them.
    """
    for user in range(len(granted_bits)):
        granted_bits[user] = 0
    subcarriers, depth = user_on.shape
    for n in range(subcarriers):
        for layer in range(depth):
            user = user_on[n, layer]
            if user == NOBODY:
                continue
            bits_before = _whole_bits(granted_bits[user])
            granted_bits[user] += rate_bps[n, layer] * tti_s
            room_bits = _whole_bits(granted_bits[user]) - bits_before
            while room_bits > 0 and queues[user]["head"] != END:
                segment = _pop_at_most(pool, queues[user], room_bits)
                room_bits -= pool[segment]["bits"]
                pool[segment]["subcarrier"] = n
                pool[segment]["next"] = sent[user]
                sent[user] = segment


@compiled_phase
def settle(
    pool: Records, queues: Records, sent: Ints, feedback: Bytes, max_retransmissions: int, dropped_bits: Ints
) -> None:
    """Let go of what each row of feedback confirms, and queue the rest of that user's `sent` segments again."""
    for report in range(len(feedback)):
        user = user_of(feedback, report)
        queue = queues[user]
        while sent[user] != END:
            segment = sent[user]
            row = pool[segment]
            sent[user] = row["next"]
            if has_decoded(feedback, report, row["subcarrier"]):
                queue["acked_bits"] += row["bits"]
                _discard(pool, segment)
                continue
            queue["failed_bits"] += row["bits"]
            row["tries"] += 1
            if row["tries"] > max_retransmissions:
                _drop(pool, queue, segment, dropped_bits, user, TOO_MANY_TRIES)
            else:
                _insert(pool, queue, segment, _last_older(pool, queue, row["arrival_tti"]))


@compiled_phase
def detach(pool: Records, sent: Ints, user: int, subcarrier: int) -> tuple[int, int, int]:
    """Take what was sent on a subcarrier out of a user's list.

    Returns it as a list, its bits, and its oldest arrival.
    """
    taken = END
    kept = END
    bits = 0
    oldest_tti = 2**62
    while sent[user] != END:
        segment = sent[user]
        row = pool[segment]
        sent[user] = row["next"]
        if row["subcarrier"] == subcarrier:
            row["next"] = taken
            taken = segment
            bits += row["bits"]
            oldest_tti = min(oldest_tti, row["arrival_tti"])
        else:
            row["next"] = kept
            kept = segment
    attach(pool, sent, user, kept)
    return taken, bits, oldest_tti


@compiled_phase
def attach(pool: Records, sent: Ints, user: int, head: int) -> None:
    """Add a list of segments to a user's that are in flight."""
    while head != END:
        following = pool[head]["next"]
        pool[head]["next"] = sent[user]
        sent[user] = head
        head = following


@compiled_phase
def book_deliveries(pool: Records, sent: Ints, truth: Bytes, tti: int, delivered_bits: Ints, done: Ints) -> int:
    """Note what truly decoded. Writes a row to `done` for each packet that is now whole, and counts them."""
    packets_done = 0
    for user in range(len(sent)):
        segment = sent[user]
        while segment != END:
            row = pool[segment]
            if has_decoded(truth, user, row["subcarrier"]) and not row["was_delivered"]:
                row["was_delivered"] = True
                delivered_bits[user] += row["bits"]
                pool[row["packet"]]["bits"] -= row["bits"]
                if pool[row["packet"]]["bits"] == 0:
                    done[packets_done, DONE_USER] = user
                    done[packets_done, DONE_TTIS] = tti - row["arrival_tti"] + 1
                    done[packets_done, DONE_BITS] = pool[row["packet"]]["size_bits"]
                    packets_done += 1
            segment = row["next"]
    return packets_done


@compiled_step
def _whole_bits(bits: float) -> int:
    """A rate that is met to the last digit must not lose a bit to rounding."""
    return int(min(bits * (1 + 1e-9) + ROUNDING_BITS, _MOST_BITS))


@compiled_step
def _last_older(pool: Records, queue: Any, arrival_tti: int) -> int:
    last = END
    ahead = queue["head"]
    while ahead != END and pool[ahead]["arrival_tti"] < arrival_tti:
        last = ahead
        ahead = pool[ahead]["next"]
    return last


@compiled_step
def _insert(pool: Records, queue: Any, segment: int, after: int) -> None:
    if after == END:
        pool[segment]["next"] = queue["head"]
        queue["head"] = segment
    else:
        pool[segment]["next"] = pool[after]["next"]
        pool[after]["next"] = segment
    if pool[segment]["next"] == END:
        queue["tail"] = segment
    queue["waiting_bits"] += pool[segment]["bits"]


@compiled_step
def _pop(pool: Records, queue: Any) -> int:
    segment: int = queue["head"]
    queue["head"] = pool[segment]["next"]
    if queue["head"] == END:
        queue["tail"] = END
    queue["waiting_bits"] -= pool[segment]["bits"]
    return segment


@compiled_step
def _pop_at_most(pool: Records, queue: Any, bits: int) -> int:
    head = pool[queue["head"]]
    if head["bits"] <= bits:
        return _pop(pool, queue)
    part = _take(pool)
    pool[part] = head
    pool[part]["bits"] = bits
    pool[head["packet"]]["segments"] += 1
    head["bits"] -= bits
    queue["waiting_bits"] -= bits
    return part


@compiled_step
def _drop(pool: Records, queue: Any, segment: int, dropped_bits: Ints, user: int, cause: int) -> None:
    if not pool[segment]["was_delivered"]:
        dropped_bits[user, cause] += pool[segment]["bits"]
        packet = pool[pool[segment]["packet"]]
        queue["packets_lost"] += not packet["was_lost"]
        packet["was_lost"] = True
    _discard(pool, segment)


@compiled_step
def _discard(pool: Records, segment: int) -> None:
    packet = pool[segment]["packet"]
    _release(pool, segment)
    pool[packet]["segments"] -= 1
    if pool[packet]["segments"] == 0:
        _release(pool, packet)


@compiled_step
def _take(pool: Records) -> int:
    row: int = pool[END]["next"]
    pool[END]["next"] = pool[row]["next"]
    pool[END]["bits"] -= 1
    return row


@compiled_step
def _release(pool: Records, row: int) -> None:
    pool[row]["next"] = pool[END]["next"]
    pool[END]["next"] = row
    pool[END]["bits"] += 1
