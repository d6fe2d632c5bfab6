"""The paper's Monte Carlo: its methods on the same drops, with no fronthaul in between."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from emulator.engine.scheduling.supervisor import built_in
from emulator.results.counting import SHARING, way_of_sharing
from emulator.world.channel.generated import dropped_scenes
from emulator.world.sites import plan_layout
from emulator.world.world import cell_of
from nodes.runtime.gains import power_gains
from protocols.arrays import Floats
from protocols.request import Request
from scenarios.loader import load_scenario
from scenarios.schema import Scenario


class Setup(NamedTuple):
    """One point of a figure."""

    rate_mbps: float
    users: int = 15
    subcarriers: int = 64
    rrhs: int = 4


class Outcome(NamedTuple):
    """One method at one point: the power [drop], and the subcarriers shared in each way [drop, SHARING]."""

    power_w: Floats
    ways: Floats


class DropsTask(NamedTuple):
    """What a worker needs for one point."""

    scenario_json: str
    setup: Setup
    methods: tuple[str, ...]
    drops: int


def run_drops(task: DropsTask) -> dict[str, Outcome]:
    """Each method's outcome. Points that differ only in the rate meet the same drops."""
    setup = task.setup
    sizes = {"users.count": setup.users, "cell.subcarriers": setup.subcarriers, "cell.rrhs": setup.rrhs}
    scenario = load_scenario(Scenario.model_validate_json(task.scenario_json), sizes)
    _, layout = plan_layout(scenario)
    cell = cell_of(scenario)
    rates_bps = np.full(setup.users, setup.rate_mbps * 1e6)
    allocators = {name: built_in(load_scenario(scenario, {"allocator.name": name})) for name in task.methods}
    outcomes = {name: Outcome(np.zeros(task.drops), np.zeros((task.drops, len(SHARING)))) for name in task.methods}
    for drop, scene in enumerate(islice(dropped_scenes(scenario, layout), task.drops)):
        gains, _ = power_gains(scene.amplitudes)
        request = Request.snapshot(cell, gains, rates_bps)
        for name, allocate in allocators.items():
            given = allocate(request)
            ways = [way_of_sharing(given.user, given.rrh, given.cancels, n) for n in range(setup.subcarriers)]
            outcomes[name].power_w[drop] = given.total_power_w
            outcomes[name].ways[drop] = np.bincount(ways, minlength=len(SHARING))
    return outcomes
