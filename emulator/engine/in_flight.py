"""A limit on what the fronthaul's delays keep in memory.

For each TTI of the lead, a run holds the true channel and the BBU's belief: 17 bytes a link. For each TTI of the
uplink's delay it holds the CSI reports: up to 8 bytes a link. A block that waits for its acknowledgement holds no link.
"""

from emulator.world.world import cell_of
from nodes.runtime.timeline import Timeline
from scenarios.errors import InputError
from scenarios.schema import Scenario

MAX_LINKS_IN_FLIGHT = 250_000_000  # links x TTIs of a round trip: about 4 GB at most

_DELAY_KEYS = ("latency_s", "jitter_s", "lead_s", "capacity_bps")


def check_links_in_flight(scenario: Scenario) -> None:
    """Raises InputError if a resolved scenario is past the limit."""
    cell = cell_of(scenario)
    timeline = Timeline.of(scenario, cell)
    round_trip_ttis = timeline.feedback_ttis - timeline.ack_ttis
    links = cell.users * cell.subcarriers * cell.all_antennas
    if links * round_trip_ttis <= MAX_LINKS_IN_FLIGHT:
        return
    keys = [f"fronthaul.{key}" for key in _DELAY_KEYS if getattr(scenario.fronthaul, key)]
    if scenario.fronthaul.capacity_bps:
        keys.append("fronthaul.queue_s")
    most_ttis = MAX_LINKS_IN_FLIGHT // links
    raise InputError(
        f"the fronthaul's round trip is {round_trip_ttis:,} TTIs (from {', '.join(keys)}), and each holds "
        f"users.count x cell.subcarriers x cell.rrhs x cell.antennas = {links:,} links in memory; the product must "
        f"be at most {MAX_LINKS_IN_FLIGHT:,}. Shorten the round trip to {most_ttis * cell.tti_s:g} s, "
        f"or take at most {MAX_LINKS_IN_FLIGHT // round_trip_ttis:,} links"
    )
