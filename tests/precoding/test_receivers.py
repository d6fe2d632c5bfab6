"""Both receivers against the plain ones, in whole runs with random precoders, sync errors and lost grants."""

from collections import Counter

import numpy as np
import pytest

from emulator import Allocation
from tests.nodes.ue.plain_block_receiver import Block, PlainReceiver
from tests.support import NR, recorded

USERS = 6
RRHS = 3
ANTENNAS = 2
LAYERS = 4
SETTINGS = {
    "users.count": USERS,
    "users.traffic": "full-buffer",
    "cell.rrhs": RRHS,
    "cell.antennas": ANTENNAS,
    "cell.layers": LAYERS,
    "cell.radius_m": 200,
    "sync.phase_error_deg": 20,
    "sync.time_error_s": 50e-9,
    "sync.frequency_error_hz": 40,
    "sync.period_s": 3e-3,
    "fronthaul.loss": [0, 0.3, 0],
    "fronthaul.silence_ttis": 99,
    "receiver.estimation_snr_db": 30,
    "receiver.sic_residue": 2e-3,
}


def random_layers(request):
    """Each user has the same RRHs over the band, and each layer a random beam on them."""
    cell = request.cell
    chance = np.random.default_rng(request.tti)
    shape = (cell.subcarriers, LAYERS)
    allocation = Allocation.empty(*shape, cell.all_antennas)
    allocation.user[:] = chance.permutation(USERS)[:LAYERS]
    allocation.rrh[:] = chance.integers(RRHS, size=LAYERS)
    allocation.power_w[:] = 10 ** chance.uniform(-6, -1, LAYERS) * chance.uniform(0.5, 2, shape)
    allocation.rate_bps[:] = cell.subcarrier_hz * chance.uniform(0.05, 1.5, shape)
    allocation.cancels[:] = chance.integers(LAYERS, size=LAYERS)
    is_used = (chance.random((LAYERS, RRHS)) < 0.5) | (np.arange(RRHS) == allocation.rrh[0, :, None])
    beams = chance.normal(size=(*shape, RRHS * ANTENNAS, 2)) @ [1, 1j] * is_used.repeat(ANTENNAS, axis=1)
    allocation.precoder[:] = beams / np.linalg.norm(beams, axis=2, keepdims=True)
    return allocation


def heard_w(record):
    """[user, subcarrier, layer] From what the BBU sent, less the part of an RRH that sent nothing."""
    cell = record.request.cell
    errors = record.sync_errors
    offsets_hz = (np.arange(cell.subcarriers) - (cell.subcarriers - 1) / 2) * cell.subcarrier_hz
    turns = np.exp(1j * (errors.phase_rad - 2 * np.pi * offsets_hz[:, None] * errors.delay_s))
    is_on = record.on_air.rrh_powers_w(RRHS) > 0
    channel = record.amplitudes * (turns * is_on).repeat(ANTENNAS, axis=1)
    return record.allocation.power_w * np.abs(np.einsum("kna,nla->knl", channel, record.allocation.precoder)) ** 2


def has_lost_a_grant(record):
    return record.on_air.total_power_w < record.allocation.total_power_w


def test_the_shannon_receiver():
    seen = Counter()
    for record in recorded("ideal", 20, SETTINGS | {"cell.subcarriers": 5}, allocator=random_layers)[1]:
        cell = record.request.cell
        on_air = record.on_air
        all_w = heard_w(record)
        seen["grant lost"] += has_lost_a_grant(record)
        for n, own in np.argwhere(on_air.user >= 0):
            left_w = {layer: all_w[on_air.user[n, own], n, layer] for layer in np.flatnonzero(on_air.user[n] >= 0)}

            def sinr_of(layer, left_w=left_w, cell=cell):
                rest_w = sum(watts for other, watts in left_w.items() if other != layer)
                return left_w[layer] / (rest_w + cell.estimation_error * left_w[layer] + cell.noise_w)

            def decodes(layer, n=n, on_air=on_air, cell=cell, sinr_of=sinr_of):
                return on_air.rate_bps[n, layer] <= cell.subcarrier_hz * np.log2(1 + sinr_of(layer))

            for other in sorted(set(left_w) - {own}, key=left_w.get, reverse=True)[: on_air.cancels[n, own]]:
                if left_w[other] < left_w[own] or not decodes(other):
                    break
                left_w[other] *= cell.sic_residue + cell.estimation_error
                seen["cancelled"] += 1
            assert record.reception.sinr[n, own] == pytest.approx(sinr_of(own), rel=1e-9)
            assert record.reception.decoded[n, own] == decodes(own)
            seen["decoded"] += decodes(own)
    assert min(seen["grant lost"], seen["cancelled"], seen["decoded"]) >= 3


class PrecodedPlainReceiver(PlainReceiver):
    def strength_w(self, user, block, prb, gain_of):
        return block.power_w[prb] * gain_of(user, block)[prb]


def blocks_in(record):
    blocks = {}
    tags = record.blocks
    for n, layer in np.argwhere(record.on_air.user >= 0).tolist():
        place = (n, layer)
        user = record.on_air.user[place]
        first_tti = record.tti - int(tags.age_ttis[place])
        new = Block(user, None, tags.mcs[place], tags.process[place], first_tti, int(tags.attempt[place]))
        block = blocks.setdefault((user, tags.first_prb[place]), new)
        block.layer_on[n] = layer
        block.power_w[n] = 1.0  # the gains below include the power
        block.cancels[n] = record.on_air.cancels[place]
    return list(blocks.values())


def test_the_nr_receiver():
    records = recorded("ideal", 24, SETTINGS | NR | {"cell.bandwidth_hz": 5e6}, allocator=random_layers)[1]
    plain = PrecodedPlainReceiver(records[0].request.cell, seed=0)
    seen = Counter()
    for record in records:
        all_w = heard_w(record)

        def gain_of(user, block, all_w=all_w):
            return {prb: all_w[user, prb, layer] for prb, layer in block.layer_on.items()}

        seen["grant lost"] += has_lost_a_grant(record)
        for block, outcome in plain.receive(record.tti, gain_of, blocks_in(record)).items():
            seen["decoded"] += outcome.is_decoded
            seen["sent again"] += block.attempt > 0
            for prb, layer in block.layer_on.items():
                assert record.reception.sinr[prb, layer] == pytest.approx(outcome.sinr[prb], rel=1e-9)
                assert record.reception.cancelled[prb, layer] == outcome.cancelled[prb]
                assert record.reception.decoded[prb, layer] == outcome.is_decoded
                seen["cancelled"] += outcome.cancelled[prb]
    assert min(seen["grant lost"], seen["cancelled"], seen["decoded"], seen["sent again"]) >= 3
