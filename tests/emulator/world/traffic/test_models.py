from itertools import islice

import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from emulator.world.traffic.models import model_packets
from scenarios.values import user_profiles
from tests.support import SMALL, recorded


def packets(ttis, settings):
    scenario = load_scenario("ideal", settings)
    return list(islice(model_packets(user_profiles(scenario.users, 15)[0], scenario, 0), ttis))


def test_a_constant_rate_loses_no_fraction_of_a_bit():
    assert sum(map(sum, packets(3000, {"users.rate_bps": 1000 / 3}))) == 1000


def test_poisson_counts_have_equal_mean_and_variance():
    counts = list(map(len, packets(50_000, {"users.traffic": "poisson", "users.rate_bps": 6e6})))
    assert np.mean(counts) == pytest.approx(0.5, rel=0.03)
    assert np.var(counts) == pytest.approx(0.5, rel=0.03)


def test_bursts_keep_the_mean_rate_and_length():
    bits = np.array(list(map(sum, packets(400_000, {"users.traffic": "bursts", "users.rate_bps": 1e6}))))
    assert set(bits) == {0, 4000}
    assert bits.mean() == pytest.approx(1000, rel=0.05)
    assert np.count_nonzero(bits) / np.count_nonzero(np.diff(bits) > 0) == pytest.approx(50, rel=0.06)


def test_groups_have_their_own_rate_speed_and_traffic():
    groups = [{"name": "parked", "speed_kmh": 0, "rate_bps": 1e6}, {"name": "web", "count": 2, "traffic": "poisson"}]
    result, records = recorded(settings=SMALL | {"users.groups": groups})
    assert result.per_user["group"].tolist() == ["parked", "web", "web", ""]
    assert result.per_user["offered_bits"][[0, 3]].tolist() == [50_000, 100_000]
    assert {bits for record in records for bits in record.packets_bits[1]} == {12_000}
    assert (records[0].positions_m != records[-1].positions_m).any(axis=1).tolist() == [False, True, True, True]
    with pytest.raises(InputError, match="groups hold 3 users, but the cell has 2"):
        run("ideal", settings={"users.groups": groups, "users.count": 2})


def test_logged_packets_reach_their_users_and_ttis(tmp_path):
    log = tmp_path / "packets.csv"
    log.write_text("time_s,user,bytes\n1700000000.0001,2,100\n1700000000.0004,2,50\n1700000000.0051,0,1500\n")
    result, records = recorded("walk", 30, SMALL | {"traffic.file": log})
    arrivals = {(r.tti, user): sizes for r in records for user, sizes in enumerate(r.packets_bits) if sizes}
    assert arrivals == {(0, 2): (800, 400), (5, 0): (12_000,)}
    assert result.summary["delivered_bits"] == 13_200


@pytest.mark.parametrize("period_s", [0.02, 1 / 60, 0.0004])
def test_periodic_packets_keep_their_period_and_rate(period_s):
    sizes = packets(3000, {"users.traffic": "periodic", "users.rate_bps": 1e6, "users.period_s": period_s})
    ttis = np.repeat(np.arange(3000), list(map(len, sizes)))
    assert len(ttis) == round(3 / period_s)
    assert np.ptp(ttis - np.arange(len(ttis)) * period_s / 1e-3) < 1
    assert sum(map(sum, sizes)) == 3e6


def test_periodic_users_are_out_of_step_and_keep_their_phase_in_a_later_window():
    scenario = load_scenario("ideal", {"users.traffic": "periodic", "users.rate_bps": 4e6})
    profile = user_profiles(scenario.users, 15)[0]
    whole = [list(islice(model_packets(profile, scenario, user), 100)) for user in range(15)]
    assert len({sizes.index((80_000,)) for sizes in whole}) > 7
    assert [list(islice(model_packets(profile, scenario, user, 33), 67)) for user in range(15)] == [
        sizes[33:] for sizes in whole
    ]
