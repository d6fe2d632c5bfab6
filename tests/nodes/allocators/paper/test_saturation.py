"""Powers under an estimation error, against a general solver."""

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.nodes.allocators.checks import allocate, random_gains, request_for


@pytest.mark.parametrize(("rate_bps", "error"), [(1e7, 0.1), (4e7, 1e-2), (6e7, 1e-3)])
def test_one_user_gets_the_least_power_for_its_rate(rate_bps, error):
    request = request_for(random_gains(1, 1, 6, 1), rate_bps, estimation_error=error, snr_gap_db=1.0)
    floors_w = request.cell.noise_w / request.gains.ravel()
    bits = rate_bps / request.cell.subcarrier_hz

    def power(shares):
        sinr = 10**0.1 * (2 ** (bits * shares) - 1)
        return (floors_w * sinr / (1 - error * sinr)).sum() / floors_w.sum()

    most = np.log2(1 + 0.9 / error / 10**0.1) / bits
    all_of_it = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    least = minimize(power, np.full(6, 1 / 6), bounds=[(0, most)] * 6, constraints=all_of_it, tol=1e-12).fun
    assert allocate("oma-das", request, rho_w=0).allocation.total_power_w == pytest.approx(
        least * floors_w.sum(), rel=1e-5
    )


@pytest.mark.parametrize("name", ["srrh", "mutsic-dpa"])
def test_the_solver_still_gains_on_the_greedy_powers(name):
    requests = [request_for(random_gains(seed, 15, 64, 4), 6e6, estimation_error=2e-4) for seed in range(5)]
    for request in requests:
        before_w, after_w = (
            allocate(name, request, optimise_powers=on).allocation.total_power_w for on in (False, True)
        )
        assert after_w < before_w
