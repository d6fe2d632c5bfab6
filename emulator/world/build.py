"""Put a scenario's world together, from its models and its files."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from emulator.world.area import as_places
from emulator.world.channel.generated import Scene, dropped_scenes, moving_scenes
from emulator.world.mobility.models import ModelMovement
from emulator.world.mobility.motion import Motion
from emulator.world.network.scenes import dropped_network_scenes, network_scenes
from emulator.world.network.validity import validity_notes
from emulator.world.nr_grid import grid_notes, with_nr_grid
from emulator.world.sites import Layout, is_network, plan_layout
from emulator.world.traffic.models import model_packets
from emulator.world.traffic.peak_rates import PacketList, peak_rates_bps
from emulator.world.windows import coverage_note, plan_windows
from emulator.world.world import Frame, Window, World
from protocols.arrays import Floats
from scenarios import bundled
from scenarios.errors import InputError
from scenarios.loader import load_scenario
from scenarios.schema import MAX_LINKS, Scenario
from scenarios.values import UserProfile, user_profiles

_Packets = Iterator[Sequence[tuple[int, ...]]]


class _Stage(NamedTuple):
    """The radio half of a world. Its users are numbered by their place in `known_ids`."""

    scenario: Scenario
    known_ids: list[str]
    windows: list[Window]
    rrh_positions_m: Floats
    notes: list[str]
    scenes: Callable[[Sequence[int], int], Iterator[Scene]]  # of these users, from this TTI on
    id_title: str | None = None  # what a file calls the ids; None where the users are merely counted
    start_s: float = 0.0  # on the file's clock


def build_world(scenario: Scenario) -> World:
    """Read the scenario's files and settle its sizes. Raises InputError where they do not fit together."""
    on_grid = with_nr_grid(scenario)
    return _world_of(on_grid, grid_notes(scenario, on_grid))


def rebuild_world(recorded: Scenario) -> World:
    """The world of a resolved scenario, with the grid and the sites that it states, whichever release settled them."""
    return _world_of(load_scenario(recorded, {"cell.file": None}), [])


def _world_of(scenario: Scenario, further_notes: list[str]) -> World:
    if scenario.channel.file is not None:
        stage = _from_channel_log(scenario)
    elif scenario.mobility.file is not None:
        stage = _from_mobility_trace(scenario, scenario.mobility.file)
    else:
        stage = _from_models(scenario)
    users = _users_of(stage.windows)
    profiles = user_profiles(scenario.users, len(stage.known_ids))
    stage, packets, logged = _with_traffic(stage, users, profiles)

    def frames_of(window: Window) -> Iterator[Frame]:
        own = [users[place] for place in window.users]
        ttis = window.all_ttis
        return _frames(islice(stage.scenes(own, ttis.start), len(ttis)), packets(own, ttis.start))

    return World(
        scenario=stage.scenario,
        windows=tuple(w._replace(users=tuple(np.searchsorted(users, w.users).tolist())) for w in stage.windows),
        user_ids=[stage.known_ids[user] for user in users],
        user_streams=users,
        user_groups=[profiles[user].group for user in users],
        rrh_positions_m=stage.rrh_positions_m,
        peak_rates_bps=peak_rates_bps(scenario, [profiles[user] for user in users], logged),
        notes=stage.notes + further_notes,
        frames_of=frames_of,
        start_s=stage.start_s if scenario.run.windows else 0.0,
    )


def _from_models(scenario: Scenario) -> _Stage:
    scenario, layout = plan_layout(scenario)
    users = tuple(range(scenario.users.count))
    network = layout if is_network(scenario) else None
    windows = [window._replace(users=users) for window in plan_windows(scenario.run)]
    sizes = {"cell.rrhs": layout.rrhs} | ({"users.count": len(users)} if scenario.cell.users_per_rrh else {})
    notes = layout.notes + _overruled(scenario, sizes, "the layout")
    scenario = _resolved(scenario, windows, sizes)
    if len(listed_m := scenario.users.positions_m or ()) > len(users):
        raise InputError(
            f"users.positions_m lists {len(listed_m)} places for {len(users)} users; "
            f"give --set users.count={len(listed_m)}"
        )
    speeds_kmh = [profile.speed_kmh for profile in user_profiles(scenario.users, len(users))]
    movement = ModelMovement(scenario, speeds_kmh, network.area if network else None)
    notes += validity_notes(scenario, layout, as_places(np.reshape(listed_m, (-1, 2))), len(listed_m) < len(users))

    def scenes(own: Sequence[int], first_tti: int) -> Iterator[Scene]:
        if scenario.mobility.model != "drop":
            return _along(scenario, layout, own, movement.motions(first_tti, own))
        if network:
            return dropped_network_scenes(scenario, network, first_tti)
        return dropped_scenes(scenario, layout, first_tti)

    return _Stage(scenario, list(map(str, users)), windows, layout.rrh_positions_m, notes, scenes)


