"""`coherent` in whole runs, with noisy and late CSI."""

import numpy as np
import pytest

from emulator import run
from nodes.allocators import ALLOCATORS, precodes
from nodes.runtime.timeline import PRECODING_ALLOCATORS
from protocols.precoders import rrh_shares
from tests.support import recorded, slow


def walk(allocator="coherent", **changes):
    settings = {key.replace("__", "."): value for key, value in changes.items()}
    return run("walk", allocator=allocator, ttis=150, settings={"run.warmup_ttis": 100, **settings}).summary


@pytest.mark.slow
def test_it_needs_less_power_than_joint_with_four_layers():
    coherent, joint = walk(), walk("joint", cell__layers=4)
    assert coherent["delivered_share"] == pytest.approx(joint["delivered_share"], abs=2e-3)
    assert coherent["mean_power_w"] < 0.9 * joint["mean_power_w"]


@pytest.mark.parametrize("phase_error_deg", [slow(20), 60])
def test_under_a_phase_error_it_falls_back_on_one_rrh(phase_error_deg):
    joint, apart = (walk(sync__phase_error_deg=phase_error_deg, allocator__cluster_rrhs=rrhs) for rrhs in (4, 1))
    assert joint["delivered_share"] > 0.99
    assert joint["mean_power_w"] < 1.05 * apart["mean_power_w"]


def test_on_nr_retransmissions_share_their_prbs_and_mostly_decode():
    settings = {"csi.report": "amplitudes", "run.warmup_ttis": 50, "cell.antennas": 2}
    result, records = recorded("nr", 100, settings, allocator="coherent")
    assert result.summary["delivered_share"] > 0.98
    is_resent = np.array([(record.blocks.attempt > 0) & (record.on_air.user >= 0) for record in records])
    is_new = np.array([record.on_air.user >= 0 for record in records]) & ~is_resent
    assert (is_resent.any(axis=2) & is_new.any(axis=2)).sum() > 0.9 * is_resent.any(axis=2).sum() > 0
    assert np.array([record.reception.decoded for record in records])[is_resent].mean() > 0.8


def test_on_nr_a_cap_holds_and_cqi_means_one_rrh_per_layer():
    _, records = recorded("nr", 30, {"cell.max_power_w": 2e-4, "run.warmup_ttis": 10}, allocator="coherent")
    powers_w = np.array([record.on_air.rrh_powers_w(4) for record in records])
    assert 1e-4 < powers_w.max() <= 2e-4 * (1 + 1e-9)
    for record in records:
        assert np.count_nonzero(rrh_shares(record.allocation.precoder, 4), axis=2).max() == 1


def test_the_default_lead_leaves_time_for_precoders_with_one_antenna_too():
    assert set(PRECODING_ALLOCATORS) == set(filter(precodes, ALLOCATORS))
    summary = run("outage", allocator="coherent", ttis=100).summary
    assert summary["fronthaul"]["allocations_late"] == 0
    assert summary["delivered_share"] > 0.9
