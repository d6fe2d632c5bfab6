"""The world of a run: who is in the cell, and for every TTI their places, channels and new packets.

Nothing that the BBU decides changes it, so every allocator meets the very same one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulator.mobility.models import model_motions
from emulator.radio.generated import Scene, dropped_scenes, moving_scenes
from emulator.radio.geometry import rrh_positions_m
from emulator.traffic.models import model_packets, model_peak_rate_bps
from protocols.arrays import Amplitudes, Flags, Floats
from protocols.request import Cell
from scenarios import bundled
from scenarios.errors import InputError
from scenarios.loader import load_scenario
from scenarios.schema import MAX_LINKS, Scenario
from scenarios.values import UserProfile, one_each, user_profiles

DEFAULT_TTIS = 1_000

_Packets = Iterator[Sequence[tuple[int, ...]]]


class Frame(NamedTuple):
    """The world in one TTI.

    Attributes:
        amplitudes: [user, subcarrier, rrh] The true channel.
        positions_m: [user, xy] From the cell's centre; NaN where unknown or absent.
        present: [user] Whether it is in the cell.
        packets_bits: For each user, the sizes of the packets that reach the BBU.
    """

    amplitudes: Amplitudes
    positions_m: Floats
    present: Flags
    packets_bits: Sequence[tuple[int, ...]]


@dataclass(frozen=True, kw_only=True)
class World:
    """All that is settled before the first TTI.

    Attributes:
        scenario: Resolved: it states the sizes and the length, also where a file set them.
        ttis: The TTIs that `frames()` yields, one frame each.
        user_streams: Numbers each user's random streams: its place in a trace, of which a run meets only a part.
        rrh_positions_m: [rrh, xy]; NaN where unknown.
        peak_rates_bps: [user] The most that the BBU asks for in one TTI.
        notes: What was read and decided on the user's behalf.
    """

    scenario: Scenario
    ttis: range
    user_ids: list[str]
    user_groups: list[str]
    user_streams: list[int]
    rrh_positions_m: Floats
    peak_rates_bps: Floats
    notes: list[str]
    frames: Callable[[], Iterator[Frame]]


class _Stage(NamedTuple):
    """The radio half of a world."""

    scenario: Scenario
    known_ids: list[str]
    users: Sequence[int]  # those among them who are in the run
    profiles: list[UserProfile]
    rrh_positions_m: Floats
    notes: list[str]
    scenes: Callable[[], Iterator[Scene]]


def build_world(scenario: Scenario) -> World:
    """Read the scenario's files and settle its sizes. Raises InputError where they do not fit together."""
    if scenario.channel.file is not None:
        stage = _from_channel_log(scenario)
    elif scenario.mobility.file is not None:
        stage = _from_mobility_trace(scenario, scenario.mobility.file)
    else:
        stage = _from_models(scenario)
    packets, peak_rates_bps, traffic_notes = _traffic(stage)
    if scenario.traffic.delay_budget_s < 2 * scenario.run.tti_s:  # what cannot wait cannot be paced
        peak_rates_bps[:] = np.inf
    for user, profile in enumerate(stage.profiles):
        if profile.peak_rate_bps is not None:
            peak_rates_bps[user] = profile.peak_rate_bps
    ttis = range(stage.scenario.run.ttis or DEFAULT_TTIS)
    return World(
        scenario=stage.scenario,
        ttis=ttis,
        user_ids=[stage.known_ids[user] for user in stage.users],
        user_streams=list(stage.users),
        user_groups=[profile.group for profile in stage.profiles],
        rrh_positions_m=stage.rrh_positions_m,
        peak_rates_bps=peak_rates_bps,
        notes=stage.notes + traffic_notes,
        frames=lambda: _frames(islice(stage.scenes(), len(ttis)), packets()),
    )


def cell_of(scenario: Scenario) -> Cell:
    """What schedulers and receivers know of a resolved scenario."""
    cell, receiver = scenario.cell, scenario.receiver
    max_power_w = math.inf if cell.max_power_w is None else cell.max_power_w
    return Cell(
        users=scenario.users.count,
        subcarriers=cell.subcarriers,
        rrhs=cell.rrhs,
        bandwidth_hz=cell.bandwidth_hz,
        noise_psd_w_hz=cell.noise_psd_w_hz,
        max_power_w=one_each(max_power_w, cell.rrhs, "cell.max_power_w", "RRH"),
        tti_s=scenario.run.tti_s,
        receiver=receiver.model,
        snr_gap_db=receiver.snr_gap_db,
        sic_residue=receiver.sic_residue,
        max_efficiency_bps_hz=receiver.max_efficiency_bps_hz or math.inf,
    )


