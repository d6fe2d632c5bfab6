"""The NR receiver against a plain one, on random blocks with up to eight layers."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from emulator import Allocation, Verdict, load_scenario
from emulator.world.world import cell_of
from nodes.fronthaul.grants import PlainGrantCodec, Transmission
from nodes.runtime.beams import beams_of
from nodes.ue.decoders import decoder_for
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, no_tags
from tests.nodes.ue.plain_block_receiver import Block, PlainReceiver
from tests.support import NR

USERS = 10
PRBS = 9
RRHS = 3
TTIS = 14
SEED = 7
BIT_RATE_BPS = 1000.0


def small_cell(layers, combining):
    sizes = {"users.count": USERS, "cell.subcarriers": PRBS, "cell.rrhs": RRHS, "cell.layers": layers}
    flaws = {"receiver.estimation_snr_db": 30, "receiver.sic_residue": 2e-3, "nr.implementation_loss_db": 0.5}
    return cell_of(load_scenario("ideal", NR | sizes | flaws | {"nr.combining": combining}))


def place(block, blocks, layers, chance):
    """Put the block on a free layer of each of its PRBs, if there is room."""
    free = {}
    for prb in block.prbs:
        there = [other for other in blocks if prb in other.power_w]
        if len(there) == layers or any(other.user == block.user for other in there):
            return False
        free[prb] = chance.choice(sorted(set(range(layers)) - {other.layer_on[prb] for other in there}))
    block.layer_on = free
    blocks.append(block)
    return True


def random_block(tti, cell, chance):
    prbs = chance.choice(PRBS, chance.integers(1, 5), replace=False).tolist()
    power_w = cell.noise_w * 10 ** chance.uniform(0, 4)
    return Block(
        user=chance.integers(USERS),
        rrh=chance.integers(RRHS),
        mcs=chance.choice([0, 1, 3, 10, 20]),
        process=tti,
        first_tti=tti,
        power_w={prb: power_w * chance.uniform(0.5, 2) for prb in prbs},
        cancels={prb: chance.integers(cell.layers) for prb in prbs},
    )


def as_arrays(tti, blocks, layers):
    allocation = Allocation.empty(PRBS, layers)
    tags = no_tags(PRBS, layers)
    for block in blocks:
        for prb, layer in block.layer_on.items():
            allocation.user[prb, layer] = block.user
            allocation.rrh[prb, layer] = block.rrh
            allocation.power_w[prb, layer] = block.power_w[prb]
            allocation.rate_bps[prb, layer] = BIT_RATE_BPS
            allocation.cancels[prb, layer] = block.cancels[prb]
            tags[FIRST_PRB, prb, layer] = block.prbs[0]
            tags[MCS, prb, layer] = block.mcs
            tags[ATTEMPT, prb, layer] = block.attempt
            tags[PROCESS, prb, layer] = block.process
            tags[AGE, prb, layer] = tti - block.first_tti
    return Transmission(allocation, tags)


def assert_agrees(block, outcome, reception, kept_sinr):
    for prb, layer in block.layer_on.items():
        assert reception.sinr[prb, layer] == pytest.approx(outcome.sinr[prb], rel=1e-9)
        assert kept_sinr[prb, layer] == pytest.approx(outcome.kept_sinr[prb], rel=1e-9)
        assert reception.cancelled[prb, layer] == outcome.cancelled[prb]
        assert reception.decoded[prb, layer] == outcome.is_decoded
        assert (reception.verdict[prb, layer] == Verdict.DECODED) == outcome.is_decoded


@pytest.mark.parametrize("combining", ["chase", "incremental"])
@pytest.mark.parametrize("layers", [2, 3, 8])
def test_it_agrees_with_the_plain_receiver(layers, combining):
    cell = small_cell(layers, combining)
    chance = np.random.default_rng(layers)
    seen = Counter()
    for _ in range(3):
        run_both(cell, chance, seen)
    for case in ("cancelled", "not cancelled", "decoded at once", "decoded on a retry", "failed", "grant lost"):
        assert seen[case] >= 5, case


def run_both(cell, chance, seen):
    plain = PlainReceiver(cell, SEED)
    decoder = decoder_for(cell, SEED, range(USERS))
    shares = PlainGrantCodec(cell)
    due = []
    for tti in range(TTIS):
        gains = 10 ** chance.uniform(-2, 0, (USERS, 1, RRHS)) * chance.exponential(size=(USERS, PRBS, RRHS))
        sent = []
        due = [block for block in due[:4] if not place(block, sent, cell.layers, chance)]
        for _ in range(3 * cell.layers):
            place(random_block(tti, cell, chance), sent, cell.layers, chance)

        lost_rrh = chance.integers(3 * RRHS)
        grants = shares.split(as_arrays(tti, sent, cell.layers))
        on_air, _ = shares.join([b"" if rrh == lost_rrh else share for rrh, share in enumerate(grants)])
        reception, blocks = decoder.decode(tti, beams_of(gains, on_air.allocation), on_air)

        heard = [block for block in sent if block.rrh != lost_rrh]
        outcomes = plain.receive(tti, lambda user, block, gains=gains: gains[user, :, block.rrh], heard)
        rates_bps = np.zeros(USERS)
        for block in sent:
            outcome = outcomes.get(block)
            if outcome:
                assert_agrees(block, outcome, reception, blocks.kept_sinr)
                rates_bps[block.user] += BIT_RATE_BPS * len(block.prbs) * outcome.is_decoded
            seen.update(cases_of(block, outcome))
            if not (outcome and outcome.is_decoded) and block.attempt < 3:
                due.append(replace(block, attempt=block.attempt + 1, cancels=dict.fromkeys(block.prbs, 0)))
        np.testing.assert_allclose(reception.user_rates_bps, rates_bps)


def cases_of(block, outcome):
    if outcome is None:
        return ["grant lost"]
    cases = ["cancelled" if outcome.cancelled[prb] else "not cancelled" for prb in block.prbs if block.cancels[prb]]
    if not outcome.is_decoded:
        return [*cases, "failed"]
    return [*cases, "decoded on a retry" if block.attempt else "decoded at once"]
