"""The fixed-assignment solver against general solvers."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.nodes.allocators.checks import PAPERS, allocate, check_decodes, random_gains, request_for

MU = 0.01
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))]


def links(allocation, request):
    """[subcarrier, a, b] The gain over the noise, to the user of layer a from the RRH of layer b."""
    n = np.arange(len(allocation.user))[:, None, None]
    return request.gains[allocation.user[:, :, None], n, allocation.rrh[:, None, :]] / request.cell.noise_w


def demands_nats(request):
    return request.rates_bps * math.log(2) / request.cell.subcarrier_hz


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["mutsic-dpa", "mutsic-opad", "mutsic-uc"])
def test_mutual_sic_reaches_the_convex_optimum(name, seed):
    cp = pytest.importorskip("cvxpy")
    request = request_for(random_gains(seed), 1.5e7)
    start = allocate(name, request).allocation
    solved = allocate(name, request, optimise_powers=True).allocation
    check_decodes(solved, request)  # mutsic-uc too, for it is now within its windows

    g = links(start, request)
    unit_w = solved.total_power_w / 16
    p = cp.Variable(start.user.shape, nonneg=True)
    floors = 1 / (unit_w * g[:, [0, 1], [0, 1]])
    carried = cp.log(p + floors) - np.log(floors)
    rules = [cp.sum(carried[start.user == k]) >= nats for k, nats in enumerate(demands_nats(request))]
    pairs = np.flatnonzero(start.user[:, 1] >= 0)
    for n in pairs:
        (g11, g12), (g21, g22) = g[n] * unit_w
        common = g12 * g21 - g11 * g22
        closing_mu = common / (g12 * g21 + g11 * g22)
        mu = MU if closing_mu > MU else closing_mu / 2
        rules += [p[n, 1] >= (1 + mu) * g11 / g12 * p[n, 0], p[n, 1] <= (1 - mu) * g21 / g22 * p[n, 0]]
        rules += [p[n, 0] >= (g22 - g12) / common, p[n, 1] >= (g11 - g21) / common]
    assert len(pairs) > 0
    assert solved.total_power_w == pytest.approx(unit_w * cp.Problem(cp.Minimize(cp.sum(p)), rules).solve(), rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("gap_db", "residue"), [(0.0, 0.0), (1.0, 1e-5)])
def test_srrh_opa_reaches_the_optimum_in_rates(gap_db, residue, seed):
    """Appendix C as it is meant, with the power order kept."""
    request = request_for(random_gains(seed, rrhs=1), 2e7, snr_gap_db=gap_db, sic_residue=residue)
    start = allocate("srrh-lpo", request).allocation
    solved = allocate("srrh-opa", request).allocation
    sent = start.user >= 0
    floors_w = 1 / links(start, request)[:, [0, 1], [0, 1]]
    paired = sent[:, 1]
    order = np.minimum(1 + MU, start.power_w[paired, 1] / start.power_w[paired, 0])

    def powers_w(nats):
        sinr = np.zeros(sent.shape)
        sinr[sent] = 10 ** (gap_db / 10) * np.expm1(nats)
        s1, s2 = sinr.T
        f1, f2 = floors_w.T
        first_w = s1 * (f1 + residue * s2 * f2) / (1 - residue * s1 * s2)
        return first_w, s2 * (first_w + f2)

    def order_kept(nats):
        first_w, second_w = powers_w(nats)
        return (second_w[paired] - order * first_w[paired]) / start.power_w[paired, 1]

    best = minimize(
        lambda nats: np.sum(powers_w(nats)) / start.total_power_w,
        start.rate_bps[sent] * math.log(2) / request.cell.subcarrier_hz,
        method="SLSQP",
        bounds=[(0, None)] * sent.sum(),
        constraints=[
            {"type": "eq", "fun": lambda nats: np.bincount(start.user[sent], nats) - demands_nats(request)},
            {"type": "ineq", "fun": order_kept},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert best.success
    assert best.fun < 0.9999, "the start must leave something to save"
    assert solved.total_power_w == pytest.approx(best.fun * start.total_power_w, rel=1e-5)


@pytest.mark.parametrize("limits", [{}, {"sic_residue": 1e-4}, {"max_efficiency_bps_hz": 9.0}], ids=str)
@pytest.mark.parametrize("name", [name for name in PAPERS if name != "mutsic-uc"])
def test_it_keeps_the_assignment_and_never_costs_more(name, limits):
    for seed in range(8):
        request = request_for(random_gains(seed), 2e6 * (1 + seed), **limits)
        start, start_bps = allocate(name, request)
        solved, solved_bps = allocate(name, request, optimise_powers=True)
        assert solved.total_power_w <= start.total_power_w
        assert solved_bps == pytest.approx(start_bps, rel=1e-9)
        assert assignment(solved) <= assignment(start)


def assignment(allocation):
    return {(n, allocation.user[n, i], allocation.rrh[n, i]) for n, i in np.argwhere(allocation.user >= 0)}
