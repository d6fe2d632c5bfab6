"""The `run` message of a trace, which holds all that stays fixed."""

import math
from itertools import pairwise

import numpy as np

from emulator.traces.array_layout import (
    array_layout,
    axis_sizes,
)
from emulator.traces.messages import FORMAT_VERSION, MAX_TTI, Message, checked_count
from emulator.world.world import Window, World, cell_of
from nodes.runtime.timeline import Timeline, least_lead_ns
from protocols.request import Cell
from scenarios.keys import tidy, validate
from scenarios.schema import MAX_TTIS, Scenario


def run_message(world: World, allocator: str, is_lean: bool) -> Message:
    """All that stays fixed, and how to read the rest."""
    from importlib.metadata import version

    return {
        "format": FORMAT_VERSION,
        "written_by": f"nomaran {version('nomaran')}",
        "allocator": allocator,
        "scenario": world.scenario.model_dump(mode="json"),
        "user_ids": world.user_ids,
        "user_groups": world.user_groups,
        "user_streams": world.user_streams,
        "rrh_positions_m": world.rrh_positions_m.tolist(),
        "peak_rates_bps": world.peak_rates_bps.tolist(),
        "notes": world.notes,
        "windows": [
            {"start": w.ttis.start, "stop": w.ttis.stop, "warmup_ttis": w.warmup_ttis, "users": w.users}
            for w in world.windows
        ],
        "start_s": world.start_s,
        "lean": is_lean,
        "sizes": axis_sizes(cell_of(world.scenario)),
        "arrays": {
            name: {"type": kind, "axes": axes} for name, (kind, axes) in array_layout(cell_of(world.scenario)).items()
        },
    }


def read_world(run: Message, origin: str) -> World:
    """The world of a `run` message, as yet without frames. It opens none of the scenario's files."""
    scenario = validate(tidy(run["scenario"], origin), origin)
    cell = cell_of(scenario)
    if run["format"] < 3:
        scenario = _with_recorded_lead(scenario, cell)
    whole = {"start": 0, "stop": scenario.run.ttis or 0, "warmup_ttis": 0, "users": range(cell.users)}
    world = World(
        scenario=scenario,
        windows=tuple(_window(given, cell.users) for given in run.get("windows", [whole])),
        user_ids=list(map(str, run["user_ids"])),
        user_groups=list(map(str, run["user_groups"])),
        user_streams=list(map(checked_count, run["user_streams"])),
        rrh_positions_m=np.array(run["rrh_positions_m"], np.float64).reshape(cell.rrhs, 2),
        peak_rates_bps=np.array(run["peak_rates_bps"], np.float64).reshape(cell.users),
        notes=list(map(str, run["notes"])),
        frames_of=lambda _: iter(()),
        start_s=float(run.get("start_s", 0)),
    )
    lengths = {len(names) for names in (world.user_ids, world.user_groups, world.user_streams)}
    if {"antennas": cell.rrhs, **run["sizes"]} != axis_sizes(cell) or lengths != {cell.users}:
        raise ValueError("its sizes are not its scenario's")
    is_in_order = all(a.ttis.stop <= b.all_ttis.start for a, b in pairwise(world.windows))
    if not (world.windows and is_in_order and world.measured_ttis <= MAX_TTIS and math.isfinite(world.start_s)):
        raise ValueError("its windows are not those of a run")
    return world


def _with_recorded_lead(scenario: Scenario, cell: Cell) -> Scenario:
    """Before version 3, the default lead left time for one RRH to send every layer."""
    timeline = Timeline.of(scenario, cell)
    lead_ns = least_lead_ns(timeline.links, cell, cell.layers)
    if scenario.fronthaul.lead_s is not None or lead_ns == timeline.lead_ns:
        return scenario
    fronthaul = scenario.fronthaul.model_copy(update={"lead_s": lead_ns / 1e9})
    return scenario.model_copy(update={"fronthaul": fronthaul})


def _window(given: Message, users: int) -> Window:
    ttis = range(checked_count(given["start"], MAX_TTI), checked_count(given["stop"], MAX_TTI))
    places = tuple(sorted({checked_count(user, users - 1) for user in given["users"]}))
    if not places:
        raise ValueError("a window has no user")
    return Window(ttis, checked_count(given["warmup_ttis"], min(ttis.start, MAX_TTIS)), places)