def _from_mobility_trace(scenario: Scenario, file: str) -> _Stage:
    from emulator.readers.mobility import read_trace
    from emulator.world.mobility.placement import PlacedTrace

    tracks, id_title, warnings = read_trace(bundled.trace_path(file), scenario.mobility)
    scenario, layout = plan_layout(scenario, tracks)
    trace = PlacedTrace(tracks, scenario, layout.area)
    sizes = {"users.count": len(_users_of(trace.windows))}
    rrhs = {"cell.rrhs": layout.rrhs}
    notes = trace.notes + warnings + _overruled(scenario, sizes, "the trace")
    notes += layout.notes + _overruled(scenario, rrhs, "the layout")
    notes += validity_notes(scenario, layout, trace.some_places, False)
    scenario = _resolved(scenario, trace.windows, rrhs | sizes)

    def scenes(users: Sequence[int], first_tti: int) -> Iterator[Scene]:
        return _along(scenario, layout, users, trace.motions(users, first_tti))

    return _Stage(scenario, tracks.ids, trace.windows, layout.rrh_positions_m, notes, scenes, id_title, trace.start_s)


def _along(scenario: Scenario, layout: Layout, users: Sequence[int], motions: Iterator[Motion]) -> Iterator[Scene]:
    if is_network(scenario):
        return network_scenes(scenario, layout, users, motions)
    return moving_scenes(scenario, layout, users, motions)


def _from_channel_log(scenario: Scenario) -> _Stage:
    from emulator.readers.channels import open_channel
    from emulator.world.channel.logged import LoggedChannel

    log = open_channel(scenario.channel, scenario)
    channel = LoggedChannel(log, scenario)
    windows = [w._replace(users=tuple(range(log.users))) for w in plan_windows(scenario.run, channel.ttis, True)]
    sizes = {"users.count": log.users, "cell.subcarriers": channel.subcarriers, "cell.rrhs": log.rrhs}
    notes = channel.notes + _overruled(scenario, sizes | {"run.ttis": len(windows[0].ttis)}, "the channel file")
    notes += coverage_note(scenario.run, windows, channel.ttis)
    scenario = _resolved(scenario, windows, sizes)
    speeds_kmh = [profile.speed_kmh for profile in user_profiles(scenario.users, log.users)]

    def scenes(_: Sequence[int], first_tti: int) -> Iterator[Scene]:
        return channel.scenes(scenario, speeds_kmh, first_tti)

    return _Stage(scenario, log.user_ids, windows, np.full((log.rrhs, 2), np.nan), notes, scenes, log.id_title)


def _users_of(windows: Sequence[Window]) -> list[int]:
    return sorted({user for window in windows for user in window.users})


def _with_traffic(
    stage: _Stage, users: list[int], profiles: list[UserProfile]
) -> tuple[_Stage, Callable[[Sequence[int], int], _Packets], PacketList | None]:
    """The stage with what a traffic log adds to it, some users' packets from a TTI on, and the log's packets."""
    scenario = stage.scenario
    if scenario.traffic.file is not None:
        from emulator.readers.traffic import load_traffic
        from emulator.world.traffic.logged import LoggedTraffic

        log = load_traffic(scenario.traffic)
        last_tti = stage.windows[-1].ttis[-1]
        traffic = LoggedTraffic(log, scenario, stage.known_ids, users, stage.id_title, last_tti)
        stage = stage._replace(known_ids=traffic.known_ids, notes=stage.notes + traffic.notes)
        return stage, traffic.packets, traffic.packet_list

    def packets(own: Sequence[int], first_tti: int) -> _Packets:
        return zip(*(model_packets(profiles[user], scenario, user, first_tti) for user in own), strict=False)

    return stage, packets, None


def _frames(scenes: Iterator[Scene], packets: _Packets) -> Iterator[Frame]:
    for scene, sizes in zip(scenes, packets, strict=False):
        if False in (present := scene.present.tolist()):
            sizes = [bits if is_there else () for bits, is_there in zip(sizes, present, strict=True)]
        yield Frame(*scene, sizes)


def _resolved(scenario: Scenario, windows: Sequence[Window], sizes: dict[str, Any]) -> Scenario:
    warmup = {"run.warmup_ttis": windows[0].warmup_ttis} if scenario.run.windows else {}
    scenario = load_scenario(scenario, {"run.ttis": len(windows[0].ttis), **warmup, **sizes})
    cell = scenario.cell
    shape = {"users.count": scenario.users.count, "cell.subcarriers": cell.subcarriers, "cell.rrhs": cell.rrhs}
    if cell.antennas > 1:
        shape["cell.antennas"] = cell.antennas
    if (links := math.prod(shape.values())) > MAX_LINKS:
        raise InputError(
            f"{' x '.join(shape)} is {' x '.join(map(str, shape.values()))} = {links:,}; "
            f"it must be at most {MAX_LINKS:,}"
        )
    return scenario


def _overruled(scenario: Scenario, sizes: dict[str, int], by: str) -> list[str]:
    given = scenario.model_dump(exclude_unset=True, exclude_none=True)
    asked = {key: given.get(key.split(".")[0], {}).get(key.split(".")[1], size) for key, size in sizes.items()}
    return [f"{key} is {size}, not {asked[key]}: {by} sets it." for key, size in sizes.items() if asked[key] != size]
