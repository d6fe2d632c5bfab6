"""Blocks, their MCS and their least powers, and the block receiver, against plain versions."""

import numpy as np
import pytest
from scipy.optimize import minimize

from emulator import Allocation, block_error_rate, load_scenario
from emulator.world.world import cell_of
from nodes.nr.belief import belief_of, mcs_table_of
from nodes.nr.least_powers import set_least_powers
from protocols.allocation import arrays_of
from protocols.request import Request
from tests.support import NR, recorded

EXACT = NR | {
    "users.rate_bps": 2e6,
    "receiver.estimation_snr_db": 28,
    "receiver.sic_residue": 1e-3,
    "cell.max_power_w": 20,
}


def blocks_of(record):
    """Each new block's layers, as {(user, first PRB): (PRBs, layers)}."""
    user = record.on_air.user
    blocks = record.blocks
    keys = set(zip(user[blocks.attempt == 0].tolist(), blocks.first_prb[blocks.attempt == 0].tolist(), strict=True))
    return {key: np.nonzero((user == key[0]) & (blocks.first_prb == key[1])) for key in keys}


def plain_sinr_db(record, listener, place, cancels):
    """Of a block at a user, with at most two layers."""
    n, layer = place
    wanted_w, other_w = (
        record.on_air.power_w[n, each] * record.gains[listener, n, record.on_air.rrh[n, each]]
        for each in (layer, 1 - layer)
    )
    error = 10**-2.8
    return 10 * np.log10(
        1e-30
        + wanted_w / (other_w * np.where(cancels, 1e-3 + error, 1) + error * wanted_w + record.request.cell.noise_w)
    )


def bler_of(record, place, sinr_db):
    bits = round(record.on_air.rate_bps[place].sum() * 1e-3)
    return block_error_rate(sinr_db, table=1, mcs=int(record.blocks.mcs[place][0]), bits=bits)


@pytest.mark.parametrize("allocator", ["srrh-lpo", "mut-sing-sic", "joint"])
def test_with_exact_csi_every_block_just_meets_its_target_at_every_listener(allocator):
    result, records = recorded("ideal", 60, EXACT | {"mobility.model": "drop", "users.count": 8}, allocator=allocator)
    expected = []
    failed = []
    worst = []
    for record in records:
        on_air = record.on_air
        for (user, _), (n, layer) in blocks_of(record).items():
            cancellers = set(np.where(on_air.cancels[n, 1 - layer], on_air.user[n, 1 - layer], -1).tolist())
            assert len(cancellers) == len(set(on_air.rrh[n, layer])) == 1
            sinr_db = plain_sinr_db(record, user, (n, layer), record.reception.cancelled[n, layer])
            np.testing.assert_allclose(10 * np.log10(1e-30 + record.reception.sinr[n, layer]), sinr_db, atol=1e-9)
            expected.append(bler_of(record, (n, layer), sinr_db))
            failed.append(not record.reception.decoded[n, layer][0])
            planned = [plain_sinr_db(record, user, (n, layer), on_air.cancels[n, layer])]
            planned += [plain_sinr_db(record, other, (n, layer), False) for other in cancellers - {-1}]
            worst.append(max(bler_of(record, (n, layer), each) for each in planned))
    assert result.summary["sic_attempts"] > 0
    assert np.percentile(worst, [10, 98]) == pytest.approx([0.09, 0.09], abs=0.011)
    assert np.mean(failed) == pytest.approx(np.mean(expected), abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_blocks_powers_are_those_of_a_general_solver(seed):
    cell = cell_of(load_scenario("ideal", NR | {"users.count": 1, "cell.rrhs": 1, "cell.subcarriers": 52}))
    snr_per_w = np.random.default_rng(seed).uniform(0.3, 3, 8)
    gains = np.zeros((1, 52, 1))
    allocation = Allocation.empty(52)
    gains[0, :8, 0] = snr_per_w * cell.noise_w
    allocation.user[:8, 0] = 0
    allocation.rrh[:8, 0] = 0
    allocation.rate_bps[:8, 0] = 3e5
    allocation.power_w[:8, 0] = 5  # about what it needs, so that no limit acts
    belief = belief_of(Request.snapshot(cell, gains, np.ones(1)), allocation)
    table = mcs_table_of(cell)
    no_caps_w = np.full(1, np.inf)
    set_least_powers(arrays_of(allocation), allocation.user == 0, tuple(belief), tuple(table), no_caps_w, np.inf, 1e-3)
    mcs = int(np.argmax(table.bits[:, 8] >= 2400))
    needed = table.needed_sinr[mcs, 8]
    beta = table.beta[mcs]
    meets = {"type": "ineq", "fun": lambda p: -beta * np.log(np.mean(np.exp(-p * snr_per_w / beta))) - needed}
    best = minimize(np.sum, needed / snr_per_w, constraints=meets, bounds=[(0, None)] * 8)
    assert allocation.total_power_w == pytest.approx(best.fun, rel=0.01)
    assert meets["fun"](allocation.power_w[:8, 0]) >= 0
