"""The users' peak rates in a what-if replay. They follow from its delay budget, as they would in a new run."""

import numpy as np

from emulator.traces.reader import TraceReader
from emulator.world.traffic.peak_rates import PacketList, peak_rates_bps
from protocols.arrays import Floats
from scenarios.errors import InputError
from scenarios.schema import Scenario
from scenarios.values import user_profiles

_MAX_KNOWN_USERS = 10**7
_OUTSIDE_THE_TRACE = (
    "The users' peak rates follow from the busiest period in the trace. The traffic file has busier periods outside "
    "it, so a new run would allow higher peak rates."
)


def repaced(trace: TraceReader, scenario: Scenario) -> tuple[Floats, list[str]]:
    """[user] The peak rates under `scenario`, and any note on them."""
    world = trace.world
    if scenario.traffic.delay_budget_s == trace.scenario.traffic.delay_budget_s:
        return world.peak_rates_bps, []
    users = scenario.users
    known_users = max(max(world.user_streams) + 1, sum(group.count for group in users.groups))
    if known_users > _MAX_KNOWN_USERS:
        raise InputError(f"{trace.path} numbers its users up to {known_users:,}, which no run does; record it again")
    known_profiles = user_profiles(users, len(users.rate_bps) if isinstance(users.rate_bps, tuple) else known_users)
    profiles = [known_profiles[user] for user in world.user_streams]
    logged = None if scenario.traffic.file is None else _packets_of(trace)
    is_as_fresh = np.array_equal(peak_rates_bps(trace.scenario, profiles, logged), world.peak_rates_bps)
    return peak_rates_bps(scenario, profiles, logged), [] if is_as_fresh else [_OUTSIDE_THE_TRACE]


def _packets_of(trace: TraceReader) -> PacketList:
    packets = [
        (record.tti, user, sum(sizes))
        for window in trace.world.windows
        for record in trace.records([window])
        for user, sizes in zip(window.users, record.packets_bits, strict=True)
        if sizes
    ]
    return PacketList(*np.array(packets, np.int64).reshape(-1, len(PacketList._fields)).T)
