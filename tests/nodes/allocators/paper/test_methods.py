"""The paper's methods against a plain version and the reference figures, and their settings."""

import csv
import subprocess
import sys

import numpy as np
import pytest

from nodes.allocators import make_allocator
from scenarios.errors import InputError
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import PAPERS, allocate, order_margins, random_gains, request_for
from tests.nodes.allocators.paper.plain import plain_allocation
from tests.support import ROOT

GREEDY = [name for name in PAPERS if name != "srrh-opa"]


def powers_w(name, channels):
    allocator = make_allocator(AllocatorSettings(name=name))
    return np.array([allocator(request_for(gains, 12e6)).total_power_w for gains in channels.astype(float)])


@pytest.mark.parametrize(
    "rates_bps_by_seed", [{0: 2e6, 4: 2e7}, pytest.param({1: 6e6, 2: 1e7, 3: 1.5e7, 5: 2e7}, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", GREEDY)
def test_the_plain_version_makes_the_same_choices(name, rates_bps_by_seed):
    for seed, rate_bps in rates_bps_by_seed.items():
        rng = np.random.default_rng(seed)
        request = request_for(random_gains(seed), rate_bps * rng.uniform(0.5, 1.5, 6))
        settings = {"alpha": rng.uniform(0.2, 0.8), "mu": rng.uniform(0, 0.1), "rho_w": 1e-6}
        layers, power_w = plain_allocation(name, request, **settings)
        allocation = allocate(name, request, **settings).allocation
        for n, (users, rrhs) in enumerate(zip(allocation.user, allocation.rrh, strict=True)):
            assert [(k, r) for k, r in zip(users, rrhs, strict=True) if k >= 0] == layers.get(n, [])
        assert allocation.total_power_w == pytest.approx(power_w, rel=1e-5)


@pytest.mark.parametrize("name", [name for name in GREEDY if not name.endswith("-cas")])
def test_the_reference_drops(name, data):
    with (data / "channels" / "drops_expected.csv").open() as file:
        expected_w = [float(row[name]) for row in csv.DictReader(file)]
    drops = np.load(data / "channels" / "drops.npz")["gains"]
    assert powers_w(name, drops) == pytest.approx(expected_w, rel=2e-3)


@pytest.mark.parametrize(("name", "expected_w"), [("oma-das", 19.028), ("srrh-lpo", 14.078)])
def test_the_ray_traced_channel(name, expected_w, data):
    gains = np.abs(np.load(data / "channels" / "munich.npz")["h"]) ** 2
    assert powers_w(name, gains).mean() == pytest.approx(expected_w, abs=5e-4)


@pytest.mark.parametrize("optimise_powers", [False, True])
@pytest.mark.parametrize("name", ["mutsic-dpa", "mutsic-opad", "mutsic-sopad"])
def test_the_window_is_narrowed_by_mu(name, optimise_powers):
    gains = random_gains(0, 15, 64, 4)
    allocation = allocate(name, request_for(gains, 12e6), mu=0.2, optimise_powers=optimise_powers).allocation
    assert order_margins(allocation, gains).min() == pytest.approx(1.2, rel=1e-4)


def test_rho_left_unset_follows_a_low_power_cell_down():
    def power_w(gain, **settings):
        request = request_for(gain * random_gains(0, 15, 64, 4), 12e6)
        return gain * allocate("srrh-lpo", request, **settings).allocation.total_power_w

    assert power_w(1) == power_w(1, rho_w=1e-3)
    assert power_w(1e6) == pytest.approx(power_w(1), rel=0.01)
    assert power_w(1e6, rho_w=1e-3) > 2 * power_w(1)


@pytest.mark.parametrize("name", GREEDY)
def test_an_snr_gap_is_a_loss_of_gain_when_nobody_interferes(name):
    gains = random_gains(1, users=1)
    with_gap = allocate(name, request_for(gains, 1e7, snr_gap_db=10.0)).allocation
    weaker = allocate(name, request_for(gains / 10, 1e7)).allocation
    assert with_gap.power_w == pytest.approx(weaker.power_w)


@pytest.mark.parametrize("limits", [{"sic_residue": 1e-3}, {"sic_residue": 1.0}, {"snr_gap_db": 6.0}], ids=str)
@pytest.mark.parametrize("name", ["srrh", "srrh-lpo", "mutsic-dpa", "mutsic-opad", "mut-sing-sic"])
def test_a_pairing_that_does_not_pay_is_not_made(name, limits):
    for seed in range(8):
        request = request_for(random_gains(seed), 2e7, **limits)
        paired = allocate(name, request).allocation
        orthogonal = allocate("oma-das", request).allocation
        is_paired = (paired.user[:, 1] >= 0).any()
        assert (paired.total_power_w < orthogonal.total_power_w * (1 - 1e-9)) == is_paired
        assert paired.total_power_w <= orthogonal.total_power_w * (1 + 1e-9)


def test_pairing_carries_what_the_efficiency_cap_keeps_off_sole_subcarriers():
    request = request_for(random_gains(2), 8e6, max_efficiency_bps_hz=4.0)
    assert allocate("oma-das", request).rates_bps.sum() < 4.01e7
    assert allocate("mut-sing-sic", request).rates_bps == pytest.approx(8e6, rel=1e-9)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="'srrh-lp'; did you mean srrh-lpo"):
        make_allocator(AllocatorSettings(name="srrh-lp"))


def test_listing_the_allocators_does_not_load_numba():
    code = "import sys, nodes.allocators; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