def _from_models(scenario: Scenario) -> _Stage:
    rrhs_m, users = rrh_positions_m(scenario.cell), range(scenario.users.count)
    scenario = _resolved(scenario, {"cell.rrhs": len(rrhs_m)})
    profiles = user_profiles(scenario.users, len(users))
    if len(listed_m := scenario.users.positions_m or ()) > len(users):
        raise InputError(
            f"users.positions_m lists {len(listed_m)} places for {len(users)} users; set users.count={len(listed_m)}"
        )

    def scenes() -> Iterator[Scene]:
        if scenario.mobility.model == "drop":
            return dropped_scenes(scenario, rrhs_m)
        return moving_scenes(scenario, rrhs_m, users, model_motions(scenario, [p.speed_kmh for p in profiles]))

    return _Stage(scenario, list(map(str, users)), users, profiles, rrhs_m, [], scenes)


def _from_mobility_trace(scenario: Scenario, file: str) -> _Stage:
    from emulator.mobility.placement import PlacedTrace
    from emulator.mobility.readers import load_mobility

    options = scenario.mobility.model_dump(include={"columns", "time_format", "coordinates"})
    tracks, rrhs_m = load_mobility(bundled.trace_path(file), **options), rrh_positions_m(scenario.cell)
    trace = PlacedTrace(tracks, scenario, scenario.run.ttis or DEFAULT_TTIS)
    notes = trace.notes + _overruled(scenario, {"users.count": len(trace.users)}, "the trace")
    scenario = _resolved(scenario, {"cell.rrhs": len(rrhs_m), "users.count": len(trace.users)})
    profiles = user_profiles(scenario.users, len(tracks.ids))
    return _Stage(
        scenario,
        tracks.ids,
        trace.users,
        [profiles[user] for user in trace.users],
        rrhs_m,
        notes,
        lambda: moving_scenes(scenario, rrhs_m, trace.users, trace.motions()),
    )


def _from_channel_log(scenario: Scenario) -> _Stage:
    from emulator.radio.logged import LoggedChannel
    from emulator.radio.readers import open_channel

    log = open_channel(scenario.channel)
    channel = LoggedChannel(log, scenario)
    sizes = {
        "users.count": log.users,
        "cell.subcarriers": channel.subcarriers,
        "cell.rrhs": log.rrhs,
        "run.ttis": min(scenario.run.ttis or channel.ttis, channel.ttis),
    }
    notes = channel.notes + _overruled(scenario, sizes, "the channel file")
    if scenario.mobility.file is not None:
        notes.append("The mobility trace is not used, as the channel file already holds the movement.")
    scenario = _resolved(scenario, sizes)
    profiles = user_profiles(scenario.users, log.users)
    return _Stage(
        scenario,
        log.user_ids,
        range(log.users),
        profiles,
        np.full((log.rrhs, 2), np.nan),
        notes,
        lambda: channel.scenes(scenario, [profile.speed_kmh for profile in profiles]),
    )


def _traffic(stage: _Stage) -> tuple[Callable[[], _Packets], Floats, list[str]]:
    scenario = stage.scenario
    if scenario.traffic.file is not None:
        from emulator.traffic.log import load_traffic
        from emulator.traffic.logged import LoggedTraffic

        log = load_traffic(Path(scenario.traffic.file), scenario.traffic.columns)
        traffic = LoggedTraffic(log, scenario, stage.known_ids, stage.users)
        return traffic.packets, traffic.peak_rates_bps(), traffic.notes

    def packets() -> _Packets:
        owners = zip(stage.profiles, stage.users, strict=True)
        return zip(*(model_packets(profile, scenario, user) for profile, user in owners), strict=False)

    return packets, np.array([model_peak_rate_bps(profile, scenario) for profile in stage.profiles]), []


def _frames(scenes: Iterator[Scene], packets: _Packets) -> Iterator[Frame]:
    for scene, sizes in zip(scenes, packets, strict=False):
        if False in (present := scene.present.tolist()):
            sizes = [bits if is_there else () for bits, is_there in zip(sizes, present, strict=True)]
        yield Frame(*scene, sizes)


def _resolved(scenario: Scenario, sizes: dict[str, Any]) -> Scenario:
    scenario = load_scenario(scenario, {"run.ttis": scenario.run.ttis or DEFAULT_TTIS} | sizes)
    shape = (scenario.users.count, scenario.cell.subcarriers, scenario.cell.rrhs)
    if math.prod(shape) > MAX_LINKS:
        raise InputError(
            f"users.count x cell.subcarriers x cell.rrhs is {' x '.join(map(str, shape))} = {math.prod(shape):,}; "
            f"it must be at most {MAX_LINKS:,}"
        )
    return scenario


def _overruled(scenario: Scenario, sizes: dict[str, int], by: str) -> list[str]:
    given = scenario.model_dump(exclude_unset=True, exclude_none=True)
    asked = {key: given.get(key.split(".")[0], {}).get(key.split(".")[1], size) for key, size in sizes.items()}
    return [f"{key} is {size}, not {asked[key]}: {by} sets it." for key, size in sizes.items() if asked[key] != size]
