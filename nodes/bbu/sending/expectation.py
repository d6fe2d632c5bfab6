"""What the BBU would count on, if a scheduler gave a certain answer."""

from dataclasses import dataclass

import numpy as np

from nodes.bbu.queues import Held
from nodes.bbu.sending.expected_cancelling import drop_failing_cancellations
from nodes.bbu.sending.expected_layers import expected_sinr
from nodes.bbu.sending.new_blocks import tag_new_blocks
from nodes.bbu.sending.reservation import Reservation
from nodes.bbu.sending.retransmissions import Retransmission
from nodes.fronthaul.grants import Transmission
from nodes.fronthaul.shares import Shares
from nodes.nr.belief import LinkBelief, belief_of, mcs_table_of
from nodes.nr.blocks import count_blocks, cut_into_blocks
from nodes.nr.mcs_choice import fill_sinr_per_w
from nodes.runtime.compiled import compiled
from nodes.runtime.places import place_of, size_of
from nodes.runtime.precoded_allocation import has_precoders
from nodes.runtime.sparse_precoders import sparse_of
from protocols.allocation import Allocation, Arrays, Layers, arrays_of, sum_by
from protocols.arrays import Fields, Flags, Floats
from protocols.nr import no_tags
from protocols.request import Cell, Request

_SLACK = 1 + 1e-6  # of the SINR: allocators send exactly at capacity, so rounding must not decide


@dataclass(slots=True, eq=False)
class Expectation:
    """What `expect` returns.

    Attributes:
        sinr: [subcarrier, layer] Linear, after cancellation. 0 on a layer that is empty, or that would not be sent.
        rate_bps: [subcarrier, layer] What the layer can carry. Shannon link: the highest rate that would decode. NR
            link: its share of its transport block.
        bits: [user] Shannon link: the bits of its layers that are sent no faster than that. NR link: the sizes of its
            new transport blocks.
    """

    sinr: Floats
    rate_bps: Floats
    bits: Floats


def expectation_of(request: Request, allocation: Allocation) -> Expectation:
    """For a validated allocation, which it changes."""
    return _of_blocks(request, allocation) if request.cell.nr else _of_layers(request, allocation)


def _of_layers(request: Request, allocation: Allocation) -> Expectation:
    cell = request.cell

    def capacity_bps(sinr: Floats) -> Floats:
        efficiency_bps_hz = np.log1p(sinr / 10 ** (cell.snr_gap_db / 10)) / np.log(2)
        return np.asarray(cell.subcarrier_hz * np.minimum(efficiency_bps_hz, cell.max_efficiency_bps_hz))

    allocation = _within_caps(Transmission(allocation, None), cell)
    drop_failing_cancellations(request, allocation, _SLACK)
    sinr = expected_sinr(request, allocation)
    decoded_bps = np.where(allocation.rate_bps <= capacity_bps(sinr * _SLACK) * (1 + 1e-12), allocation.rate_bps, 0.0)
    return Expectation(sinr, capacity_bps(sinr), sum_by(allocation.user, decoded_bps, cell.users) * cell.tti_s)


def _of_blocks(request: Request, answer: Allocation) -> Expectation:
    """The steps of `BlockSender.prepare`."""
    cell = request.cell
    shape = answer.user.shape
    tags = no_tags(*shape)
    free_processes = np.ones(cell.users, np.int64) if request.harq_free is None else request.harq_free
    reservation = _reservation_of(request, is_precoded=has_precoders(answer))
    allocation, is_new = reservation.put_into(answer, tags, request.tti, free_processes)
    arrays = arrays_of(allocation)
    belief = tuple(belief_of(request, allocation))
    table = tuple(mcs_table_of(cell))
    named_mcs = np.full(shape, -1) if answer.mcs is None else answer.mcs
    open_blocks = np.zeros((cell.users, 1), np.int64)
    block_bps = np.zeros(shape)
    tag_new_blocks(arrays, is_new, belief, table, named_mcs, cell.tti_s, open_blocks, tags, block_bps, np.ones(shape))
    sinr = np.zeros(shape)
    on_air = _within_caps(Transmission(allocation, tags), cell)
    _fill_block_sinr(arrays_of(on_air), is_new, tuple(belief_of(request, on_air)), sinr)
    bits = np.rint(sum_by(allocation.user, block_bps, cell.users) * cell.tti_s)
    return Expectation(sinr, np.where(is_new, allocation.rate_bps, 0.0), bits)


def _within_caps(sent: Transmission, cell: Cell) -> Allocation:
    """As the RRHs would send it: each scales down what exceeds its cap."""
    if (sent.allocation.rrh_powers_w(cell.rrhs) <= cell.max_power_w).all():
        return sent.allocation
    shares = Shares(cell)
    split = shares.split(sent)
    on_air, _ = shares.join(list(map(bytes, split.shares)), split.is_precoded)
    return on_air.allocation


def _reservation_of(request: Request, is_precoded: bool) -> Reservation:
    """The retransmissions that a request tells of, one PRB at a time.

    It does not say which of a PRB's RRHs sends to which of its users, and that makes no difference to new blocks.
    Nor does it give their beams. Those that the answer does not renew are taken to leave from the first antennas.
    """
    cell = request.cell
    reservation = Reservation(cell)
    if request.harq_prbs is None or request.harq_power_w is None:
        return reservation
    for n in np.flatnonzero(request.harq_prbs.any(axis=0)).tolist():
        users = np.flatnonzero(request.harq_prbs[:, n]).tolist()
        rrh_powers_w = request.harq_power_w[n]
        rrhs = np.flatnonzero(rrh_powers_w).tolist()
        is_closed = not request.gains[:, n].any()
        if is_precoded and rrhs and not is_closed:
            precoder = np.zeros((1, cell.all_antennas), np.complex128)
            precoder[0, :: cell.antennas] = np.sqrt(rrh_powers_w / rrh_powers_w.sum())
            precoders = sparse_of(precoder, np.array(rrhs[:1]), cell.antennas)
            for user in users:
                block = _block_on(n, user, rrhs[0], rrh_powers_w.sum() / len(users), request.tti)
                reservation.take(block._replace(precoders=precoders))
        else:
            for user, rrh in zip(users, rrhs, strict=False):
                block = _block_on(n, user, rrh, rrh_powers_w.item(rrh), request.tti)
                reservation.take(block._replace(blocks_all_rrhs=is_closed))
    return reservation


def _block_on(prb: int, user: int, rrh: int, power_w: float, tti: int) -> Retransmission:
    return Retransmission(
        held=Held(user, 0, 0, tti),
        user=user,
        rrh=rrh,
        prbs=np.array([prb]),
        powers_w=np.array([power_w]),
        total_w=power_w,
        rate_bps=0.0,
        mcs=0,
        attempt=1,
        process=0,
        first_tti=tti,
        blocks_all_rrhs=False,
        precoders=None,
    )


@compiled
def _fill_block_sinr(arrays: Arrays, is_new: Flags, belief_fields: Fields, sinr: Floats) -> None:
    """Of each new layer, at its own user."""
    layers = Layers(*arrays)
    belief = LinkBelief(*belief_fields)
    cut = cut_into_blocks(layers, is_new, belief)
    sinr_per_w = np.empty(len(sinr))
    for block in range(count_blocks(cut)):
        user = layers.user[place_of(cut.places, block, 0)]
        fill_sinr_per_w(layers, cut, belief, block, user, sinr_per_w)
        for index in range(size_of(cut.places, block)):
            place = place_of(cut.places, block, index)
            sinr[place] = sinr_per_w[index] * layers.power_w[place]
