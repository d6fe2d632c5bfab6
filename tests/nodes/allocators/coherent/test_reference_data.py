"""`coherent` against the results of other methods, in ../shared/data/precoding."""

import csv

import numpy as np
import pytest

from emulator import allocate, receive
from nodes.allocators.coherent import allocator
from nodes.allocators.coherent.problem import problem_of
from tests.nodes.allocators.coherent.one_subcarrier import LINEAR, least_power


def rows_of(data, name):
    with (data / "precoding" / name).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("drops", [2, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("array", "rate_bps"), [("h", 12e6), ("h", 4e6), ("h2", 12e6)])
def test_drops_need_less_than_the_simple_method_and_more_than_the_limit(data, array, rate_bps, drops):
    channels = np.load(data / "precoding" / "drops.npz")[array]
    rows = rows_of(data, "drops_expected.csv")
    over_limit = []
    for row in [row for row in rows if (row["array"], float(row["rate_bps"])) == (array, rate_bps)][:drops]:
        h = channels[int(row["drop"])]
        linear, with_sic = (allocate(h, rate_bps, "coherent", settings=settings) for settings in (LINEAR, {}))
        for allocation in (linear, with_sic):
            assert receive(h, allocation).user_rates_bps == pytest.approx(rate_bps, rel=1e-9)
        assert float(row["limit_w"]) < with_sic.total_power_w < linear.total_power_w < float(row["linear_w"])
        over_limit.append(with_sic.total_power_w / float(row["limit_w"]))
    assert np.median(over_limit) < 1.8


@pytest.fixture(params=range(5))
def case(data, request):
    arrays = np.load(data / "precoding" / "min_power.npz")
    found = {key[3:]: arrays[key] for key in arrays if key.startswith(f"c{request.param}_")}
    found["h"] = found["h"].reshape(len(found["h"]), -1, found["antennas_per_rrh"])
    return found


def test_one_subcarrier_needs_what_a_cone_solver_finds(case):
    assert least_power(case["h"], case["sinr"], LINEAR) == pytest.approx(case["power"], rel=1e-3)
    if "cap" in case:
        capped = least_power(case["h"], case["sinr"], LINEAR | {"cell.max_power_w": case["cap"].tolist()})
        assert capped == pytest.approx(case["capped_power"], rel=1e-3)
        too_low = {"cell.max_power_w": case["infeasible_cap"].tolist()}
        assert least_power(case["h"], case["sinr"], LINEAR | too_low) == np.inf


def test_one_subcarrier_with_given_clusters_needs_what_a_cone_solver_finds(case, monkeypatch):
    """The file's clusters go by mean gains that it does not hold, so they are put in place of `coherent`'s own."""
    _, rrhs, antennas = case["h"].shape
    serving = case.get("serving", np.ones((1, len(case["h"]))))

    def with_the_files_clusters(*arguments):
        problem = problem_of(*arguments)
        for user, serves in enumerate(serving.T):
            problem.cluster[user] = np.flatnonzero(serves.repeat(antennas))
        return problem

    monkeypatch.setattr(allocator, "problem_of", with_the_files_clusters)
    power = least_power(case["h"], case["sinr"], LINEAR | {"allocator.cluster_rrhs": min(rrhs, 2)})
    assert power == pytest.approx(case.get("cluster_power", case["power"]), rel=1e-3)


def test_two_users_get_the_better_of_sdma_and_noma(data):
    for row in rows_of(data, "two_users.csv"):
        turns = np.exp(1j * np.radians(float(row["theta_deg"])) * np.arange(int(row["antennas"])))
        h = np.array([np.ones_like(turns), float(row["gamma"]) * turns])[:, None]
        sdma, noma = float(row["power_sdma"]), float(row["power_noma"])
        assert least_power(h, [7, 7], {}) == pytest.approx(min(sdma, noma), rel=0.03)
        assert least_power(h, [7, 7], LINEAR) == pytest.approx(sdma, rel=1e-3)
        assert least_power(h, [7, 7], {"allocator.sharing": ["sic-one-rrh"]}) == pytest.approx(noma, rel=0.03)
