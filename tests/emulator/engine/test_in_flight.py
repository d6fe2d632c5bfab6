"""The limit on links times the TTIs of a round trip."""

import pytest

from emulator import InputError, load_scenario, run
from emulator.engine.in_flight import check_links_in_flight

LARGE = {"users.count": 1000, "cell.subcarriers": 250, "cell.rrhs": 16}  # 4 million links


@pytest.mark.parametrize(
    ("key", "value"), [("latency_s", 0.5), ("jitter_s", 0.1), ("lead_s", 0.063), ("capacity_bps", 1e8)]
)
def test_a_long_round_trip_in_a_large_cell_is_refused(key, value):
    with pytest.raises(InputError, match=rf"from fronthaul.{key}.* 4,000,000 links.* round trip to 0.062 s"):
        run("ideal", settings=LARGE | {f"fronthaul.{key}": value})


def test_the_remedy_is_within_the_limit_and_so_is_a_small_cell():
    check_links_in_flight(load_scenario("ideal", LARGE | {"fronthaul.latency_s": 0.031}))
    check_links_in_flight(load_scenario("ideal", {"fronthaul.latency_s": 1}))
    with pytest.raises(InputError, match="round trip is 64 TTIs"):
        check_links_in_flight(load_scenario("ideal", LARGE | {"fronthaul.latency_s": 0.032}))
